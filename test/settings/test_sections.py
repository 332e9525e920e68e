"""Parameter files with sections for single nodes, for other packages and for several robots."""

import pytest
import yaml

from iidob_ros import IidobError, Stages, load_settings
from iidob_ros.settings.declarations import PARAMETERS


@pytest.fixture
def read(tmp_path):
    def read(*sections, namespace=None):
        document = {name: {"ros__parameters": values} for name, values in sections}
        (tmp_path / "config.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
        return load_settings(tmp_path / "config.yaml", namespace=namespace).given

    return read


def test_sections_that_agree_are_merged(read):
    own = ("/left/estimator", {"rate": 50.0, "start": [1], "observer.c": 2})
    assert read(("/**", {"rate": 50, "start": 1}), own) == {
        "rate": 50,
        "start": (1,),
        "observer.c": 2,
    }


@pytest.mark.parametrize(
    ("node", "key"),
    [
        ("nominal_controller", "controller.alpha1"),
        ("/**/estimator", "observer.max_bandwidth"),
        ("/arm/safety_filter", "safety.return_speed"),
        ("plant", "plant.mass_scale"),
        ("bridge", "hardware.timeout"),
    ],
)
def test_a_nodes_own_section_overrides_the_general_one_in_either_order(read, node, key):
    general, own = ("/**", {key: 1}), (node, {key: 2})
    assert read(general, own) == read(own, general) == {key: 2}


@pytest.mark.parametrize(
    ("node", "key"),
    [
        ("estimator", "observer.gamma"),
        ("safety_filter", "disturbance.bound"),
        ("bridge", "limits.effort"),
        ("plant", "plant.delay"),
    ],
)
def test_a_shared_value_cannot_differ(read, node, key):
    with pytest.raises(IidobError, match=f"{key} is both 1 and 0.5.*'/{node}'.*must agree"):
        read(("/**", {key: 1}), (node, {key: 0.5}))


def test_a_value_in_the_section_of_a_node_that_does_not_use_it_is_pointed_out(read, caplog):
    given = read(("/**", {"controller.alpha1": 1}), ("estimator", {"controller.alpha1": 2}))
    assert given == {"controller.alpha1": 1}
    assert "only the nominal_controller node uses it" in caplog.text


@pytest.mark.parametrize(
    "name",
    [
        *("controller_manager", "/**/robot_state_publisher", "joint_state_broadcaster", "planner"),
        *("position_controller", "arm_controller", "state_estimator", "laser_filter", "/camera/**"),
    ],
)
def test_other_packages_sections_are_let_through(read, name):
    values = {"update_rate": 100, "gains": {"a": {"p": 1}}, "unset": None}
    values |= {} if name.endswith("*") else {"rate": 7, "limits.lower": 0}
    assert read(("/**", {"rate": 50}), (name, values)) == {"rate": 50}


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("saftey_filter", {"rate": 50}, "Did you mean 'safety_filter'"),
        ("/arm/SafetyFilter", {"rate": 50}, "Did you mean 'safety_filter'"),
        ("safety_filter_node", {"rate": 50}, "Did you mean 'safety_filter'"),
        ("brigde", {"x": 1}, "Did you mean 'bridge'"),
        ("iidob", {"rate": 50, "limits": {"lower": 0, "uper": 1}}, "'iidob'.*our limits.lower"),
        ("/left/**", {"limits": {"lowr": 0}}, "Did you mean 'limits.lower'"),
    ],
)
def test_a_near_miss_is_caught(read, name, values, cause):
    with pytest.raises(IidobError, match=cause):
        read(("/**", {"rate": 50}), (name, values))


def test_a_file_for_other_packages_only_is_no_config(read):
    with pytest.raises(IidobError, match=r"no section for our nodes.*/controller_manager"):
        read(("controller_manager", {"update_rate": 100}))


def test_the_namespace_chooses_among_several_robots(read):
    sections = [("/**", {"duration": 3}), ("/left/**", {"rate": 1}), ("/right/plant", {"rate": 2})]
    assert read(*sections, namespace="left") == {"duration": 3, "rate": 1}
    assert read(*sections, namespace="/right") == {"duration": 3, "rate": 2}
    for namespace in (None, "/", "/lefty"):
        with pytest.raises(IidobError, match="needs the run's namespace"):
            read(*sections, namespace=namespace)


def test_another_robots_section_never_overrides(read):
    key = "hardware.robot_adds_gravity"
    sections = [("/**", {key: False}), ("/left/bridge", {key: True})]
    assert read(*sections, namespace="/left") == {key: True}
    with pytest.raises(IidobError, match="another namespace than this run's, '/right'"):
        read(*sections, namespace="/right")
    assert read(sections[1], namespace="/") == {key: True}


@pytest.mark.parametrize("config", ["planar", "manipulator"])
def test_dumps_of_every_parameter_load_again(read, tmp_path, config):
    settings = load_settings(config)
    listed = {key: settings[key] for key in PARAMETERS if "*" not in key} | {"use_sim_time": False}

    def dump(changes):
        return {k: list(v) if isinstance(v, tuple) else v for k, v in (listed | changes).items()}

    tuned = {"controller.alpha1": 30.0}
    read(("/logger", dump({})), ("/nominal_controller", dump(tuned)), ("/estimator", dump({})))
    again, expected = load_settings(tmp_path / "config.yaml"), settings.changed(tuned)
    assert all(again[key] == expected[key] for key in listed if key in PARAMETERS)
    assert Stages(again).controller.gains.alpha1 == 30


def test_no_parameter_is_also_a_group_which_ros2_param_dump_could_not_nest():
    assert [key for key in PARAMETERS if any(k.startswith(f"{key}.") for k in PARAMETERS)] == []
