"""What is believed of an arm before its recording is seen, and what is physically possible."""

import numpy as np

from iidob_ros.calibration.effort.fit import Prior
from iidob_ros.calibration.effort.regressor import Parameters, Regressor
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.settings.values import Settings

#: The setting of each parameter that has one.
KEYS = {
    "mass_factors": "model.mass_factors",
    "inertia_factors": "model.inertia_factors",
    "payload_mass": "model.payload.mass",
    "payload_centre": "model.payload.centre",
    "rotor_inertia": "model.rotor_inertia",
    "damping": "model.damping",
    "friction": "model.friction",
    "offset": "model.offset",
    "delay": "sensor.delay",
}

_LEAST_MASS_FACTOR = 0.1


def build_prior(settings: Settings, arm: Arm, data: Regressor) -> Prior:
    """The settings' own model, with deviations in proportion to the arm's size and its torques."""
    body, n = arm.body, len(arm.joints)
    ones, one, three = np.ones(n), np.ones(1), np.ones(3)
    mean = Parameters(
        mass_factors=body.mass_factors,
        inertia_factors=body.inertia_factors,
        payload_mass=settings["model.payload.mass"] * one,
        payload_centre=settings.vector("model.payload.centre", 3),
        rotor_inertia=body.rotor_inertia,
        damping=body.damping,
        friction=body.friction,
        offset=body.offset,
        gain=ones,
        delay=0 * one,
    )
    loads = np.abs(data.columns[:, :, : 2 * n].sum(axis=2)).max(axis=0)
    torque = np.where(np.isfinite(body.effort_limit), body.effort_limit, 2 * loads.max())
    torque = np.minimum(torque, 20 * loads.max())  # some URDFs give any large number
    mass = sum(part.mass for parts in body.link_inertias for part in parts.values())
    reach = body.reach(arm.link)
    deviation = Parameters(
        mass_factors=np.append(0.1 * ones[1:], 0.3),  # tools are changed
        inertia_factors=0.5 * ones,  # URDFs often have these wrong
        payload_mass=0.3 * mass * one,
        payload_centre=0.15 * reach * three,
        rotor_inertia=0.03 * torque,
        damping=0.1 * torque,
        friction=0.1 * torque,
        offset=0.02 * torque,
        gain=0 * ones,
        delay=0.01 * one,
    )
    unbounded = np.full(len(mean.flat()), np.inf)
    lower, upper = mean.like(-unbounded), mean.like(unbounded)
    lower.mass_factors[:] = np.minimum(_LEAST_MASS_FACTOR, mean.mass_factors)
    lower.inertia_factors[:] = np.minimum(_LEAST_MASS_FACTOR, mean.inertia_factors)
    for never_negative in (lower.payload_mass, lower.rotor_inertia, lower.damping, lower.friction):
        never_negative[:] = 0
    lower.payload_centre[:] = mean.payload_centre - reach / 2
    upper.payload_centre[:] = mean.payload_centre + reach / 2
    lower.delay[:] = -settings["sensor.delay"]
    return Prior(mean, deviation, lower, upper)
