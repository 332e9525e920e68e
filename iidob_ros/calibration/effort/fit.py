"""A bounded least-squares fit that stays near its prior and leaves pushes out."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.optimize import least_squares

from iidob_ros.calibration.effort.regressor import Parameters, Regressor
from iidob_ros.core.system import Vector

_QUIET_SHARE = 0.25  # of a recording, in which nobody may push
_CONCENTRATIONS = 4
_REWEIGHTINGS = 4
_STUCK_WEIGHT = 0.01
_PUSH_SIGMAS = 4.0
_PUSH_FLANK = 0.04  # seconds either side of a push, in which it is too small to stand out
_CORRELATION_TIME = 0.15  # seconds over which the errors of a model do not average out


@dataclass(frozen=True, eq=False)
class Prior:
    """What is believed before the fit. A parameter with a ``deviation`` of 0 is held."""

    mean: Parameters
    deviation: Parameters
    lower: Parameters
    upper: Parameters

    def holding(self, **held: NDArray[np.bool_] | bool) -> "Prior":
        """With these parameters held as well, for each name where its mask is true."""
        zeroed = {k: np.where(mask, 0.0, getattr(self.deviation, k)) for k, mask in held.items()}
        return replace(self, deviation=replace(self.deviation, **zeroed))


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit, and how it judges each row.

    Attributes:
        deviation: Each parameter's standard error.
        size: The size of the residual, by row and joint.
        scale: Each joint's RMS residual where nobody pushes.
        suspicion: By row, the RMS of size over scale. A push shows in several joints at once.
    """

    value: Parameters
    deviation: Parameters
    size: Vector
    scale: Vector
    suspicion: Vector

    @property
    def pushed(self) -> NDArray[np.bool_]:
        return self.suspicion > _PUSH_SIGMAS


class Fitter:
    """Fits the chosen ``rows`` of ``data``."""

    def __init__(
        self, data: Regressor, prior: Prior, rows: NDArray[np.bool_] | slice = slice(None)
    ) -> None:
        self._columns, self._prior = data.columns[rows], prior
        self._trust = np.where(data.sliding[rows], 1.0, _STUCK_WEIGHT)
        self._alike = max(_CORRELATION_TIME * data.rate, 1)
        self._window = 2 * round(_PUSH_FLANK * data.rate) + 1
        self._floor = 1e-4 * np.abs(self._columns[:, :, Regressor.INPUT]).max() + 1e-12

    def search(self) -> Fit:
        """Least trimmed squares, from several guesses at the rows without a push.

        Pushes may fill most of a recording, and mostly come from one side. So the guesses are the
        rows where a plain fit's residual is least, and those at either end of its main direction.
        """
        mean, everywhere = self._prior.mean, np.ones((len(self._columns), 1))
        plain = self._step(self._judge(mean, mean, everywhere), everywhere)
        residual = np.einsum("rjc,jc->rj", self._columns, plain.value.coefficients()) / plain.scale
        main = np.linalg.svd(residual * self._trust, full_matrices=False)[0][:, 0]
        found = []
        for suspicion in (plain.suspicion, main, -main):
            best = replace(plain, suspicion=suspicion)
            for _ in range(_CONCENTRATIONS):
                quiet = best.suspicion <= np.quantile(best.suspicion, _QUIET_SHARE)
                best = self._step(best, quiet[:, None].astype(float))
            found.append(best)
        return self.refine(min(found, key=self.cost))

    def refine(self, start: Fit) -> Fit:
        """Bring in all rows, each with the less weight the further it is from the model."""
        held = self._prior.deviation.flat() == 0
        value = start.value.like(np.where(held, self._prior.mean.flat(), start.value.flat()))
        best = replace(self._judge(start.value, start.deviation, None, start.scale), value=value)
        for _ in range(_REWEIGHTINGS):
            own, shared = best.size / best.scale / _PUSH_SIGMAS, best.suspicion / _PUSH_SIGMAS
            best = self._step(best, 1 / (1 + own**2) / (1 + shared[:, None] ** 2) ** 2)
        return best

    def cost(self, fit: Fit) -> float:
        """The negative log of its posterior, but for a constant, by which to compare fits."""
        unit = self._prior.deviation.flat()
        steps = (fit.value.flat() - self._prior.mean.flat())[unit > 0] / unit[unit > 0]
        independent = _QUIET_SHARE * len(self._columns) / self._alike
        return float(independent * np.log(fit.scale).sum() + steps @ steps / 2)

    def _step(self, last: Fit, weights: Vector) -> Fit:
        root = np.sqrt(weights * self._trust / self._alike) / last.scale
        weighted = (self._columns * root[:, :, None]).transpose(1, 0, 2)
        triangles = np.asarray(np.linalg.qr(weighted, mode="r"))
        return self._judge(*_solve(triangles, self._prior, last.value), weights)

    def _judge(
        self,
        value: Parameters,
        deviation: Parameters,
        weights: Vector | None,
        scale: Vector | None = None,
    ) -> Fit:
        size = np.abs(np.einsum("rjc,jc->rj", self._columns, value.coefficients()))
        if scale is None:
            scale = np.sqrt(np.average(size**2, 0, self._trust * weights)) + self._floor
        suspicion = np.sqrt(np.average((size / scale) ** 2, 1, self._trust))
        return Fit(value, deviation, size, scale, maximum_filter1d(suspicion, self._window))


def _solve(triangles: Vector, prior: Prior, start: Parameters) -> tuple[Parameters, Parameters]:
    """Minimise each joint's |triangle coefficients|^2, plus the distance from the prior."""
    mean, unit = prior.mean.flat(), prior.deviation.flat()
    free = unit > 0

    def parameters(steps: Vector) -> Parameters:
        flat = mean.copy()
        flat[free] += steps * unit[free]
        return start.like(flat)

    def steps_to(other: Parameters) -> Vector:
        return (other.flat() - mean)[free] / unit[free]

    def residuals(steps: Vector) -> Vector:
        misfit = np.einsum("jrc,jc->jr", triangles, parameters(steps).coefficients())
        return np.concatenate([misfit.ravel(), steps])

    deviation = np.zeros_like(unit)
    if not free.any():
        return prior.mean, start.like(deviation)
    lower, upper = steps_to(prior.lower), steps_to(prior.upper)
    first = np.clip(steps_to(start), lower + 1e-3, upper - 1e-3)
    found = least_squares(residuals, first, bounds=(lower, upper), ftol=1e-4, max_nfev=8)
    deviation[free] = unit[free] * np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    return parameters(found.x), start.like(deviation)
