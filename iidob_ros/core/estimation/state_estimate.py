"""The state of a rigid arm that follows the measured one, and a bound on how far they are apart.

The estimate obeys the model exactly, under the commands and a disturbance that is known. A filter
that acts on it feels a gear's vibration only as far as the `Blend` lets that through.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.errors import ConditionError
from iidob_ros.core.estimation.blend import FADING, START_FADING, Blend
from iidob_ros.core.estimation.error_bound import Limits, Update
from iidob_ros.core.system import System, subroutine

_FIRST = 0.015  # seconds over which the disturbance at the start is measured


@dataclass(frozen=True)
class StateEstimation:
    """Asks an `Observer` to estimate the state too.

    Attributes:
        deflection: A bound on how far each link is from its measured position, as an expression of
            the system's state.
        command_swing: As `calm_swing` gives it, or empty for commands without limits.
    """

    blend: Blend
    deflection: ca.SX
    command_swing: tuple[float, ...] = ()


class StateEstimator:
    """Expressions for a start and for a step: `Estimate` parts by name, and the next `memory`."""

    def __init__(self, system: System, estimation: StateEstimation, named: SimpleNamespace) -> None:
        if not system.is_second_order:
            raise ConditionError("Only a state of positions and their velocities can be estimated.")
        self._system, self._blend, self._named = system, estimation.blend, named
        self._positions, self._velocities = system.positions, system.driven
        self._deflection = subroutine("deflection", [system.state], [estimation.deflection])
        joints = len(system.driven)
        self.start = Layout(weight=1, **dict.fromkeys(("impulse", "initial", "shift"), joints))
        self.memory = Layout(
            blend=joints * len(self._blend.column),
            **dict.fromkeys(("velocity", "rate", "jump"), joints),
        )

    def expressions(
        self, step: Update, limits: Limits, kept: SimpleNamespace, start: ca.SX, running: ca.SX
    ) -> tuple[dict[str, ca.SX], ca.SX, ca.SX]:
        """The parts, the memory and ``start`` after ``step``; or at a start, unless ``running``.

        ``start`` is the memory of what fades once the estimate has settled, and is then 0.
        """
        blend, reach, named = self._blend, self._blend.reach, self._named
        positions, velocities, period = self._positions, self._velocities, named.period
        state, last, extra = step.state, step.last.state, step.dt - period
        before = ca.reshape(kept.blend, -1, len(velocities))

        # The blend counts in periods. What the arm did in any time beyond one is taken out.
        was_taken = (blend.outputs[-1:] @ before).T
        modelled = step.flow[velocities]
        travel = state[positions] - last[positions]
        travel -= extra * (state[velocities] + last[velocities]) / 2
        velocity = travel / period + (step.dt * modelled + extra * was_taken) / 2
        unexplained = (velocity - kept.velocity - step.dt * modelled - extra * was_taken) / period
        after = ca.sparsify(ca.DM(blend.matrix)) @ before + blend.column[:, None] @ unexplained.T
        after = ca.if_else(running, after, 0)
        velocity = ca.if_else(running, velocity, state[velocities])
        error, position_offset, velocity_offset, taken = ca.horzsplit((blend.outputs @ after).T)
        offset = self._by_state(
            ca.horzcat(position_offset, velocity + velocity_offset - state[velocities])
        )
        # The model is taken at the measured state, and the safety filter takes it at the estimate.
        filtered = step.after - self._system.flow(state + offset, step.applied)
        filtered[velocities] += taken

        keep = running * ca.exp(-FADING * blend.pole * period)
        rate = ca.fmax(keep * kept.rate, limits.rate[velocities])
        jump = ca.fmax(keep * kept.jump, (limits.jump + limits.model_noise)[velocities])
        start, next_start = self._start(step, limits, self.start.parts(start), running)
        noise = named.noise[positions]
        bound = (
            rate @ reach.rate[None] + jump @ reach.jump[None] + noise @ reach.noise[None] + start
        )
        bound[:, 0] += self._deflection(state)
        parts = {
            "state_offset": offset,
            "state_bound": self._by_state(bound),
            "filtered": self._system.on_disturbed_rows(filtered),
            "rate_ratio": ca.mmax(ca.fabs(error) / (bound[:, 0] + noise + 1e-12)),
        }
        memory = self.memory.pack(blend=ca.vec(after), velocity=velocity, rate=rate, jump=jump)
        return parts, memory, next_start

    def _start(
        self, step: Update, limits: Limits, kept: SimpleNamespace, running: ca.SX
    ) -> tuple[ca.SX, ca.SX]:
        """The bound's share for a start, a change of input or a late sample; and its memory.

        The disturbance at the start may be as large as its bound. But its mean over the first
        samples tells how large it is, long before it has moved the arm far.
        """
        rows, reach, named = self._velocities, self._blend.reach, self._named
        time = ca.if_else(running, step.last.time + step.dt, named.period)
        mean = (step.last.disturbance + step.innovation)[rows]
        impulse = ca.if_else(running, kept.impulse + step.dt * mean, 0)
        seen = (ca.fabs(impulse) + 2 * named.noise[rows]) / time
        seen += (limits.jump + limits.model_noise + limits.rate * time / 2)[rows]
        initial = ca.if_else(
            time < _FIRST + named.period, ca.fmin(seen, limits.size[rows]), kept.initial
        )
        fading = ca.exp(-START_FADING * self._blend.pole * named.period)
        weight = ca.if_else(running, fading * kept.weight, 1)
        # The blend counts in periods, so to it a change in any further time is a step.
        late = (limits.rate * ca.fmax(step.dt - named.period, 0))[rows]
        shift = ca.if_else(running, fading * kept.shift + step.shift[rows] + late, 0)
        bound = (weight * initial + shift) @ reach.start[None]
        bound += weight * named.noise[rows] @ reach.start_speed[None]
        return bound, self.start.pack(impulse=impulse, initial=initial, weight=weight, shift=shift)

    def _by_state(self, columns: ca.SX) -> ca.SX:
        """A column for the positions and one for the velocities, in the order of the state."""
        result = ca.SX.zeros(self._system.state_size)
        result[self._positions + self._velocities] = ca.vec(columns)
        return result
