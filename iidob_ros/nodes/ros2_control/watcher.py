"""Finds the controller behind the command topic, and keeps up with its parameters and state."""

import time
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.msg import TransitionEvent
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from iidob_ros.hardware.controller import KEYS, Fit, judge_controller
from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode

try:
    from controller_manager_msgs.srv import ListControllers
except ImportError:  # It comes with ros2_control, but there is no wheel of it.
    ListControllers = None

_LOOK_PERIOD = 0.1
_ASK_PERIOD = 0.5
_LOST_AFTER = 2.0
# Seconds to wait for a service to be discovered, and for one that was discovered to answer.
_DISCOVERY, _ANSWER = 4.0, 10.0


class _Question:
    """A service that is asked without waiting, and asked again if the answer is lost."""

    def __init__(self, node: IidobNode, kind: Any, name: str, take: Callable[[Any], None]) -> None:
        self.client: Any = node.create_client(kind, name)
        self._take = take
        self._future: Any = None
        self._next = 0.0

    def ask(self, **fields: Any) -> None:
        if time.monotonic() >= self._next and self.client.service_is_ready():
            self.forget()
            self._future = self.client.call_async(self.client.srv_type.Request(**fields))
            self._next = time.monotonic() + _LOST_AFTER
            self._future.add_done_callback(self._answered)

    def forget(self) -> None:
        """An answer that is on its way no longer counts."""
        if self._future is not None and not self._future.done():
            self.client.remove_pending_request(self._future)
        self._future, self._next = None, 0.0

    def _answered(self, future: Any) -> None:
        if future is self._future:
            self._next = time.monotonic() + _ASK_PERIOD
            self._take(future.result())


class ControllerWatcher:
    """Calls ``changed`` whenever one of its attributes has.

    The state comes from the controller manager's list, and at once from the controller's own
    lifecycle events. Those need no messages of ros2_control's, but tell only of changes.

    Attributes:
        name: The controller's node; empty while nothing listens on the topic.
        fit: What its parameters say; None while they are being asked for.
        state: Its lifecycle state; empty if that is not known.
    """

    def __init__(self, node: IidobNode, kind: type, changed: Callable[[], None]) -> None:
        self._node, self._changed = node, changed
        self._topic, self._kind = node.topic_name(topics.COMMANDS), kind.__name__
        self.name = self.state = ""
        self.fit: Fit | None = None
        self._endpoints: list[bytes] = []
        self._questions: list[_Question] = []
        self._events: Any = None
        self._keys: list[str] | None = None
        self._found, self._answered, self._waits_for_state = 0.0, False, False
        node.runtime.every(_LOOK_PERIOD, self._look)

    @property
    def objection(self) -> str:
        """Why no command may be sent now; empty if one may."""
        if not self.name:
            return (
                f"Nothing listens for a {self._kind} on {self._topic}. Is the controller loaded, "
                "and are topics.commands and hardware.controller right?"
            )
        if self.fit is None or (self._waits_for_state and not self.state):
            return f"The bridge is still asking about {self.name}."
        if self.state not in ("", "active"):
            return self.fit.objection or f"The controller {self.name} is not active."
        return self.fit.objection

    def _look(self) -> None:
        before = self.name, self.fit, self._waits_for_state
        if (found := self._find()) != (self.name, self._endpoints):
            self._meet(*found)
        if self.name:
            self._ask()
        if (self.name, self.fit, self._waits_for_state) != before:
            self._changed()

    def _find(self) -> tuple[str, list[bytes]]:
        """The controller, and the ids of its subscriptions, which change when it is reloaded."""
        listeners: dict[str, list[bytes]] = {}
        for end in self._node.get_subscriptions_info_by_topic(self._topic):
            is_tool = end.node_name.startswith(("_", "recorder", "rosbag2"))
            if end.topic_type.endswith(self._kind) and not is_tool:
                name = f"{end.node_namespace.rstrip('/')}/{end.node_name}"
                listeners.setdefault(name, []).append(bytes(end.endpoint_gid))
        owner = self._topic.rpartition("/")[0]  # A controller's topics lie under its name.
        for name in (owner, self.name, *sorted(listeners, key=lambda n: "control" not in n)):
            if name in listeners:
                return name, sorted(listeners[name])
        return "", []

    def _meet(self, name: str, endpoints: list[bytes]) -> None:
        node = self._node
        for question in self._questions:
            question.forget()
            node.destroy_client(question.client)
        if self._events is not None:
            node.destroy_subscription(self._events)
        self.name, self._endpoints, self._questions, self._events = name, endpoints, [], None
        self.fit, self.state, self._keys = None, "", None
        self._found, self._answered = time.monotonic(), False
        if not name:
            return
        self._events = node.create_subscription(
            TransitionEvent, f"{name}/transition_event", self._on_event, 10
        )
        self._questions = [
            _Question(node, ListParameters, f"{name}/list_parameters", self._on_keys),
            _Question(node, GetParameters, f"{name}/get_parameters", self._on_values),
        ]
        if ListControllers is not None:
            service = f"{name.rpartition('/')[0]}/controller_manager/list_controllers"
            self._questions.append(_Question(node, ListControllers, service, self._on_list))

    def _ask(self) -> None:
        keys, values, *manager = self._questions
        if self._keys is None:
            keys.ask()
        elif not (self._answered and self._node.followed):  # Gains can change at run time.
            values.ask(names=self._keys)
        if self.fit is None and not self._is_awaited(keys):
            self._judge({})
        for question in manager:
            question.ask()
            self._waits_for_state = self._is_awaited(question) and not self.state

    def _is_awaited(self, question: _Question) -> bool:
        patience = _ANSWER if question.client.service_is_ready() else _DISCOVERY
        return time.monotonic() - self._found < patience

    def _judge(self, parameters: dict[str, Any]) -> None:
        joints = self._node.model.system.input_names
        self.fit = judge_controller(self._node.settings, joints, self.name, parameters)

    def _on_keys(self, response: ListParameters.Response) -> None:
        self._keys = [key for key in response.result.names if key.startswith(KEYS)]
        self._ask()

    def _on_values(self, response: GetParameters.Response) -> None:
        values = map(parameter_value_to_python, response.values)
        pairs = zip(self._keys or (), values, strict=False)
        before, self._answered = self.fit, True
        self._judge({key: value for key, value in pairs if value is not None})
        if self.fit != before:
            self._changed()

    def _on_list(self, response: Any) -> None:
        states = {controller.name: controller.state for controller in response.controller}
        self._take_state(states.get(self.name.rpartition("/")[2], self.state))

    def _on_event(self, event: TransitionEvent) -> None:
        for question in self._questions[2:]:
            question.forget()
        self._take_state(event.goal_state.label)

    def _take_state(self, state: str) -> None:
        if state != self.state:
            self.state = state
            self._changed()
