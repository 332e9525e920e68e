"""A link's surface as small triangles and as points, and the solid inside it as voxels."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from iidob_ros.core.system import Vector


class Voxels:
    """About ``count`` of them fill the bounding box of ``triangles``, but none is under 1 mm.

    Attributes:
        size: The edge of one.
        triangles: The same surface, with no edge over two voxels long.
        surface: A point of the surface from each voxel that it passes through.
        points, spacing: Every point of the surface is within ``spacing`` of one of ``points``.
        solid: Whether each voxel is in the link.
    """

    def __init__(self, triangles: Vector, count: int) -> None:
        self._least, extent = triangles.min(axis=(0, 1)), np.ptp(triangles, axis=(0, 1))
        longest_row = 150 * np.cbrt(count / 100_000)
        self.size = size = max(np.cbrt(extent.prod() / count), extent.max() / longest_row, 1e-3)
        self.triangles = small = subdivide(triangles, 2 * size)
        middles = (small + np.roll(small, 1, axis=1)) / 2
        samples = np.vstack([small.reshape(-1, 3), *middles.swapaxes(0, 1)])
        cells = self.cells(samples)
        shell = np.zeros(cells.max(axis=0) + 2, dtype=bool)
        shell[tuple(cells.T)] = True
        self.solid, self.surface = _filled(shell), samples[_firsts(cells)]
        # No point of the surface is over 0.58 voxels from a sample, and rounding adds at most 0.44.
        halves = np.round((samples - self._least) / (size / 2)).astype(int)
        self.points, self.spacing = self._least + halves[_firsts(halves)] * (size / 2), 1.02 * size

    @cached_property
    def layers(self) -> Vector:
        """How many voxels deep in the solid each one is."""
        return np.asarray(ndimage.distance_transform_edt(self.solid))

    def centres(self, cells: np.ndarray) -> Vector:
        return self._least + (cells - 0.5) * self.size

    def cells(self, points: Vector) -> np.ndarray:
        return np.floor((points - self._least) / self.size + 1e-9).astype(int) + 1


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


def _firsts(cells: np.ndarray) -> np.ndarray:
    """Where each of the distinct ``cells`` first occurs."""
    numbers = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    return np.unique(numbers, return_index=True)[1]
