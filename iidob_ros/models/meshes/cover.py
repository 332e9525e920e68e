"""Spheres that cover surfaces, and stick out of them as little as a budget allows.

The surface is cut into small triangles, and each sphere is made just large enough to hold all three
corners of the triangles that it is given. A sphere is convex, so it then holds those triangles
whole. That proves the cover, wherever the centres are; the rest only chooses good centres.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from iidob_ros.core.errors import SettingsError
from iidob_ros.core.system import Vector
from iidob_ros.models.meshes.surfaces import ball_points

_VOXELS = 100_000  # in a link's bounding box
_LONGEST_ROW = 150  # of voxels
_CENTRES, _POINTS = 1200, 1500
_STEPS = np.argwhere(np.ones((5, 5, 5))) - 2
_DIGITS = 4  # a tenth of a millimetre


@dataclass(frozen=True)
class Cover:
    """One link's spheres.

    Attributes:
        spheres: x, y, z and the radius of each.
        overhang: How far they stick out of the link at most, measured at points on them.
        points: Every point of the link's surface is within ``spacing`` of one of these.
    """

    spheres: Vector
    overhang: float
    points: Vector
    spacing: float


def cover(surfaces: Mapping[str, Vector], budget: int, enough: float) -> dict[str, Cover]:
    """At most ``budget`` spheres in all; fewer if they then stick out by about ``enough``."""
    if budget < len(surfaces):
        raise SettingsError(
            f"{len(surfaces)} links have a shape, so {budget} spheres are too few. Raise --spheres."
        )
    distinct = {triangles.tobytes(): triangles for triangles in surfaces.values()}
    links = {key: _Link(triangles) for key, triangles in distinct.items()}  # Two arms may be alike.
    keys = {name: triangles.tobytes() for name, triangles in surfaces.items()}
    low, high, overhang = enough, np.inf, enough
    while high > 1.06 * low:
        trial = {key: link.choose(overhang) for key, link in links.items()}
        if (count := sum(len(trial[key]) for key in keys.values())) <= budget:
            high, chosen = overhang, trial
        else:
            low = overhang
        overhang = (
            (low * high) ** 0.5 if high < np.inf else low * max((count / budget) ** 0.7, 1.05)
        )
    fitted = {key: link.fit(chosen[key]) for key, link in links.items()}
    return {name: fitted[key] for name, key in keys.items()}


class _Link:
    """A surface, the solid inside it as voxels, and the places inside where a centre may be."""

    def __init__(self, triangles: Vector) -> None:
        self._least, extent = triangles.min(axis=(0, 1)), np.ptp(triangles, axis=(0, 1))
        self._voxel = voxel = max(
            np.cbrt(extent.prod() / _VOXELS), extent.max() / _LONGEST_ROW, 1e-3
        )
        self._triangles = subdivide(triangles, 2 * voxel)
        corners = self._triangles.reshape(-1, 3)
        samples = np.vstack(
            [corners, *((self._triangles + np.roll(self._triangles, 1, 1)) / 2).swapaxes(0, 1)]
        )
        cells = self._cells(samples)
        shell = np.zeros(cells.max(axis=0) + 2, dtype=bool)
        shell[tuple(cells.T)] = True
        self._solid = _filled(shell)
        first = np.unique(np.ravel_multi_index(tuple(cells.T), shell.shape), return_index=True)[1]
        self._surface = samples[first]
        # No point of the surface is over 0.58 voxels from a sample, and this adds at most 0.44.
        fine = np.round((samples - self._least) / (voxel / 2)).astype(int)
        size = fine.max(axis=0) + 1
        kept = np.unravel_index(np.unique(np.ravel_multi_index(tuple(fine.T), size)), size)
        self._cloud = self._least + np.column_stack(kept) * (voxel / 2)

        layers = ndimage.distance_transform_edt(self._solid)
        self._depth = np.where(self._solid, (layers - 1) * voxel, -np.inf)
        outer = self._surface[layers[tuple(cells[first].T)] < 2.5]
        random = np.random.default_rng(0)
        self._points = random.permutation(outer)[: 5 * _POINTS]
        # Centres on the ridges of the depth reach furthest, so those come first.
        ridge = ndimage.laplace(layers)[self._solid] + random.uniform(0, 0.7, self._solid.sum())
        order = np.argsort(ridge - np.minimum(layers[self._solid], 3))[: 4 * _CENTRES]
        self._candidates = np.argwhere(self._solid)[random.permutation(order)[:_CENTRES]]
        self._overhang = self._needed(_spread(self._points, _POINTS), self._candidates)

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
        centres, depths = self._centres(cells), self._depth[tuple(cells.T)]
        needed, owners = np.full(len(self._triangles), np.inf), np.zeros(len(self._triangles), int)
        for index, (centre, depth) in enumerate(zip(centres, depths, strict=True)):
            reach = cdist(self._triangles.reshape(-1, 3), centre[None]).reshape(-1, 3).max(axis=1)
            owners[reach - depth < needed], needed = index, np.minimum(reach - depth, needed)
        radii = np.zeros(len(centres))
        np.maximum.at(radii, owners, needed + depths[owners])
        radii = np.round(radii + 0.51 * 10.0**-_DIGITS, _DIGITS)  # upward
        spheres = np.column_stack([centres, radii])[np.unique(owners)]

        skin = (spheres[:, None, :3] + spheres[:, None, 3:] * ball_points(600)).reshape(-1, 3)
        cells = np.clip(self._cells(skin), 0, np.array(self._solid.shape) - 1)
        outside = skin[~self._solid[tuple(cells.T)]]
        overhang = KDTree(self._surface).query(outside)[0].max(initial=self._voxel)
        return Cover(spheres, float(overhang), self._cloud, 1.02 * self._voxel)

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
        return (cdist(points, self._centres(cells)) - self._depth[tuple(cells.T)]).astype(
            np.float32
        )

    def _centres(self, cells: np.ndarray) -> Vector:
        return np.round(self._least + (cells - 0.5) * self._voxel, _DIGITS)

    def _cells(self, points: Vector) -> np.ndarray:
        return np.floor((points - self._least) / self._voxel + 1e-9).astype(int) + 1


def subdivide(triangles: Vector, edge: float) -> Vector:
    """The same surface, with each longest edge halved until none is longer than ``edge``."""
    done = []
    while len(triangles):
        lengths = ((triangles - np.roll(triangles, -1, axis=1)) ** 2).sum(axis=2)
        long = lengths.max(axis=1) > edge**2
        done.append(triangles[~long])
        order = (lengths[long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[long], order[:, :, None], axis=1).swapaxes(0, 1)
        middle = (a + b) / 2
        triangles = np.concatenate([np.stack([a, middle, c], 1), np.stack([middle, b, c], 1)])
    return np.concatenate(done)


def _filled(shell: np.ndarray) -> np.ndarray:
    """The voxels that have the shell on both sides along two axes. Meshes are seldom watertight."""
    enclosed = np.zeros(shell.shape, dtype=int)
    for axis in range(3):
        before = np.logical_or.accumulate(shell, axis)
        enclosed += before & np.flip(np.logical_or.accumulate(np.flip(shell, axis), axis), axis)
    return enclosed >= 2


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
