"""The twin with what a geared arm adds: springs between rotor and link, and a filtered velocity.

A harmonic drive and its torque sensor are a spring of some 10,000 N m/rad, so the arm resonates at
tens of hertz. Friction and the drive's torque act on the rotor, and pushes on the link. It can
stand wherever twin.py takes a Twin.
"""

from dataclasses import dataclass

import mujoco
import numpy as np
from twin import PANDA, Faults, Twin

LEAST_LINK_INERTIA = 0.002  # kg m^2, added to each link: the output side of its gear


@dataclass(frozen=True)
class Gears:
    stiffness: float = 1.0  # a factor on the arm's
    damping_ratio: float = 0.1
    link_side_encoder: bool = True  # or else the rotor's angle is reported
    velocity_cutoff: float = 100.0  # Hz, first order; inf for none


class ElasticTwin(Twin):
    SUBSTEP = 0.00025

    def __init__(self, faults, push=lambda t: 0.0, gears=None, arm=PANDA):
        self.gears = gears = gears or Gears()
        super().__init__(faults, push, arm)
        model, data, n = self.model, self.data, len(arm.joints)
        model.dof_armature[:n], model.dof_frictionloss[:n] = LEAST_LINK_INERTIA, 0
        model.dof_damping[:n] = 0
        model.dof_solref[:], model.dof_solimp[:, :2] = (2 * self.SUBSTEP, 1), 0.999  # rotors stick
        mujoco.mj_setConst(model, mujoco.MjData(model))
        mujoco.mj_forward(model, data)
        links, stiffness = np.empty((2 * n, 2 * n)), gears.stiffness * arm.gear_stiffness
        for unit, column in zip(np.eye(2 * n), links, strict=True):
            mujoco.mj_mulM(model, data, column, unit)
        reduced = 1 / (1 / np.diag(links)).reshape(2, n).sum(axis=0)
        model.tendon_stiffness[:] = stiffness
        model.tendon_damping[:] = 2 * gears.damping_ratio * np.sqrt(stiffness * reduced)
        data.qpos[n:] = arm.home + data.qfrc_bias[:n] / stiffness
        mujoco.mj_forward(model, data)
        side = slice(n) if gears.link_side_encoder else self._motors
        self._angle, self._speed, self._smoothed = data.qpos[side], data.qvel[side], np.zeros(n)
        self._effort = data.qfrc_passive[:n] if faults.link_side_sensor else self.torque
        self._share = 1 - np.exp(-2 * np.pi * gears.velocity_cutoff * arm.period)

    def _add_motors(self, spec):
        """A rotor for each joint, whose inertia is all armature, tied to it by a spring."""
        names = [f"{joint}_rotor" for joint in self.arm.joints]
        for joint, name in zip(self.arm.joints, names, strict=True):
            body = spec.worldbody.add_body(mass=1e-9, inertia=[1e-9] * 3, explicitinertial=True)
            body.add_joint(name=name, axis=[0, 0, 1])
            gear = spec.add_tendon(springlength=[0, 0])
            gear.wrap_joint(name, 1)
            gear.wrap_joint(joint, -1)
        return names

    def _sensed(self):
        return self._angle, self._smoothed, self._effort

    def step(self, command):
        super().step(command)
        self._smoothed += self._share * (self._speed - self._smoothed)


def draw(seed, arm=PANDA):
    """The faults and gears of one arm of many. Odd seeds report the rotor's angle."""
    random = np.random.default_rng(seed)
    rotor, stiffness = random.uniform(1, 3), random.uniform(0.5, 1.5)
    delay = int(random.integers(0, 1 + round(0.003 / arm.period)))
    gears = Gears(
        stiffness, random.uniform(0.03, 0.15), seed % 2 == 0, random.choice([50.0, 100.0, np.inf])
    )
    return Faults(seed=seed, rotor=rotor, delay=delay), gears
