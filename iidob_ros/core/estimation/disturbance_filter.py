"""The filter of Lemma 1, which gives an estimate whose derivative is known."""

from dataclasses import asdict

import casadi as ca

from iidob_ros.core.codegen.kernel import Kernel, constants, flatten, is_finite
from iidob_ros.core.conditions import filter_conditions, require
from iidob_ros.core.errors import SampleError
from iidob_ros.core.estimation.estimate import Estimate, estimate_layout
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import FilterGains


class DisturbanceFilter:
    """d_f <- d_f + (1 - exp(-K dt)) (d_hat - d_f), with K = T_1 + T_2 r^2 |Psi|^2.

    An observer that estimates the state has filtered the disturbance itself, and that is kept.
    """

    def __init__(self, observer: Observer, gains: FilterGains) -> None:
        system = observer.system
        self.observer, self.gains = observer, gains
        require(filter_conditions(gains, observer.gains.kappa(system.state_size)))

        layout = estimate_layout(system)
        (estimate, now), (before, last) = layout.symbols(), layout.symbols()
        numbers, k = constants(asdict(gains))
        dt = now.time - last.time
        gain = k.t1 + k.t2 * now.scaling**2 * now.gain_square
        weight = ca.if_else(dt > 0, ca.exp(-gain * dt), 0)  # time falls back at a restart
        result = ca.SX(estimate)
        if observer.estimation is None:
            result[layout.slices["filtered"]] = now.disturbance + weight * (
                last.filtered - now.disturbance
            )
        self.kernel = Kernel(
            {"estimate": estimate, "last": before, "constants": numbers},
            {"next": result, "finite": is_finite(result)},
        )
        inputs, outputs = self.kernel.inputs, self.kernel.outputs
        inputs["constants"][:] = flatten(asdict(gains))
        self._estimate, self._last = inputs["estimate"], inputs["last"]
        self._next, self._finite = outputs["next"], outputs["finite"]
        self._last[layout.slices["time"]] = ca.inf  # so that d_f(0) = d_hat(0)
        self._result = Estimate(system, self._next)

    def step(self, estimate: Estimate) -> Estimate:
        """``estimate`` with its ``filtered`` part filled in. The next call overwrites it."""
        self._estimate[:] = estimate.data
        self.kernel.run()
        if not self._finite[0]:
            raise SampleError("The disturbance filter got an estimate that is not finite.")
        self._last[:] = self._next
        return self._result
