"""What the model, the stages and the bridge's checks need of one kind of command."""

from collections.abc import Collection, Mapping
from typing import Any, Protocol

from iidob_ros.core.disturbance import DisturbanceBounds
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import ObserverGains, TrackingGains
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import TrackingController
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.model import Model


class Builder(Protocol):
    """Builds from the settings. ``lower`` and ``upper`` limit the positions, then the velocities.

    Attributes:
        body_defaults: Values for the keys of the rigid body that the settings leave unset.
        filter_type: The class of the safety filter.
        predicted_delay: The seconds by which the stages take each command to be on its way.
    """

    body_defaults: Mapping[str, Any]
    filter_type: type[SafetyFilter]
    predicted_delay: float

    def refuse_idle_keys(self) -> None:
        """A limit or bound that would do nothing must not pass for protection."""

    def refuse_tuning(self, keys: Collection[str]) -> None:
        """Raise a `SettingsError` if one of these tunable keys must stay as it is."""

    def arm(self, body: RigidBody, link: str, lower: Vector, upper: Vector) -> Arm: ...

    def limits(self, body: RigidBody, lower: Vector, upper: Vector) -> InputLimits: ...

    def barrier_limits(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The limits that are barriers, with infinity for those that bind the command instead."""

    def bounds(self, model: Model) -> DisturbanceBounds: ...

    def observer(self, model: Model, sampling: Sampling, gains: ObserverGains) -> Observer: ...

    def controller(
        self, observer: Observer, gains: TrackingGains, model: Model
    ) -> TrackingController: ...

    def command_braking(self, model: Model) -> Vector:
        """The deceleration of each joint that the limits on the command leave to plan with."""

    def hardware_problems(self, model: Model | None) -> list[str]:
        """A sentence for each setting that hardware cannot run with."""

    def hardware_warnings(self, model: Model) -> list[str]:
        """A sentence for each setting that should not go unnoticed on hardware."""

    def left_behind(self) -> str:
        """What the arm is left with once the bridge is gone, whether it ended or died."""
