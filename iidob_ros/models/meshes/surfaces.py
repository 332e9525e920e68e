"""The surface of each link, as triangles in the link's frame: an array of (count, 3, 3)."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from iidob_ros.core.errors import ModelError
from iidob_ros.core.system import Vector
from iidob_ros.models.encodings import WIDE_MARKS
from iidob_ros.models.urdf.elements import Tag, read_pose
from iidob_ros.models.urdf.packages import Packages
from iidob_ros.models.urdf.robot import Robot
from iidob_ros.models.urdf.text import parse_xml

MAX_MESH_BYTES = 100_000_000
MAX_TRIANGLES = 1_000_000
MAX_LENGTH = 20.0  # metres; a mesh that is longer was drawn in millimetres

_SIDES = 48
_BALL_POINTS = 500


def read_surfaces(robot: Robot, packages: Packages) -> tuple[dict[str, Vector], list[str]]:
    """The triangles of each link that has any, and notes on the links without <collision>.

    Raises:
        ModelError: It names every shape that cannot be read.
    """
    surfaces, drawn, bare, problems = {}, [], [], []
    for element in parse_xml(robot.text).findall("link"):
        name = element.get("name", "").strip()
        tags = element.findall("collision") or element.findall("visual")
        if not tags:
            bare += [name] * (robot.links[name].mass > 1e-3)
            continue
        drawn += [name] * (tags[0].tag == "visual")
        parts = []
        for tag in tags:
            try:
                parts.append(_triangles(Tag(tag, f"Link '{name}' <{tag.tag}>"), packages))
            except ModelError as error:
                problems.append(str(error))
        if parts:
            surfaces[name] = np.concatenate(parts)
    if problems:
        raise ModelError("\n".join(dict.fromkeys(problems)))
    if not surfaces:
        raise ModelError(
            "The URDF has no <collision> and no <visual>, so there is nothing to cover."
        )
    notes = [f"There is no <collision> for {', '.join(drawn)}, so the <visual> is covered."] * bool(
        drawn
    )
    notes += [f"There is a mass but no shape, and so no protection, for {', '.join(bare)}."] * bool(
        bare
    )
    return surfaces, notes


def hull(points: Vector) -> Vector:
    """The triangles of the least convex body around ``points``, which may lie in a plane."""
    return points[ConvexHull(points, qhull_options="QJ").simplices]


def ball_points(count: int) -> Vector:
    """Unit vectors, spread evenly along a spiral."""
    height = 1 - (2 * np.arange(count) + 1) / count
    turn, ring = np.arange(count) * np.pi * (3 - 5**0.5), np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


def _triangles(tag: Tag, packages: Packages) -> Vector:
    geometry = tag.child("geometry")
    if mesh := geometry.child("mesh"):
        triangles = _mesh(mesh, packages)
    else:
        triangles = hull(_corners(geometry))
    pose = read_pose(tag.child("origin"))
    return triangles @ pose.rotation.T + pose.position


def _corners(geometry: Tag) -> Vector:
    """Points whose hull holds the primitive: a round one is replaced by a polyhedron around it."""
    if box := geometry.child("box"):
        signs = np.array(np.meshgrid(*[[-0.5, 0.5]] * 3)).reshape(3, -1).T
        return signs * box.numbers("size", 3)
    if cylinder := geometry.child("cylinder"):
        turns = np.arange(_SIDES) * 2 * np.pi / _SIDES
        radius, half = (
            cylinder.number("radius") / np.cos(np.pi / _SIDES),
            cylinder.number("length") / 2,
        )
        return np.array(
            [[radius * np.cos(a), radius * np.sin(a), z] for a in turns for z in (-half, half)]
        )
    round_one = geometry.child("sphere") or geometry.child("capsule")
    if not geometry.child("sphere") and not geometry.child("capsule"):
        raise ModelError(f"{geometry.place} has no box, cylinder, sphere, capsule or mesh.")
    unit = ball_points(_BALL_POINTS)
    ball = unit * round_one.number("radius") / -ConvexHull(unit).equations[:, 3].max()
    end = np.array([0, 0, round_one.number("length", 0.0) / 2])
    return np.vstack([ball - end, ball + end]) if end.any() else ball


def _mesh(tag: Tag, packages: Packages) -> Vector:
    address = tag.text("filename")
    one_scale = tag.has("scale") and len(tag.text("scale").split()) == 1
    scale = tag.numbers("scale", 1 if one_scale else 3, np.ones(3))
    try:
        triangles = _load(packages.resolve(address)) * scale
        if (length := np.ptp(triangles, axis=(0, 1)).max()) > MAX_LENGTH:
            raise ModelError(
                f'It is {length:.4g} m long. For millimetres, add scale="0.001 0.001 0.001".'
            )
    except ModelError as error:
        raise ModelError(f"{tag.place} {address}: {error}") from None
    return triangles


def _load(path: Path) -> Vector:
    try:
        import trimesh
    except ImportError:
        raise ModelError("Meshes need two more libraries: pip install trimesh pycollada.") from None
    if not path.is_file():
        raise ModelError(f"There is no file {path}.")
    if (size := path.stat().st_size) > MAX_MESH_BYTES:
        raise ModelError(
            f"It has {size / 1e6:.0f} MB, over the limit of {MAX_MESH_BYTES // 10**6}. Simplify it."
        )
    try:
        if path.suffix.lower() == ".dae":
            triangles = _collada(path)
        else:
            loaded: Any = trimesh.load(
                _plain(path),
                path.suffix[1:].lower(),
                force="mesh",
                process=False,
                skip_materials=True,
            )
            triangles = np.array(loaded.triangles, dtype=float)
    except Exception as error:  # The parsers raise anything on a damaged file.
        raise ModelError(f"It cannot be read: {type(error).__name__}: {error}") from None
    if not (triangles.size and np.isfinite(triangles).all()):
        raise ModelError(
            "It has no triangles, or numbers that are not finite. Is it a Git LFS stub?"
        )
    if len(triangles) > MAX_TRIANGLES:
        count = f"{len(triangles):,} triangles, over the limit of {MAX_TRIANGLES:,}"
        raise ModelError(f"It has {count}. Simplify it.")
    return triangles


def _plain(path: Path) -> io.BytesIO:
    """A text mesh as ASCII. trimesh would lose the line after a byte-order mark, and any tab's."""
    data, kind = path.read_bytes(), path.suffix.lower()
    encoding = next((name for mark, name in WIDE_MARKS if data.startswith(mark)), "utf-8")
    is_binary_stl = len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    if kind == ".obj" or (kind == ".stl" and not is_binary_stl):
        data = data.decode(encoding, "ignore").encode("ascii", "ignore").replace(b"\t", b" ")
    return io.BytesIO(data)


def _collada(path: Path) -> Vector:
    """As ROS reads it: in the file's unit, and with its up axis ignored.

    trimesh would leave out polygons, and any part that is damaged, without a word.
    """
    import collada

    document = collada.Collada(str(path), ignore=[collada.common.DaeBrokenRefError])
    broken = [error for error in document.errors if "geometry" in str(error).lower()]
    if broken:
        raise broken[0]
    parts = []
    for geometry in document.scene.objects("geometry"):
        for primitive in geometry.primitives():
            faces = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
            if len(faces) and faces.vertex_index.shape[-1] == 3:
                parts.append(faces.vertex[faces.vertex_index])
    return np.concatenate([np.zeros((0, 3, 3)), *parts]) * (document.assetInfo.unitmeter or 1.0)
