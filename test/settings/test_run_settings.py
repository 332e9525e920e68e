"""What the settings imply for a run."""

import pytest

from iidob_ros.core.errors import SettingsError
from iidob_ros.settings.run import allowed_latency, list_nodes, nominal_timeout, topic_names
from iidob_ros.settings.values import Settings


def test_the_controllers_topic_follows_the_interface_unless_it_is_named():
    settings = Settings({"model.interface": "velocity"})
    assert topic_names(settings)["commands"] == "velocity_controller/commands"
    assert topic_names(settings.changed({"topics.commands": "/arm/in"}))["commands"] == "/arm/in"


@pytest.mark.parametrize("name", ["", "joint states", "arm//states", "7dof/states", "states/"])
def test_a_bad_topic_name_is_refused_before_any_node_starts(name):
    with pytest.raises(SettingsError, match=r"topics\.joint_states is .* no topic name"):
        list_nodes(Settings({"topics.joint_states": name}))


def test_the_nominal_command_cannot_take_the_safe_ones_topic():
    with pytest.raises(SettingsError, match="are both 'safe_command'"):
        topic_names(Settings({"topics.nominal_command": "safe_command"}))


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_a_policy_at_10_hz_may_lose_a_message(interface):
    assert nominal_timeout(Settings({"model.interface": interface})) > 0.2


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"plant.type": "hardware"}, 0.026),
        ({"run.clock": "wall"}, 0.031),  # Three periods are assumed, and the plant takes one.
        ({"run.clock": "lockstep"}, 0.021),
    ],
)
def test_the_latency_budget(changes, expected):
    timing = {"rate": 100, "sensor.delay": 0.025, "sensor.jitter": 0.001, "plant.delay": 0.01}
    assert allowed_latency(Settings(timing | changes)) == pytest.approx(expected)
