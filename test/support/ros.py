"""Real ROS processes for tests: on this machine only, in their own domain, with a time limit."""

import contextlib
import fcntl
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TIME_LIMIT = 90.0


@contextlib.contextmanager
def free_domain():
    """A domain id that no other test on this machine holds."""
    ids = list(range(20, 80))
    start = (os.getpid() + time.monotonic_ns()) % len(ids)
    for domain in ids[start:] + ids[:start]:
        path = Path(tempfile.gettempdir()) / f"iidob-test-domain-{os.getuid()}-{domain}"
        with path.open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise RuntimeError("Every test domain is taken.")


def domain_variables(domain):
    """What confines a ROS process to ``domain`` on this machine."""
    return {
        "ROS_DOMAIN_ID": str(domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
    }


def alive(pid):
    """Whether the process exists and is no zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Program:
    """A started command, with its output in a file. It is killed at the time limit."""

    def __init__(self, command, log, environment, cwd=None, limit=TIME_LIMIT):
        self._log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=environment,
                cwd=cwd,
                start_new_session=True,
            )
        self._timer = threading.Timer(limit, self.kill)
        self._timer.daemon = True
        self._timer.start()

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait(self):
        """The exit status."""
        return self.process.wait()

    def interrupt(self):
        """Press Ctrl-C, and return the exit status."""
        os.killpg(self.process.pid, signal.SIGINT)
        return self.wait()

    def nodes(self):
        """The id of each child process, by the name of its executable."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                parent = (folder / "stat").read_text().rpartition(")")[2].split()[1]
                words = (folder / "cmdline").read_text().split("\0")
                if int(parent) == self.process.pid and "--ros-args" in words:
                    name = re.search(r"iidob_ros(?:\.nodes\.|/)(\w+) ", " ".join(words))
                    found[name[1] if name else folder.name] = int(folder.name)
        return found

    def kill(self):
        self._timer.cancel()
        if self.process.poll() is None:
            for pid in [*self.nodes().values(), self.process.pid]:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            self.process.wait()


class Graph:
    """A domain of its own, the programs started in it, and a node of the test's (``graph.node``).

    Use it as ``with Graph(tmp_path) as graph``.
    """

    def __init__(self, folder):
        self.folder = Path(folder)
        self._cleanup = contextlib.ExitStack()
        self._programs = []
        self._node = None

    def __enter__(self):
        self.domain = self._cleanup.enter_context(free_domain())
        self.variables = {**domain_variables(self.domain), "ROS_LOG_DIR": str(self.folder / "log")}
        self.environment = {**os.environ, **self.variables}
        path = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.environment["PYTHONPATH"] = os.pathsep.join(path)
        return self

    def __exit__(self, *error):
        for program in self._programs:
            with contextlib.suppress(subprocess.TimeoutExpired):
                program.process.terminate()
                program.process.wait(10)
            program.kill()
            print(program.output)  # pytest shows it if the test failed.
        self._cleanup.close()

    def start(self, *command, cwd=None, environment=None, limit=TIME_LIMIT):
        """Start any command in this domain."""
        log = self.folder / f"output-{self.domain}-{len(self._programs)}.txt"
        environment = {**(environment or self.environment), **self.variables}
        self._programs.append(Program(command, log, environment, cwd or self.folder, limit))
        return self._programs[-1]

    def iidob(self, *arguments, **options):
        """Start ``iidob`` with ``arguments``."""
        return self.start(sys.executable, "-m", "iidob_ros", *arguments, **options)

    @property
    def node(self):
        if self._node is None:
            import rclpy
            from rclpy.executors import SingleThreadedExecutor

            patch = self._cleanup.enter_context(pytest.MonkeyPatch.context())
            for name, value in self.variables.items():
                patch.setenv(name, value)
            context = rclpy.Context()
            context.init(args=[], domain_id=self.domain)
            self._cleanup.callback(context.shutdown)
            self._node = rclpy.create_node("test", context=context)
            self._cleanup.callback(self._node.destroy_node)
            self.executor = SingleThreadedExecutor(context=context)
            self._cleanup.callback(self.executor.shutdown)
            self.executor.add_node(self._node)
        return self._node

    def listen(self, kind, topic, qos=1000):
        """A list that grows by each message of ``topic`` while the test spins."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def until(self, condition, limit=40.0, meanwhile=None):
        """Spin until ``condition()`` is true, and return it. Calls ``meanwhile`` every 20 ms."""
        deadline, due = time.monotonic() + limit, 0.0
        while not (result := condition()):
            assert time.monotonic() < deadline, f"Still waiting after {limit} s."
            if meanwhile and time.monotonic() >= due:
                due = time.monotonic() + 0.02
                meanwhile()
            if self._node is None:
                time.sleep(0.02)
            else:
                self.executor.spin_once(timeout_sec=0.02)
        return result

    def spin(self, seconds, meanwhile=None):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() >= end, seconds + 40, meanwhile)

    def call(self, kind, service, request):
        """The response of a service."""
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(request)
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def diagnostics(self):
        """A dict that holds the latest DiagnosticStatus of each name while the test spins."""
        from diagnostic_msgs.msg import DiagnosticArray

        latest = {}
        self.node.create_subscription(
            DiagnosticArray,
            "/diagnostics",
            lambda message: latest.update({status.name: status for status in message.status}),
            100,
        )
        return latest


def values(status):
    """The key-value pairs of a DiagnosticStatus."""
    return {pair.key: pair.value for pair in status.values}


def overrides(*pairs):
    """``KEY=VALUE`` pairs as arguments of ``iidob``."""
    return [word for pair in pairs for word in ("--set", pair)]
