"""The exported library against `Shield`, and on its own in front of plants that it did not make."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from support.exports import CONFIGS, ODD_NAME, Library, built, needs_cmake, run
from support.servos import HobbyServos

from iidob_ros import Shield, Status
from iidob_ros.core.safety.status import STATUSES
from iidob_ros.export.samples import wild_samples

pytestmark = [pytest.mark.slow, needs_cmake]

BAD_STATE, BAD_NOMINAL = -1, -2
NAN = np.full(2, np.nan)


class Plant:
    """The two-link arm, behind servos or with its own torques, and with a steady load."""

    def __init__(self, name, shield):
        self._period, self._model = shield.period, shield.stages.model
        self._servos = None if name == "effort" else HobbyServos(name)
        self.position, self.velocity, self._on_the_way = np.zeros(2), np.zeros(2), []
        self.load = np.array([1.0, -0.5])

    def wish(self, target):
        state = np.append(self.position, 0 * self.velocity)
        if self._servos is None:
            pull = [200, 60] * (target - self.position) - [30, 8] * self.velocity
            return self._model.holding_command(state) + pull
        return target if self._model.interface.is_position else 5 * (target - self.position)

    def step(self, command):
        if self._servos is not None:
            self._servos.step(command, self._period)
            moved = self._servos.reading - self.position
            self.position, self.velocity = self._servos.reading, moved / self._period
            return
        self._on_the_way = [*(self._on_the_way or [command] * 2), command]
        drift, matrix = self._model.system.affine(np.append(self.position, self.velocity))
        push = self._on_the_way.pop(0) + self.load
        change = self._period * (drift.full().ravel() + matrix.full() @ push)[2:]
        self.position = self.position + self._period * (self.velocity + change / 2)
        self.velocity = self.velocity + change


def both(shield, library, position, nominal, velocity, dt):
    """Python's command, once the library has given the same."""
    command = shield.step(position, nominal, velocity, dt=dt)
    np.testing.assert_allclose(library.step(position, nominal, velocity, dt), command, 0, 1e-6)
    assert STATUSES[library.status] is shield.decision.status
    return command


@pytest.mark.parametrize("name", CONFIGS)
def test_from_wild_states_the_commands_are_shields(name):
    shield, library = Shield(CONFIGS[name]().changed({"safety.solver": "daqp"})), Library(name)
    statuses = Counter()
    for dt, position, velocity, nominal in wild_samples(shield, 170):
        if not dt:
            shield.reset()
            library.call("reset")
        both(shield, library, position, nominal, velocity, dt)
        decision, estimate = shield.decision, shield.estimate
        statuses[decision.status] += 1
        least = decision.barriers.argmin()
        assert library.least_barrier()[1] == decision.barriers[least]
        assert (
            decision.barriers[decision.names.index(library.least_barrier()[0])]
            == (decision.barriers[least])
        )
        flags = decision.outside, estimate.size_ratio > 1, estimate.rate_ratio > 1, estimate.ringing
        assert library.call("flags") == np.dot(flags, [1, 2, 4, 8])
    assert statuses[Status.FILTERED] > 200
    assert statuses[Status.INFEASIBLE] > 20 or not shield.stages.model.interface.is_torque


@pytest.mark.parametrize("name", ["effort", "position", "velocity"])
def test_in_closed_loop_with_lost_samples_and_shoves_the_commands_are_shields(name):
    shield, library, random = Shield(CONFIGS[name]()), Library(name), np.random.default_rng(0)
    plant, statuses = Plant(name, shield), Counter()
    for index in range(2500):
        if index % 100 == 0:
            target = random.uniform(-2, 2, 2)
        if index % 40 == 0:
            shove = random.normal(0, 0.3, 2) * (name != "effort")
        dt = shield.period * random.choice([1, 1.1, 0.9, 9], p=[0.9, 0.035, 0.035, 0.03])
        dt = 10.0 if index == 2300 else dt  # which restarts the observer
        velocity = None if index % 400 > 390 else plant.velocity
        plant.step(both(shield, library, plant.position + shove, plant.wish(target), velocity, dt))
        statuses[shield.decision.status] += 1
    assert statuses[Status.FILTERED] > 500 and statuses[Status.INFEASIBLE] > 5


def test_it_protects_a_twin_that_dives_into_the_tabletop_and_is_pushed():
    twin = pytest.importorskip("twin")
    library, arm = Library("tabletop"), twin.PANDA
    shield, plant = Shield(CONFIGS["tabletop"]()), twin.Twin(twin.Faults(), twin.pushes(0))
    safety, least = shield.stages.safety_filter, []
    dive = np.array([0.3, 1.2, 0, 0.3, 0, 0, 0])
    for index in range(3000):
        position, velocity, _ = plant.measure()
        goal = arm.home + dive * min(index / 1500, 1)
        nominal = plant.impedance(position, velocity, goal)
        plant.step(command := library.step(position, nominal, velocity))
        np.testing.assert_allclose(shield.step(position, nominal, velocity), command, 0, 1e-6)
        if index % 100 == 0:
            truth = np.append(plant.position, plant.velocity)
            least.append(safety.evaluate_at(truth, settled=False).values.min())
    assert safety.evaluate_at([*goal, *0 * goal]).values.min() < -0.05
    assert 0 < min(least) < 0.04


@pytest.mark.parametrize("name", ["effort", "position", "velocity"])
@pytest.mark.parametrize("lost", ["nominal", "velocities", "dt", "positions"])
def test_on_bad_input_it_brakes_within_its_limits_and_then_goes_on(name, lost):
    shield, library = Shield(CONFIGS[name]()), Library(name)
    plant, period, commands = Plant(name, shield), shield.period, []
    if blind := name == "effort" and lost == "positions":
        plant.load = 0.0  # Without positions it ends at gravity, and opposes no load.

    def drive(seconds, target, **bad):
        for _ in range(round(seconds / period)):
            given = {"positions": plant.position, "velocities": plant.velocity}
            commands.append(library.step(**given | {"nominal": plant.wish(target)} | bad))
            plant.step(commands[-1])
        return plant.position

    moving = drive(0.2, np.array([0.0, -0.9]))
    assert plant.velocity[1] < -0.4
    bad = {lost: -1.0 if lost == "dt" else NAN}
    stopped = drive(0.15 if blind else 0.6, np.zeros(2), **bad)
    assert np.abs(stopped - moving).max() < 0.45 and np.abs(plant.velocity).max() < 0.16
    assert np.abs(drive(0.1 if blind else 1, np.zeros(2), **bad) - stopped).max() < 0.01
    assert library.status == (BAD_NOMINAL if lost == "nominal" else BAD_STATE)
    assert drive(1.5, np.zeros(2)) == pytest.approx([0, 0], abs=0.03)
    assert library.status in (0, 1)
    order, limit = {"effort": (1, 3000), "position": (2, 10), "velocity": (1, 10)}[name]
    assert np.abs(np.diff(commands, order, axis=0)).max() <= limit * period**order * 1.001


def test_it_takes_over_from_a_command_and_knows_the_arm():
    library, pose, last = Library("effort"), np.array([0.3, -0.4]), np.array([-20.0, 9.0])
    assert library.c.iidob_joint_name(1).decode() == ODD_NAME
    assert library.c.iidob_joint_name(2) is None
    library.call("take_over", last)
    np.testing.assert_array_equal(library.step(NAN, last), last)
    assert np.abs(library.step(pose, [50.0, -20.0], 0 * pose) - last).max() <= 3000 / 500 + 1e-9

    gravity, arm = np.zeros(2), Shield(CONFIGS["effort"]()).stages.model.arm
    library.call("gravity", pose, gravity)
    np.testing.assert_allclose(gravity, arm.system.holding_input([*pose, 0, 0]))


def test_the_estimate_is_the_load_in_newton_metres():
    library, plant = Library("effort"), Plant("effort", Shield(CONFIGS["effort"]()))
    for _ in range(300):
        plant.step(library.step(plant.position, None, plant.velocity))
    load, bound = np.zeros((2, 2))
    library.call("estimate", load, bound)
    assert load == pytest.approx([1, -0.5], abs=0.01) and (bound > 0.01).all()


def test_under_the_sanitizers_it_is_clean_and_a_step_allocates_nothing(tmp_path):
    package, flags = built("effort") / "ws/src/iidob_filter", "-fsanitize=address,undefined"
    options = f"-DCMAKE_C_FLAGS={flags} -fno-sanitize-recover=all", "-DCMAKE_BUILD_TYPE=None"
    run("cmake", "-S", package, "-B", tmp_path, *options)
    run("cmake", "--build", tmp_path)
    assert "Passed" in run(tmp_path / "self_test")

    wraps = [f"-Wl,--wrap={name}" for name in ("malloc", "calloc", "realloc", "free")]
    options = "-Wall", "-Wextra", "-Werror", flags, f"-I{package}/include", *wraps
    libraries = tmp_path / "libiidob_filter_static.a", package / "daqp/libdaqpstat.a", "-lm"
    source, program = Path(__file__).with_name("abuse.c"), tmp_path / "abuse"
    run("cc", *options, source, *libraries, "-o", program)
    first, later, *troubles = map(int, re.findall(r"\d+", run(program)))
    assert first > 2 and later == 0 and min(troubles) > 50


def test_it_calls_nothing_that_locks_or_does_io_and_shows_only_its_own_names():
    symbols = run("nm", "-D", built("effort") / "build/libiidob_filter.so")
    assert not re.search(r" U (pthread|sem_|f?open|f?read|f?write|f?put|.*printf|.*sleep)", symbols)
    header = (built("effort") / "ws/src/iidob_filter/include/iidob_filter.h").read_text()
    assert set(re.findall(r" T (\w+)", symbols)) == set(re.findall(r"(iidob_\w+)\(", header))


def test_the_self_test_fails_on_a_command_that_is_a_little_off(tmp_path):
    folder = built("effort")
    samples = np.loadtxt(folder / "ws/src/iidob_filter/self_test/samples.txt")
    samples[77, -2] += 3e-6
    np.savetxt(tmp_path / "samples.txt", samples)
    with pytest.raises(AssertionError, match="Sample 78 is the first to differ"):
        run(folder / "build/self_test", tmp_path / "samples.txt")


@pytest.mark.parametrize(
    ("flag", "complaint"),
    [("-fsingle-precision-constant", "FAILED"), ("-ffast-math", "cannot tell when a number")],
)
def test_a_wrong_compiler_flag_shows(tmp_path, flag, complaint):
    options = f"-DCMAKE_C_FLAGS={flag}", "-DCMAKE_BUILD_TYPE=None", "-GUnix Makefiles"
    run("cmake", "-S", built("effort") / "ws/src/iidob_filter", "-B", tmp_path, *options)
    target = "src/filter.c.o" if flag == "-ffast-math" else "self_test"
    with pytest.raises(AssertionError, match=complaint):
        run("cmake", "--build", tmp_path, "--target", target)
        run(tmp_path / "self_test")
