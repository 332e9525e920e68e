"""Arms with a real arm's faults, in MuJoCo, built without any of this package's code.

A twin has rotor inertia, dry friction, wrong masses, a lagging drive, a delay and Gaussian noise,
and a person pushes it. It has no joint stops, so a crossing shows. elastic_twin.py adds gears that
are springs. The URDFs are those of example-robot-data.
"""

from collections import deque
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import numpy as np
from scipy.signal import butter, sosfiltfilt

ROBOTS = "cmeel.prefix/share/example-robot-data/robots"
REACH = 0.6  # the limits under test lie this far either side of an arm's home
FREQUENCIES = np.array([0.9, 1.3, 1.7, 1.1, 2.1, 1.5, 2.5])  # rad/s, of each joint's wandering
SIDES = np.array([1, -1, -1, 1, 1, -1, 1])  # the limit on which each joint leans first


@dataclass(frozen=True, eq=False)
class Arm:
    """A make of arm. Each array has a number for each joint, in SI units.

    Attributes:
        stiffness, damping: Of its user's impedance controller.
        rotor, friction, viscous, gear_stiffness: What is usual for it, and no URDF says.
        push: The hardest that a person pushes its tool, in newtons.
    """

    file: str
    joints: tuple
    period: float
    home: np.ndarray
    effort: np.ndarray
    stiffness: np.ndarray
    damping: np.ndarray
    rotor: np.ndarray
    friction: np.ndarray
    viscous: np.ndarray
    gear_stiffness: np.ndarray
    push: float

    @property
    def urdf(self):
        return Path(metadata.distribution("example-robot-data").locate_file(ROBOTS)) / self.file

    def spec(self):
        """The URDF's links and masses for MuJoCo, with all other joints fixed."""
        root = ElementTree.parse(self.urdf).getroot()
        for link in root.iter("link"):
            for shape in link.findall("visual") + link.findall("collision"):
                link.remove(shape)
        for joint in root.findall("joint"):
            if joint.get("name") not in self.joints:
                joint.set("type", "fixed")
        spec = mujoco.MjSpec.from_string(ElementTree.tostring(root, encoding="unicode"))
        for joint in spec.joints:
            joint.limited = mujoco.mjtLimited.mjLIMITED_FALSE
        return spec

    def lean(self, t, sides=SIDES, beyond=0.15):
        """Every joint goes past one limit, stays, and goes past the other; 8 s a round."""
        swing = min(max(3 * np.sin(2 * np.pi * t / 8), -1), 1)
        return self.home + sides[: len(self.home)] * (REACH + beyond) * swing

    def wander(self, t):
        """A harmless motion, well inside the limits."""
        angles = FREQUENCIES[: len(self.home)] * t
        return self.home + 0.3 * np.sin(angles) + 0.04 * np.sin(5.3 * angles)

    def explore(self, t):
        """What a user would record before protecting the arm."""
        angles = FREQUENCIES[: len(self.home)] * t
        return self.home + min(t / 2, 1) * (0.45 * np.sin(angles) + 0.08 * np.sin(3.1 * angles))


PANDA = Arm(
    file="panda_description/urdf/panda.urdf",
    joints=tuple(f"panda_joint{n}" for n in range(1, 8)),
    period=0.001,
    home=np.array([0.0, -0.2, 0.0, -1.9, 0.0, 1.8, 0.8]),
    effort=np.array([87.0, 87, 87, 87, 12, 12, 12]),
    stiffness=np.array([300.0, 300, 300, 300, 60, 40, 20]),
    damping=np.array([30.0, 30, 25, 25, 5, 4, 2.5]),
    rotor=np.array([0.2, 0.2, 0.2, 0.2, 0.075, 0.075, 0.075]),
    friction=np.array([1.1, 1.1, 1.1, 1.1, 0.7, 0.4, 0.25]),
    viscous=np.full(7, 0.2),
    gear_stiffness=np.array([14e3, 14e3, 14e3, 14e3, 9e3, 9e3, 9e3]),
    push=25.0,
)
UR10 = Arm(
    file="ur_description/urdf/ur10_robot.urdf",
    joints=tuple(
        f"{name}_joint"
        for name in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
    ),
    period=0.002,
    home=np.array([0.0, -1.3, 1.4, -1.6, -1.5, 0.0]),
    effort=np.array([330.0, 330, 150, 54, 54, 54]),
    stiffness=np.array([2000.0, 2000, 1000, 200, 200, 200]),
    damping=np.array([200.0, 200, 90, 14, 14, 14]),
    rotor=np.array([2.0, 2.0, 1.0, 0.3, 0.3, 0.3]),
    friction=np.array([8.0, 8, 5, 1.5, 1.5, 1.5]),
    viscous=np.array([4.0, 4, 2, 0.5, 0.5, 0.5]),
    gear_stiffness=np.array([100e3, 100e3, 50e3, 15e3, 15e3, 15e3]),
    push=60.0,
)
ARMS = {"panda": PANDA, "ur10": UR10}


def pushes(seed, arm=PANDA, seconds=17.0):
    """t -> the joint torques of a person who shoves the tool, again and again.

    A shove lasts about half a second, comes from roughly above or below, and one comes about each
    second, as on a real Panda that was recorded while a person pushed it.
    """
    random, model = np.random.default_rng([seed, 1]), arm.spec().compile()
    data, jacobian = mujoco.MjData(model), np.zeros((3, model.nv))
    data.qpos[:] = arm.home
    mujoco.mj_forward(model, data)
    mujoco.mj_jacBodyCom(model, data, jacobian, None, model.jnt_bodyid[-1])
    time, start = np.arange(0, seconds, arm.period), 2.5
    force = np.zeros((len(time), 3))
    while start < seconds - 2:
        length, direction = random.uniform(0.4, 0.7), random.uniform(-0.2, 0.2, 3)
        direction[2] = random.choice([-1, 1])
        peak = arm.push * random.uniform(0.7, 1) * direction / np.linalg.norm(direction)
        force += np.outer(np.sin(np.pi * np.clip((time - start) / length, 0, 1)) ** 2, peak)
        start += length + random.uniform(0.2, 0.5)
    table = force @ jacobian
    return lambda t: table[round(t / arm.period) % len(table)]


@dataclass(frozen=True)
class Faults:
    """``rotor``, ``friction`` and ``viscous`` are factors on the arm's: one, or one a joint."""

    seed: int = 0
    mass_error: float = 0.05
    rotor: float = 1.0
    friction: float = 1.0
    viscous: float = 1.0
    lag: float = 0.002
    delay: int = 2  # periods
    noise: float = 0.002
    offset: float = 0.0  # the drive adds this to each command, and the effort shows it
    link_side_sensor: bool = False  # effort is measured after the friction, as on a Franka or iiwa


class Twin:
    """An arm with rigid gears.

    Attributes:
        position, velocity: The truth about its links.
        torque: What its motors give at present.
    """

    SUBSTEP = 0.0005

    def __init__(self, faults, push=lambda t: 0.0, arm=PANDA):
        self.faults, self.push, self.arm = faults, push, arm
        self.random, n = np.random.default_rng(faults.seed), len(arm.joints)
        self._believed = arm.spec().compile()
        self._still = mujoco.MjData(self._believed)
        spec = arm.spec()
        for name in self._add_motors(spec):
            motor = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT, actearly=True)
            motor.dyntype, motor.dynprm[0] = mujoco.mjtDyn.mjDYN_FILTEREXACT, max(faults.lag, 1e-9)
        self.model = model = spec.compile()
        links = slice(self._believed.nbody)
        model.body_mass[links] *= 1 + faults.mass_error * self.random.uniform(-1, 1, links.stop)
        self._motors = motors = slice(model.nv - n, model.nv)
        model.dof_armature[motors] = arm.rotor * faults.rotor
        model.dof_frictionloss[motors] = arm.friction * faults.friction
        model.dof_damping[motors] = arm.viscous * faults.viscous
        model.opt.timestep, self._substeps = self.SUBSTEP, round(arm.period / self.SUBSTEP)
        self.data = data = mujoco.MjData(model)
        self.position, self.velocity, self.torque = data.qpos[:n], data.qvel[:n], data.act
        self._asked, self._pushed = data.ctrl, data.qfrc_applied[:n]
        self.position[:], self.torque[:] = arm.home, self.gravity(arm.home)
        self._queue = deque([self.torque.copy()] * faults.delay)

    def _add_motors(self, spec):
        """The names of the joints that the motors turn."""
        return self.arm.joints

    def pick_up(self, mass):
        """Add ``mass`` kilograms to the last link."""
        self.model.body_mass[self.model.jnt_bodyid[len(self.position) - 1]] += mass

    def gravity(self, q):
        """What the URDF says, which is all that a controller knows."""
        self._still.qpos[:], torque = q, np.empty(len(q))
        mujoco.mj_kinematics(self._believed, self._still)
        mujoco.mj_comPos(self._believed, self._still)
        mujoco.mj_rne(self._believed, self._still, 0, torque)
        return torque

    def _sensed(self):
        effort = self.torque
        if self.faults.link_side_sensor:
            effort = effort + self.data.qfrc_constraint + self.data.qfrc_passive
        return self.position, self.velocity, effort

    def measure(self):
        """Positions, velocities and efforts, as its driver reports them."""
        q, v, effort = self._sensed()
        noise = self.faults.noise * self.random.standard_normal((3, len(q)))
        return q + noise[0] / 100, v + noise[1], effort + 10 * noise[2]

    def step(self, command):
        """Take a command, and move on by one period."""
        self._queue.append(self._limited(command))
        self._asked[:] = self._queue.popleft() + self.faults.offset
        self._pushed[:] = self.push(self.data.time)
        mujoco.mj_step(self.model, self.data, self._substeps)

    def impedance(self, q, v, goal):
        """An ordinary user's controller, which knows nothing of limits."""
        arm = self.arm
        return self._limited(arm.stiffness * (goal - q) - arm.damping * v + self.gravity(q))

    def _limited(self, torque):
        return np.minimum(np.maximum(torque, -self.arm.effort), self.arm.effort)


def drive(twin, protect, seconds=24.0, goal=None):
    """Lean on the limits through ``protect(q, v, effort, nominal) -> command``; the figures.

    A command of None ends the run.
    """
    arm, rows = twin.arm, []
    goal, time = goal or arm.lean, np.arange(round(seconds / arm.period)) * arm.period
    for t in time.tolist():
        (q, v, effort), wish = twin.measure(), goal(t)
        command = protect(q, v, effort, twin.impedance(q, v, wish))
        if command is None:
            break
        rows.append(np.array([twin.position, twin.velocity, command, wish]))
        twin.step(command)
    q, v, u, wishes = np.moveaxis(np.array(rows), 1, 0)
    gap, steps = REACH - abs(q - arm.home), np.diff(u, axis=0, prepend=u[:1])
    resting = ((time % 4 > 1.8) & (time % 4 < 3.4))[: len(rows)]
    figures = {
        "least": gap.min(),
        "strayed": abs(q - np.clip(wishes, arm.home - REACH, arm.home + REACH)).max(),
        "speed": abs(v).max(),
        "slew": abs(steps).max() / arm.period,
    }
    if not resting.any():
        return figures | dict.fromkeys(("lost", "buzz", "shake"), np.nan)
    shaking = sosfiltfilt(butter(4, (8, 80), "bandpass", fs=1 / arm.period, output="sos"), u, 0)
    return figures | {
        "lost": gap[resting].mean(axis=0).max(),
        "buzz": np.sqrt((steps[resting] ** 2).mean(axis=0)).max(),
        "shake": np.sqrt((shaking[resting] ** 2).mean(axis=0)).max(),
    }


def record(twin, seconds=30.0):
    """Rows for `save` of the twin under its own controller, while it moves about and is pushed."""
    arm, rows = twin.arm, []
    for t in (np.arange(round(seconds / arm.period)) * arm.period).tolist():
        q, v, effort = twin.measure()
        command = twin.impedance(q, v, arm.explore(t))
        rows.append(np.concatenate([[t], q, v, effort, command]))
        twin.step(command)
    return np.array(rows)


def save(path, rows):
    joints = range(len(rows[0]) // 4)
    names = ["time"] + [f"{kind}{i}" for kind in ("q", "dq", "tau", "command") for i in joints]
    np.savetxt(path, rows, "%.9g", delimiter=",", header=",".join(names), comments="")


SERVOS = {
    "soft": (PANDA.stiffness, PANDA.damping),
    "stiff": (10 * PANDA.stiffness, 3.5 * PANDA.damping),
}
SERVO_PERIOD = 0.004


def serve(twin, gains, protect, goal, seconds):
    """The twin behind its own position servo, commanded at 250 Hz with 8 ms of delay.

    ``protect(q, v, applied, wish) -> command``. Returns rows for `save`, and the true positions.
    """
    (kp, kd), applied, rows, truth = gains, twin.arm.home, [], []
    queue = deque([applied] * 2)
    for t in (np.arange(round(seconds / SERVO_PERIOD)) * SERVO_PERIOD).tolist():
        q, v, effort = twin.measure()
        queue.append(np.array(protect(q, v, applied, goal(t))))
        applied = queue.popleft()
        rows.append([t, *q, *v, *effort, *queue[-1]])
        for _ in range(round(SERVO_PERIOD / twin.arm.period)):
            q, v = twin.position, twin.velocity
            twin.step(kp * (applied - q) - kd * v + twin.gravity(q))
            truth.append(twin.position.copy())
    return np.array(rows), np.array(truth)


def dive(t):
    """A Panda's tool is sent 0.18 m through a floor that lies 0.15 m below it, again and again."""
    return PANDA.home + np.array([0.5, 0.45, 0, -0.25, 0, 0, 0]) * np.clip(
        2 * np.sin(1.5 * t), 0, 1
    )
