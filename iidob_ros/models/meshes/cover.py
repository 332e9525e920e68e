"""Spheres that cover surfaces, and stick out of them as little as a budget allows.

The surface is cut into small triangles, and each sphere is made just large enough to hold all three
corners of the triangles that it is given. A sphere is convex, so it then holds those triangles
whole. That proves the cover, wherever the centres are; the rest only chooses good centres.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from iidob_ros.core.errors import SettingsError
from iidob_ros.core.system import Vector
from iidob_ros.models.meshes.surfaces import ball_points
from iidob_ros.models.meshes.voxels import Voxels

_VOXELS = 100_000  # in a link's bounding box
_CENTRES, _POINTS = 1200, 1500
_STEPS = np.argwhere(np.ones((5, 5, 5))) - 2
_DIGITS = 4  # a tenth of a millimetre


@dataclass(frozen=True)
class Cover:
    """One link's spheres.

    Attributes:
        spheres: x, y, z and the radius of each.
        overhang: How far they stick out of the link at most, measured at points on them.
    """

    spheres: Vector
    overhang: float


def cover(surfaces: Mapping[str, Vector], budget: int, enough: float) -> dict[str, Cover]:
    """At most ``budget`` spheres in all; fewer if they then stick out by about ``enough``."""
    if budget < len(surfaces):
        raise SettingsError(
            f"{len(surfaces)} links have a shape, so {budget} spheres are too few. Raise --spheres."
        )
    distinct = {triangles.tobytes(): triangles for triangles in surfaces.values()}
    alike = {key: _Link(Voxels(triangles, _VOXELS)) for key, triangles in distinct.items()}
    links = [alike[triangles.tobytes()] for triangles in surfaces.values()]
    return dict(zip(surfaces, _share(links, budget, enough), strict=True))


def cover_patch(voxels: Voxels, balls: Vector, budget: int) -> Cover:
    """Tight spheres for the part of a link that lies in ``balls``: x, y, z and a radius each."""
    middles = voxels.triangles.mean(axis=1)
    sizes = np.linalg.norm(voxels.triangles - middles[:, None], axis=2).max(axis=1)
    patch = voxels.triangles[near_any(middles, balls, sizes)]
    return _share([_Link(voxels, patch)], budget, 0.8 * voxels.size)[0]


def near_any(points: Vector, balls: Vector, margin: Vector | float) -> np.ndarray:
    """True for each point within ``margin`` of one of the ``balls``, and for a few further off."""
    reach = balls[:, 3].max() + margin
    return KDTree(balls[:, :3]).query(points, distance_upper_bound=1.01 * np.max(reach))[0] <= reach


def _share(links: Sequence["_Link"], budget: int, enough: float) -> list[Cover]:
    """Find the least overhang that the budget allows. A link may be among them twice."""
    low, high, overhang = enough, np.inf, enough
    while high > 1.06 * low:
        trial = {link: link.choose(overhang) for link in dict.fromkeys(links)}
        if (count := sum(len(trial[link]) for link in links)) <= budget:
            high, chosen = overhang, trial
        else:
            low = overhang
        overhang = (
            (low * high) ** 0.5 if high < np.inf else low * max((count / budget) ** 0.7, 1.05)
        )
    fitted = {link: link.fit(centres) for link, centres in chosen.items()}
    return [fitted[link] for link in links]


class _Link:
    """The surface to cover, or a ``patch`` of it, and the places inside where a centre may be."""

    def __init__(self, voxels: Voxels, patch: Vector | None = None) -> None:
        self._voxels, self._solid, layers = voxels, voxels.solid, voxels.layers
        self._triangles = voxels.triangles if patch is None else patch
        self._depth = np.where(self._solid, (layers - 1) * voxels.size, -np.inf)
        outer = voxels.surface[layers[tuple(voxels.cells(voxels.surface).T)] < 2.5]
        self._skin = None if patch is None else KDTree(outer)
        random = np.random.default_rng(0)
        wanted = outer if patch is None else np.unique(patch.reshape(-1, 3), axis=0)
        self._points = random.permutation(wanted)[: 5 * _POINTS]
        # Centres on the ridges of the depth reach furthest, so those come first.
        ridge = ndimage.laplace(layers)[self._solid] + random.uniform(0, 0.7, self._solid.sum())
        cells = np.argwhere(self._solid)[np.argsort(ridge - np.minimum(layers[self._solid], 3))]
        spread = _spread(self._points, _POINTS)
        if patch is not None:
            cells = cells[: 100 * _CENTRES]
            beyond = KDTree(spread).query(self._centres(cells))[0] - self._depth[tuple(cells.T)]
            cells = cells[beyond < beyond.min() + 3 * voxels.size]
        self._candidates = random.permutation(cells[: 4 * _CENTRES])[:_CENTRES]
        self._overhang = self._needed(spread, self._candidates)

    def choose(self, overhang: float) -> list[int]:
        """Few centres whose spheres reach every point, by the greedy rule and then by trial."""
        reaches = self._overhang <= np.maximum(overhang, self._overhang.min(axis=1, keepdims=True))
        left, chosen = np.arange(len(reaches)), []
        hardness = 1 / reaches.sum(axis=1, dtype=np.float32)
        while len(left):
            options = np.flatnonzero(reaches[left[hardness[left].argmax()]])
            chosen.append(int(options[(hardness[left] @ reaches[np.ix_(left, options)]).argmax()]))
            left = left[~reaches[left, chosen[-1]]]
        while len(chosen) > 1:
            owners = self._overhang[:, chosen].argmin(axis=1)
            fewer = self._settle(
                list(np.delete(chosen, np.bincount(owners, minlength=len(chosen)).argmin()))
            )
            if self._overhang[:, fewer].min(axis=1).max() > overhang:
                break
            chosen = fewer
        return chosen

    def fit(self, chosen: list[int]) -> Cover:
        """Give each triangle to the sphere that it enlarges least."""
        cells = self._polish(self._candidates[self._settle(chosen)])
        centres, depths = self._centres(cells), self._depths(cells)
        needed, owners = np.full(len(self._triangles), np.inf), np.zeros(len(self._triangles), int)
        for index, (centre, depth) in enumerate(zip(centres, depths, strict=True)):
            reach = cdist(self._triangles.reshape(-1, 3), centre[None]).reshape(-1, 3).max(axis=1)
            owners[reach - depth < needed], needed = index, np.minimum(reach - depth, needed)
        radii = np.zeros(len(centres))
        np.maximum.at(radii, owners, needed + depths[owners])
        radii = np.round(radii + 0.51 * 10.0**-_DIGITS, _DIGITS)  # upward
        spheres = np.column_stack([centres, radii])[np.unique(owners)]

        voxels = self._voxels
        skin = (spheres[:, None, :3] + spheres[:, None, 3:] * ball_points(600)).reshape(-1, 3)
        cells = np.clip(voxels.cells(skin), 0, np.array(self._solid.shape) - 1)
        outside = skin[~self._solid[tuple(cells.T)]]
        overhang = KDTree(voxels.surface).query(outside)[0].max(initial=voxels.size)
        return Cover(spheres, float(overhang))

    def _settle(self, chosen: list[int]) -> list[int]:
        """Lloyd's rule: move each centre to the best place for the points nearest to it."""
        for _ in range(8):
            owners = self._overhang[:, chosen].argmin(axis=1)
            moved = [
                int(self._overhang[owners == i].max(axis=0).argmin()) for i in np.unique(owners)
            ]
            if moved == chosen:
                break
            chosen = moved
        return chosen

    def _polish(self, cells: np.ndarray) -> np.ndarray:
        """The same among all voxels, a few steps at a time, and with more points."""
        last = np.array(self._solid.shape) - 1
        for stride in (2, 2, 1, 2, 1, 1, 1, 2, 1, 1, 1, 1):
            owners = self._needed(self._points, cells).argmin(axis=1)
            for index in np.unique(owners):
                near = np.clip(cells[index] + stride * _STEPS, 0, last)
                cells[index] = near[
                    self._needed(self._points[owners == index], near).max(axis=0).argmin()
                ]
        return cells

    def _needed(self, points: Vector, cells: np.ndarray) -> np.ndarray:
        """How far a sphere in each cell would stick out if it were to reach each point."""
        return (cdist(points, self._centres(cells)) - self._depths(cells)).astype(np.float32)

    def _depths(self, cells: np.ndarray) -> Vector:
        """By whole voxels, but for a patch, whose spheres may stick out by less than one."""
        depths = self._depth[tuple(cells.T)]
        if self._skin is not None:
            depths[depths > 0] = self._skin.query(self._centres(cells[depths > 0]))[0]
        return depths

    def _centres(self, cells: np.ndarray) -> Vector:
        return np.round(self._voxels.centres(cells), _DIGITS)


def _spread(points: Vector, count: int) -> Vector:
    """At most ``count`` of the points, each the furthest from those before it."""
    points = points.astype(np.float32)
    distance, chosen, (x, y, z) = np.full(len(points), np.inf, np.float32), [0], points.T.copy()
    for _ in range(min(count, len(points)) - 1):
        last = chosen[-1]
        np.minimum(
            distance, (x - x[last]) ** 2 + (y - y[last]) ** 2 + (z - z[last]) ** 2, out=distance
        )
        chosen.append(int(distance.argmax()))
    return points[chosen]
