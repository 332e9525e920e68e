"""Measure a plant's path against the model: the true disturbance, and the barriers along it."""

import casadi as ca
import numpy as np

from iidob_ros.core.barrier import FamilyValues, unique_names
from iidob_ros.core.codegen.kernel import Kernel, is_finite
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.simulation.plant import SUBSTEPS, Plant


class GroundTruth:
    """Filled by `measure`.

    Attributes:
        disturbance: d, all by which the plant's x' differs from the model's f + g u.
        barriers: h at the path's end.
        least: The least h along the path.
    """

    def __init__(self, model: Model) -> None:
        system = model.system
        unique_names(model.barriers)
        path = ca.MX.sym("path", system.state_size, SUBSTEPS)
        rate, applied = ca.MX.sym("rate", system.state_size), ca.MX.sym("u", system.input_size)
        timing = ca.MX.sym("timing", 2)
        times = timing[0] - timing[1] * ca.DM(np.arange(SUBSTEPS)[::-1] / SUBSTEPS).T
        inputs = {"path": path, "rate": rate, "u": applied, "timing": timing}
        columns = []
        for i, barrier in enumerate(model.barriers):
            count, width = barrier.values.shape
            values = inputs[f"values_{i}"] = ca.MX.sym("values", width, count)
            value = ca.Function(
                "h", [system.state, system.time, barrier.parameters], [ca.densify(barrier.value)]
            )
            family = value.map("family", "serial", count, [0, 1], [])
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
        self.disturbance, self.barriers, self.least, self._finite = self.kernel.outputs.values()
        self.values = FamilyValues(model.barriers, buffers)

    def measure(self, plant: Plant, applied: Vector, time: float, dt: float) -> bool:
        """Measure the step of ``dt`` that ended at ``time``. False if the plant has diverged."""
        self._path[:], self._rate[:], self._applied[:] = plant.path, plant.rate, applied
        self._timing[0], self._timing[1] = time, dt
        self.kernel.run()
        return bool(self._finite[0])
