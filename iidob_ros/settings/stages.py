"""Build the method's stages from the settings. Each is built when first asked for."""

import logging
import math
from dataclasses import fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from iidob_ros.core.errors import SettingsError
from iidob_ros.core.estimation.disturbance_filter import DisturbanceFilter
from iidob_ros.core.estimation.observer import Observer
from iidob_ros.core.gains import (
    BarrierGains,
    FilterGains,
    ObserverGains,
    TrackingGains,
)
from iidob_ros.core.safety.relative_degree import DegreeTest
from iidob_ros.core.safety.safety_filter import SafetyFilter
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.core.system import Vector
from iidob_ros.core.tracking import TrackingController
from iidob_ros.models.dynamics.braking import Braking, BrakingTest, barrier_rates
from iidob_ros.models.model import Model
from iidob_ros.settings.interfaces import builder_for
from iidob_ros.settings.model import build_model, noise_bounds
from iidob_ros.settings.values import Settings, declaration

Gains = TypeVar("Gains", ObserverGains, FilterGains, BarrierGains, TrackingGains)

# Braking at B takes a jerk of up to 4/27 lambda_0 B, so this leaves over half of the jerk spare.
_BRAKING_PER_JERK = 3.0


def gains_from(settings: Settings, kind: type[Gains], group: str) -> Gains:
    """The gains whose fields are the parameters ``<group>.<field>``."""
    return kind(**{field.name: settings[f"{group}.{field.name}"] for field in fields(kind)})


class Stages:
    """The observer, the disturbance filter, the nominal controller and the safety filter."""

    def __init__(self, settings: Settings, model: Model | None = None) -> None:
        self.settings = settings
        self.model = model or build_model(settings)
        self._builder = builder_for(settings)
        self.sampling = Sampling(
            settings.require("rate"),
            self._builder.predicted_delay,
            settings["sensor.jitter"],
            noise_bounds(settings, self.model, "sensor"),
        )
        self.bounds = self._builder.bounds(self.model)

    @cached_property
    def observer(self) -> Observer:
        gains = gains_from(self.settings, ObserverGains, "observer")
        return self._builder.observer(self.model, self.sampling, gains)

    @cached_property
    def disturbance_filter(self) -> DisturbanceFilter:
        return DisturbanceFilter(self.observer, gains_from(self.settings, FilterGains, "filter"))

    @cached_property
    def controller(self) -> TrackingController:
        gains = gains_from(self.settings, TrackingGains, "controller")
        return self._builder.controller(self.observer, gains, self.model)

    @cached_property
    def safety_filter(self) -> SafetyFilter:
        settings, model = self.settings, self.model
        return self._builder.filter_type(
            self.disturbance_filter,
            model.barriers,
            gains_from(settings, BarrierGains, "safety"),
            method=settings["safety.method"],
            margin=settings["safety.margin"],
            limits=model.limits,
            braking_rate=self._braking_rates(),
            solver=settings["safety.solver"],
            weighted=settings["safety.cost"] == "motion",
            contact=settings["safety.cost"] == "contact",
            use_estimate=settings["safety.use_estimate"],
            start=model.start,
        )

    @cached_property
    def degrees(self) -> set[int]:
        """The relative degrees among the barriers."""
        test = DegreeTest(self.model.system)
        return {int(degree) for barrier in self.model.barriers for degree in test.members(barrier)}

    @cached_property
    def braking(self) -> Braking | None:
        """What the motors can do; None unless the model is an arm with an effort limit."""
        model = self.model
        if model.torque_arm is None or np.isinf(model.limits.effort).all():
            return None
        return BrakingTest(model, model.torque_arm, self.bounds).braking()

    @property
    def derived_braking_rates(self) -> Vector:
        """B for each joint of an arm: what the motors can give, and can build up to in time."""
        system, braking = self.model.system, self.braking
        rates = self._builder.command_braking(self.model)
        if braking is not None:
            rates = braking.rate * braking.multiples
        if (jerk := self.model.limits.jerk(system)) is not None:
            rates = np.minimum(rates, _BRAKING_PER_JERK * jerk / self.settings["safety.lambdas"][0])
        return rates

    def tune(self, values: dict[str, Any]) -> None:
        """Change tunable parameters in the stages built so far: all of them, or, on an error, none.

        The checks run on fresh stages and take a while, so keep this out of the control loop.
        """
        self.apply(self.validate(values))

    def validate(self, values: dict[str, Any]) -> Settings:
        """The settings with ``values``, if every stage could be built from them."""
        for key in values:
            if not declaration(key).tunable:
                raise SettingsError(f"{key} is not safe to change at run time. Restart with it.")
        self._builder.refuse_tuning(values)
        changed = self.settings.changed(values)
        if not all(key.startswith("controller.") for key in values):
            trial = Stages(changed, self.model)
            trial.braking = self.braking
            _ = trial.safety_filter
        return changed

    def apply(self, settings: Settings) -> None:
        """Put validated settings into the stages built so far."""
        groups: list[tuple[str, Any, str]] = [
            ("observer", ObserverGains, "observer"),
            ("controller", TrackingGains, "controller"),
            ("safety_filter", BarrierGains, "safety"),
        ]
        for name, kind, group in groups:
            stage, gains = vars(self).get(name), gains_from(settings, kind, group)
            if stage is not None and stage.gains != gains:
                stage.tune(gains)
        self.settings = settings

    def _braking_rates(self) -> ArrayLike:
        rate, model = self.settings["safety.braking_rate"], self.model
        if model.arm is None:
            return rate or math.inf
        if rate is None and self.braking is not None and not self.braking.enough:
            logging.getLogger("iidob_ros").warning(
                "The motors may be unable to brake, so the barriers may not hold. "
                "`iidob check` says what to change."
            )
        rates = self.derived_braking_rates if rate is None else np.full(len(model.arm.joints), rate)
        return math.inf if np.isinf(rates).all() else barrier_rates(model, model.arm, rates)
