"""The proposed spheres, drawn over the links that they cover, and the furniture's boxes."""

import io
from itertools import product

import numpy as np
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from iidob_ros.calibration.proposal.collision import Collision
from iidob_ros.core.system import Vector
from iidob_ros.models.meshes.contacts import placed

#: The mark in the picture's metadata, by which `iidob init` knows its own file.
AUTHOR = "iidob init"

_VIEWS = ((0, 2, "From the side"), (1, 2, "From the front"), (0, 1, "From above"))
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_EDGES = np.array([(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit])


def draw_spheres(collision: Collision, pose: Vector) -> bytes:
    """A PNG of three views at ``pose``."""
    frames = collision.links.frames(pose[None])
    triangles = np.concatenate(
        [placed(frames[link][0], part) for link, part in collision.surfaces.items()]
    )
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
    figure = Figure(figsize=(15, 6), layout="constrained")
    for axes, (across, up, title) in zip(figure.subplots(1, 3), _VIEWS, strict=True):
        depth = 3 - across - up
        order = np.argsort(triangles[:, :, depth].mean(axis=1) * (-1 if depth == 1 else 1))
        grey = (0.25 + 0.45 * np.abs(normals[order, depth]))[:, None].repeat(3, axis=1)
        faces = triangles[order][:, :, [across, up]]
        axes.add_collection(PolyCollection(list(faces), facecolors=grey, antialiased=False))
        for index, (link, cover) in enumerate(collision.covers.items()):
            centres = collision.links.centres(frames, link)[0][:, [across, up]]
            circles = [Circle(*circle) for circle in zip(centres, cover.spheres[:, 3], strict=True)]
            colour = f"C{index % 10}"
            axes.add_collection(PatchCollection(circles, facecolor=colour, alpha=0.07))
            axes.add_collection(
                PatchCollection(circles, facecolor="none", edgecolor=colour, linewidth=0.5)
            )
        axes.autoscale_view()
        for box, _ in collision.furniture.values():
            corners = box.centre + (_CORNERS * box.size) @ box.rotation.T
            edges = list(corners[_EDGES][:, :, [across, up]])
            axes.add_collection(LineCollection(edges, colors="k", linewidths=0.5), autolim=False)
        axes.set(title=title, xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
        axes.set_aspect("equal", adjustable="datalim")
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=100, metadata={"Author": AUTHOR})
    return data.getvalue()
