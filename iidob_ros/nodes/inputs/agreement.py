"""Whether the estimator and the safety filter were started with the same assumptions."""

import json

from std_msgs.msg import String

from iidob_ros.nodes.common import topics
from iidob_ros.nodes.common.base import IidobNode
from iidob_ros.settings.declarations import PARAMETERS
from iidob_ros.settings.values import Settings

_SHARED = ("rate", "model.", "servo.", "disturbance.", "sensor.delay", "sensor.jitter")
_OF_ONE_HOST = ("model.urdf", "model.factory", "model.package")


def _assumptions(settings: Settings) -> dict[str, str]:
    keys = [*(key for key in PARAMETERS if "*" not in key), *settings.given]
    return {
        key: str(settings[key])
        for key in keys
        if (key.startswith(_SHARED) or (key.startswith("sensor.") and key.endswith("_noise")))
        and not key.startswith(_OF_ONE_HOST)
    }


def announce_assumptions(node: IidobNode) -> None:
    """For the estimator."""
    text = json.dumps(_assumptions(node.settings))
    node.advertise(String, topics.ASSUMPTIONS, topics.LATCHED).publish(String(data=text))


class Agreement:
    """For the safety filter, whose margins rest on the estimator's error bound.

    Attributes:
        problem: The first setting in which the two differ, as a sentence; empty if none does.
    """

    def __init__(self, node: IidobNode) -> None:
        self._ours, self.problem = _assumptions(node.settings), ""
        node.subscribe(String, topics.ASSUMPTIONS, self._compare, topics.LATCHED)

    def _compare(self, message: String) -> None:
        try:
            theirs = dict(json.loads(message.data))
        except (ValueError, TypeError):
            return
        sentences = (
            f"{key} is {theirs.get(key)} in the estimator, but {self._ours.get(key)} in the safety "
            "filter. Restart them with one config."
            for key in {**self._ours, **theirs}
            if theirs.get(key) != self._ours.get(key)
        )
        self.problem = next(sentences, "")
