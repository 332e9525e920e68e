"""Measure a plant's path against the model: the true disturbance, and the barriers along it."""

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import FamilyValues, unique_names
from iidob_ros.core.codegen.kernel import Kernel, is_finite
from iidob_ros.core.pairs.barrier import Gaps, PairBarrier, split_pairs
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.simulation.plants.plant import SUBSTEPS, Plant


class GroundTruth:
    """Filled by `measure`.

    Attributes:
        disturbance: d, all by which the plant's x' differs from the model's f + g u.
        barriers: h at the path's end.
        least: The least h along the path.
    """

    def __init__(self, model: Model) -> None:
        system = model.system
        count = len(unique_names(model.barriers))
        plain, self._pairs, self._place = split_pairs(model.barriers)
        path = ca.MX.sym("path", system.state_size, SUBSTEPS)
        rate, applied = ca.MX.sym("rate", system.state_size), ca.MX.sym("u", system.input_size)
        timing = ca.MX.sym("timing", 2)
        times = timing[0] - timing[1] * ca.DM(np.arange(SUBSTEPS)[::-1] / SUBSTEPS).T
        inputs = {"path": path, "rate": rate, "u": applied, "timing": timing}
        columns = [ca.MX(SUBSTEPS, 0)]
        for i, barrier in enumerate(plain):
            members, width = barrier.values.shape
            values = inputs[f"values_{i}"] = ca.MX.sym("values", width, members)
            value = ca.Function(
                "h", [system.state, system.time, barrier.parameters], [ca.densify(barrier.value)]
            )
            family = value.map("family", "serial", members, [0, 1], [])
            columns.append(
                ca.vertcat(*(family(path[:, j], times[j], values) for j in range(SUBSTEPS)))
            )
        along = ca.horzcat(*columns)
        least = along[0, :]
        for j in range(1, SUBSTEPS):
            least = ca.fmin(least, along[j, :])
        flow = ca.Function("flow", [system.state, system.input], [system.dynamics], {"cse": True})
        disturbance = rate - flow(path[:, -1], applied)
        self.kernel = Kernel(
            inputs,
            {
                "d": disturbance,
                "h": along[-1, :],
                "least": least,
                "finite": is_finite(disturbance, path[:, -1]),
            },
        )
        buffers = self.kernel.inputs
        self._path = buffers["path"].reshape(SUBSTEPS, -1)
        self._rate, self._applied, self._timing = buffers["rate"], buffers["u"], buffers["timing"]
        out = self.kernel.outputs
        self.disturbance, self._finite = out["d"], out["finite"]
        self.barriers, self.least = out["h"], out["least"]
        self.values = FamilyValues(plain, buffers)
        if self._pairs is not None:
            self.barriers, self.least = np.zeros(count), np.zeros(count)
            self._others = np.delete(np.arange(count), self._place)
            self._state, self._time = np.zeros(system.state_size), np.zeros(1)
            self._gaps = Gaps(self._pairs, self._state, self._time)
            self.kernel.companions = self._gaps.sweeps

    def measure(self, plant: Plant, applied: Vector, time: float, dt: float) -> bool:
        """Measure the step of ``dt`` that ended at ``time``. False if the plant has diverged."""
        self._path[:], self._rate[:], self._applied[:] = plant.path, plant.rate, applied
        self._timing[0], self._timing[1] = time, dt
        self.kernel.run()
        if self._pairs is not None:
            self._measure_pairs(self._pairs, time, dt)
        return bool(self._finite[0])

    def _measure_pairs(self, pairs: PairBarrier, time: float, dt: float) -> None:
        out, now, least = self.kernel.outputs, self.barriers[self._place], self.least[self._place]
        self.barriers[self._others], self.least[self._others] = out["h"], out["least"]
        least.fill(np.inf)
        for index, state in enumerate(self._path, start=1):
            self._state[:], self._time[0] = state, time - dt * (1 - index / SUBSTEPS)
            np.minimum(least, pairs.least(self._gaps.run(), now), out=least)
