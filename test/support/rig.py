"""The test driver, and what a user does to the nodes that run it."""

import bisect
import json
import os
import sys
import time

import numpy as np
from support.ros import ROOT, TIME_LIMIT
from support.two_link import gravity, mass

from iidob_ros.bringup.transport import hardware_environment
from iidob_ros.settings.files import dump_settings, load_settings

TIMEOUT = 0.5
#: For the scheduler and the way to the driver. Under the timeout, so that twice that would fail.
SLACK = 0.3
#: Slow enough that a process which is held up for a few tenths of a second does no harm.
GENTLE = {
    "rate": 50.0,
    "hardware.timeout": TIMEOUT,
    "sensor.delay": 0.02,
    "sensor.jitter": 0.01,
    "limits.lower": [-1.0, -0.8],
    "limits.upper": [0.9, 1.0],
    "limits.velocity": 4.0,
    "limits.effort_rate": 400.0,
    "disturbance.rate_bound": 4.0,
    "observer.max_bandwidth": 10.0,
    "safety.lambdas": [3.0, 10.0],
    "controller.alpha1": 3.0,
    "controller.alpha2": 3.0,
}
LOOP = ("estimator", "disturbance_filter", "nominal_controller", "safety_filter")


class Rig:
    """Starts the driver with ``options``, for ``settings`` or the shipped ones, changed."""

    def __init__(self, graph, changes, *options, limit=TIME_LIMIT, settings=None):
        self.graph, self._limit = graph, limit
        self.settings = (settings or load_settings("hardware")).changed(changes)
        self.config = graph.folder / "config.yaml"
        self.config.write_text(dump_settings(self.settings))
        self._adds_gravity = "adds_gravity" in options
        self._events = {kind: [] for kind in ("state", "effort", "command", "armed", "order")}
        self._read, self._targets = 0, None
        self._write_order("")
        (graph.folder / "driver.jsonl").touch()
        path = os.pathsep.join([str(ROOT / "test"), graph.environment["PYTHONPATH"]])
        words = ["-m", "support.driver", graph.folder, self.settings["rate"], *options]
        environment = {**graph.environment, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
        graph.start(sys.executable, *words, environment=environment, limit=limit)

    def run(self, *arguments):
        return self.graph.iidob("run", self.config, *arguments, limit=self._limit)

    def start_node(self, name, *more):
        """One node without a supervisor, so that it can be killed and started again alone."""
        words = ["-m", f"iidob_ros.nodes.{name}", "--ros-args", "--params-file", self.config]
        environment = {**self.graph.environment, **hardware_environment()}
        command = [sys.executable, *words, *more]
        return self.graph.start(*command, environment=environment, limit=self._limit)

    def _noted(self, kind):
        with (self.graph.folder / "driver.jsonl").open("rb") as log:
            log.seek(self._read)
            text, newline, _ = log.read().rpartition(b"\n")
        self._read += len(text + newline)
        for name, *event in map(json.loads, text.splitlines()):
            self._events[name].append(event)
        return self._events[kind]

    def events(self, kind, since=0.0):
        """The times and the values of what the driver has noted."""
        noted = self._noted(kind)
        chosen = noted[bisect.bisect_left(noted, since, key=lambda event: event[0]) :]
        return np.array([event[0] for event in chosen]), np.array([event[1] for event in chosen])

    @property
    def armed(self):
        return bool(self.events("armed")[1][-1:].any())

    @property
    def state(self):
        return np.array(self._noted("state")[-1][1])

    def order(self, word):
        """Tell the driver what to do, and return when it began."""
        since = time.monotonic()
        self._write_order(word)
        self.graph.until(lambda: len(self.events("order", since)[0]))
        return self.events("order", since)[0][0]

    def request(self, armed):
        from std_srvs.srv import SetBool

        return self.graph.call(SetBool, "bridge/arm", SetBool.Request(data=armed))

    def until_answer(self, words):
        """Ask to arm until the answer has ``words``, and return it."""
        deadline = time.monotonic() + 60
        while words not in (answer := self.request(True)).message:
            assert time.monotonic() < deadline, answer.message
            self.graph.spin(0.15)
        return answer

    def arm(self):
        assert self.until_answer("Armed.").success
        self.graph.until(lambda: self.armed)

    def arm_for_longer_than_the_timeout(self):
        """A node that has just started may pause once, which rightly disarms the bridge."""
        for _ in range(3):
            self.arm()
            self.graph.spin(TIMEOUT + 0.1)
            if self.armed:
                return
        raise AssertionError("The bridge does not stay armed.")

    def go_to(self, pose):
        """Send the nominal controller to ``pose``, and return once the arm is on its way."""
        from sensor_msgs.msg import JointState

        if self._targets is None:
            self._targets = self.graph.node.create_publisher(JointState, "reference", 10)
        target, start = JointState(name=["joint1", "joint2"], position=pose), self.state[:2]
        self.graph.until(
            lambda: np.abs(self.state[:2] - start).max() > 0.05 or not self.armed,
            meanwhile=lambda: self._targets.publish(target),
        )

    def fallback_time(self, since):
        """Seconds from ``since`` until the driver heard of the disarming.

        The bridge says so after it has sent the first fallback command.
        """
        self.graph.until(lambda: not self.events("armed", since)[1].all())
        times, armed = self.events("armed", since)
        return times[~armed][0] - since

    def is_damped_gravity(self, when, command):
        """Whether ``command`` is G - k M q' for some k >= 0, at a state shortly before ``when``."""
        times, states = self.events("state", when - 3)
        for state in states[times <= when][::-1]:
            rest = command - (not self._adds_gravity) * gravity(state[:2])
            momentum = mass(state[:2]) @ state[2:]
            gain = -rest @ momentum / (momentum @ momentum)
            if -1e-6 <= gain <= 20.001 and np.allclose(rest, -gain * momentum, rtol=0, atol=1e-9):
                return True
        return False

    def until_fallback(self, since):
        """Wait for ten commands in a row that are the fallback."""

        def arrived():
            times, commands = self.events("command", since)
            last = zip(times[-10:], commands[-10:], strict=True)
            return len(times) >= 10 and all(self.is_damped_gravity(*event) for event in last)

        self.graph.until(arrived, limit=10)

    def assert_commands_within_limits(self):
        _, commands = self.events("command")
        assert commands.shape[1:] == (2,) and len(commands) > 20
        assert np.isfinite(commands).all()
        assert (np.abs(commands) <= self.settings["limits.effort"]).all()
        step = self.settings["limits.effort_rate"][0] / self.settings["rate"]
        assert np.abs(np.diff(commands, axis=0)).max() <= step + 1e-9

    def _write_order(self, word):
        (draft := self.graph.folder / "order.new").write_text(word)
        draft.replace(self.graph.folder / "order")
