"""What every node has: settings, the model, diagnostics and run-time gains."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile
from std_msgs.msg import Bool, String

from iidob_ros.core.errors import IidobError, SettingsError
from iidob_ros.core.samples.validation import JointStateLayout
from iidob_ros.models.model import Model
from iidob_ros.nodes.common import diagnostics, parameters, topics
from iidob_ros.nodes.common.backlog import take_backlog
from iidob_ros.nodes.common.runtime import Runtime
from iidob_ros.settings.declarations import PARAMETERS
from iidob_ros.settings.model import build_model
from iidob_ros.settings.run import is_lockstep, is_simulated, topic_names
from iidob_ros.settings.samples import message_layout
from iidob_ros.settings.stages import Stages

#: The seconds for which a node waits for the others to come up, before it misses them.
START_UP = 10.0

_LISTENER_PERIOD = 0.1
_SILENCE = 1.0
_TOLERATED_WHILE_DISARMED = 0.5


class Inspection:
    """A topic that is only looked at. Build its message only while ``wanted``."""

    def __init__(self, publisher: Any) -> None:
        self.publish: Callable[[Any], None] = publisher.publish
        self.wanted = False
        self.listeners: Callable[[], int] = publisher.get_subscription_count


class IidobNode(Node):
    """The base of all nodes.

    Args:
        gains: The group of parameters whose tunable members this node lets change.

    Attributes:
        input_topic: Where the samples come from; if set, silence on it is reported.
        inspected: Whether any topic from `inspection` is wanted.
        waited_for: Whether the samples' source waits for their answers, and may ask again.
        followed: Whether the plant applies the safe commands. Needs `watch_arming`.
    """

    input_topic = ""

    def __init__(self, name: str, runtime: Runtime, gains: str = "") -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.runtime = runtime
        self.settings = settings = parameters.take_settings(self, runtime.check)
        self._topic_names = topic_names(settings)
        tunable = [k for k, p in PARAMETERS.items() if p.tunable and k.split(".")[0] == gains]
        parameters.declare(self, settings, tunable)
        self.add_on_set_parameters_callback(self._tune)
        self.lockstep, self.followed = is_lockstep(settings), is_simulated(settings)
        self.waited_for = self.lockstep or bool(settings["bag.path"])
        # A played bag's stamps are old, or its /clock is too coarse to time a sample by.
        self._shadow = settings["plant.type"] == "none"
        played = settings["bag.path"] or (self._shadow and self.get_parameter("use_sim_time").value)
        self._timed = not (self.lockstep or played)
        tolerated = 0.0 if self._shadow else _TOLERATED_WHILE_DISARMED
        dated = self._timed and settings["hardware.check_stamps"]
        self.health = diagnostics.Health(self, settings.require("rate"), dated, tolerated)
        self.inspected = False
        self._inspections: list[Inspection] = []
        runtime.every(diagnostics.PERIOD, self._report)
        runtime.every(_LISTENER_PERIOD, self._find_listeners)

    @cached_property
    def model(self) -> Model:
        return build_model(self.settings)

    @cached_property
    def stages(self) -> Stages:
        return Stages(self.settings, self.model)

    @cached_property
    def layout(self) -> JointStateLayout:
        """How the model's state and input travel in a JointState."""
        return message_layout(self.model)

    @property
    def live(self) -> bool:
        """Whether the samples come from a plant that does not wait, so that old ones are useless.

        In shadow mode, stamps on another clock are taken to come from a bag.
        """
        return self._timed and not (self._shadow and self.health.other_clock)

    def topic_name(self, topic: str) -> str:
        """The full name of one of `topics`, after the settings, the namespace and remapping."""
        return str(self.resolve_topic_name(self._topic_names.get(topic, topic)))

    def publisher_count(self, topic: str) -> int:
        return int(self.count_publishers(self.topic_name(topic)))

    def advertise(self, kind: type, topic: str, qos: QoSProfile | int = topics.RELIABLE) -> Any:
        """A publisher on one of `topics`."""
        return self.create_publisher(kind, self._topic_names.get(topic, topic), qos)

    def subscribe(
        self,
        kind: type,
        topic: str,
        callback: Callable[[Any], None],
        qos: QoSProfile | int,
        *,
        raw: bool = False,
    ) -> Any:
        """A subscription to one of `topics`."""
        name = self._topic_names.get(topic, topic)
        return self.create_subscription(kind, name, callback, qos, raw=raw)

    def listen(
        self, kind: type, topic: str, callback: Callable[[bytes], None], qos: QoSProfile
    ) -> Any:
        """Subscribe to serialised messages, which `serialisation` reads."""
        return self.subscribe(kind, topic, callback, qos, raw=True)

    def listen_newest(
        self, kind: type, topic: str, callback: Callable[[bytes], None], qos: QoSProfile
    ) -> None:
        """As `listen`, for a message a sample. While `live`, a backlog gives only its newest."""

        def on_message(data: bytes) -> None:
            if self.live and (backlog := take_backlog(subscription)):
                self.health.skipped += len(backlog) if topic == self.input_topic else 0
                data = backlog[-1]
            callback(data)

        subscription = self.listen(kind, topic, on_message, qos)

    def lapse(self, kind: str, sentence: str, *, error: bool = False) -> None:
        """An assumption of the guarantee is false at this sample, as ``sentence`` says."""
        if self.followed:
            self.health.warn(kind, f"{sentence} The guarantee has lapsed.", error=error)
        else:
            self.health.note(kind, f"{sentence} The filter could not protect the robot now.")

    def inspection(self, kind: type, topic: str) -> Inspection:
        self._inspections.append(Inspection(self.advertise(kind, topic)))
        return self._inspections[-1]

    def publish_description(self) -> None:
        """For a node in a robot's place: publish the URDF, unless it came from a topic."""
        if (arm := self.model.arm) is not None and not self.settings["model.urdf_topic"]:
            publisher = self.advertise(String, topics.ROBOT_DESCRIPTION, topics.LATCHED)
            publisher.publish(String(data=arm.body.robot.text))

    def watch_arming(self) -> None:
        """On hardware, keep `followed` equal to what the bridge says."""
        if self.settings["plant.type"] == "hardware":
            self.subscribe(Bool, topics.ARMED, self._on_armed, topics.LATCHED)

    def expect_one_publisher(self, topic: str) -> None:
        """Report it if ``topic`` has more."""
        if self.publisher_count(topic) > 1:
            sentence = (
                f"{self.topic_name(topic)} has several publishers: a second run, or a bag played "
                "without --topics? Give each its own namespace or domain."
            )
            self.health.warn("second run", sentence, error=True)

    def diagnose(self) -> dict[str, object]:
        """This node's own values for /diagnostics. The place, too, for slow checks."""
        return {}

    def close(self) -> int | None:
        """Called once at the end, while publishing still works. May return an exit status."""
        self.health.log()
        return None

    def _on_armed(self, message: Bool) -> None:
        self.followed = message.data

    def _find_listeners(self) -> None:
        for inspection in self._inspections:
            inspection.wanted = inspection.listeners() > 0
        self.inspected = any(inspection.wanted for inspection in self._inspections)

    def _report(self) -> None:
        silence = self.health.silence
        # A simulated plant is silent while it starts and while it draws its plot.
        strict = self.health.samples and not is_simulated(self.settings)
        limit = _SILENCE if strict else START_UP
        if self.input_topic and not self.health.busy and silence > limit:
            topic = self.topic_name(self.input_topic)
            self.health.warn("silence", f"No usable sample on {topic} for {silence:.0f} s.")
        if self.input_topic not in ("", topics.JOINT_STATES):  # A gripper may share that one.
            self.expect_one_publisher(self.input_topic)
        self.health.report(self.diagnose())

    def _tune(self, changes: list[Parameter]) -> SetParametersResult:
        values = {
            change.name: change.value for change in changes if parameters.is_ours(change.name)
        }
        try:
            if any(change.name == "use_sim_time" for change in changes):
                raise SettingsError("use_sim_time cannot change at run time. Restart with it.")
            slow = [key for key in values if not key.startswith("controller.")]
            if slow and self.followed and self.settings["plant.type"] == "hardware":
                raise SettingsError(f"Checking {slow[0]} would hold up the loop. Disarm first.")
            self.stages.tune(values)
        except IidobError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = self.stages.settings
        return SetParametersResult(successful=True)
