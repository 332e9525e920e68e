"""What the exported library commands when it has no nominal command, or no state.

`Shield` raises an error there, and leaves the arm to its caller. A controller cannot.
"""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel, is_finite
from iidob_ros.core.estimation.estimate import estimate_layout
from iidob_ros.core.estimation.prediction import pending_commands, predict, sent_symbols
from iidob_ros.core.system import broadcast
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.settings.stages import Stages

_GIVE = 0.1  # rad or m by which a joint can be forced from its hold before that follows it
_BRAKING = 1.2  # times the acceleration limit: twice the share with which a command brakes, or less


class VelocityHolding:
    """Kernels for an arm that takes velocities.

    Attributes:
        pose: At ``positions``: the command that is `Model.holding_command`, and ``gravity``.
        hold: The ``nominal`` that brakes and holds. It keeps the ``place`` that it chose when
            ``latched`` was 0. It also gives a ``guess`` at the next state. Its ``commands`` are
            the last two.
        coast: The ``last_resort``, which brakes on a ``reckoned`` state of its own, with neither
            observer nor filter. If that is ``fresh`` from the last sample, the commands ``sent``
            before the ``previous`` one have not all acted on it.
        guess_for: For how many seconds the guesses may stand in for the states.
    """

    guess_for = 1e9

    def __init__(self, stages: Stages, arm: Arm) -> None:
        self._stages, self._arm, self._system = stages, arm, stages.model.system
        self._size, self._period = self._system.input_size, stages.sampling.period
        holding, gravity = self._at_rest()
        self.pose = Kernel({"positions": arm.q}, {"holding": holding, "gravity": gravity})

        estimate, now = estimate_layout(self._system).symbols()
        commands, applied = ca.SX.sym("commands", self._size, 2), ca.SX.sym("applied", self._size)
        latched, kept = ca.SX.sym("latched"), ca.SX.sym("place", self._size)
        place = ca.if_else(latched, kept, self._stop(now, *ca.horzsplit(commands)))
        nominal, place = self._nominal(now, place)
        inputs = {"estimate": estimate, "commands": commands, "applied": applied}
        self.hold = Kernel(
            inputs | {"latched": latched, "place": kept},
            {
                "nominal": nominal,
                "next_place": place,
                "guess": self._guess(now, applied),
            },
        )
        reckoned, previous = ca.SX.sym("reckoned", 2 * self._size), ca.SX.sym("last", self._size)
        fresh, sent = ca.SX.sym("fresh"), sent_symbols(self._system, stages.sampling)
        pending = [*pending_commands(sent, stages.sampling), previous]
        command, following = self._coast(self._after(reckoned, pending, fresh), previous)
        self.coast = Kernel(
            {"reckoned": reckoned, "fresh": fresh, "sent": sent, "previous": previous},
            {"last_resort": command, "next": following},
        )

    def _at_rest(self) -> tuple[ca.SX, ca.SX]:
        return ca.SX(self._size, 1), ca.SX(self._size, 1)

    def _stop(self, now: SimpleNamespace, before: ca.SX, previous: ca.SX) -> ca.SX:
        """Where the arm can come to rest without turning back."""
        return ca.SX(self._size, 1)

    def _nominal(self, now: SimpleNamespace, place: ca.SX) -> tuple[ca.SX, ca.SX]:
        return place, place

    def _guess(self, now: SimpleNamespace, applied: ca.SX) -> ca.SX:
        """A servo holds by itself, so the filter needs no more than the last state."""
        return now.state

    def _after(self, state: ca.SX, commands: list[ca.SX], share: ca.SX) -> ca.SX:
        """The state once each command has acted for this ``share`` of a period."""
        return state

    def _coast(self, state: ca.SX, previous: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The command, and the state after it."""
        step = self._period * self._limit("rate")
        return ca.sign(previous) * ca.fmax(ca.fabs(previous) - step, 0), state

    def _limit(self, name: str) -> np.ndarray:
        return broadcast(name, getattr(self._stages.model.limits, name), self._size)


class PositionHolding(VelocityHolding):
    def _at_rest(self) -> tuple[ca.SX, ca.SX]:
        return self._arm.q, ca.SX(self._size, 1)

    def _stop(self, now: SimpleNamespace, before: ca.SX, previous: ca.SX) -> ca.SX:
        speed = (previous - before) / self._period
        return previous + speed * ca.fabs(speed) / (_BRAKING * self._limit("acceleration"))

    def _coast(self, state: ca.SX, previous: ca.SX) -> tuple[ca.SX, ca.SX]:
        return previous, state


class TorqueHolding(VelocityHolding):
    """It holds with the poles of the nominal controller, and cancels the estimated disturbance."""

    guess_for = 0.02  # An observer that is fed its own guesses can run away.

    def _at_rest(self) -> tuple[ca.SX, ca.SX]:
        body, effort = self._arm.body, self._limit("effort")
        holding = body.gravity_torque(self._arm.q)
        return ca.fmin(ca.fmax(holding, -effort), effort), holding + body.offset

    @property
    def _poles(self) -> list[float]:
        return sorted(self._stages.settings[f"controller.alpha{i}"] for i in (1, 2))

    def _stop(self, now: SimpleNamespace, before: ca.SX, previous: ca.SX) -> ca.SX:
        return now.state[: self._size] + now.state[self._size :] / self._poles[0]

    def _nominal(self, now: SimpleNamespace, place: ca.SX) -> tuple[ca.SX, ca.SX]:
        state, (slow, fast) = now.state + now.state_offset, self._poles
        position, velocity = ca.vertsplit(state, self._size)
        coming = position + velocity / slow
        place = ca.fmin(ca.fmax(place, coming - _GIVE), coming + _GIVE)
        wanted = slow * fast * (place - position) - (slow + fast) * velocity
        drift, matrix = self._system.affine(state)
        driven = self._system.driven
        return ca.solve(matrix[driven, :], wanted - (drift + now.filtered)[driven]), place

    def _guess(self, now: SimpleNamespace, applied: ca.SX) -> ca.SX:
        period = ca.SX(self._period)
        return predict(self._system, now.state, now.filtered, [applied], period)[0]

    def _coast(self, state: ca.SX, previous: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Dead reckoning: the torques add up to the arm's last momentum, and end at gravity."""
        body, (position, velocity) = self._arm.body, ca.vertsplit(state, self._size)
        braking = self._poles[0] * body.mass_matrix(position) @ velocity
        step, effort = self._period * self._limit("rate"), self._limit("effort")
        command = body.gravity_torque(position) - braking
        command = ca.fmin(ca.fmax(command, previous - step), previous + step)
        command = ca.if_else(
            is_finite(braking), ca.fmin(ca.fmax(command, -effort), effort), previous
        )
        return command, self._after(state, [command], ca.SX(1))

    def _after(self, state: ca.SX, commands: list[ca.SX], share: ca.SX) -> ca.SX:
        mean, seconds = sum(commands) / len(commands), share * len(commands) * self._period
        return predict(self._system, state, ca.SX(2 * self._size, 1), [mean], seconds)[0]


HOLDINGS = {"effort": TorqueHolding, "position": PositionHolding, "velocity": VelocityHolding}
