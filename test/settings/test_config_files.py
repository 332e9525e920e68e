"""Config files as people write and save them."""

import math
from pathlib import Path

import pytest
import yaml

from iidob_ros import IidobError, Stages, load_settings
from iidob_ros.settings.declarations import PARAMETERS
from iidob_ros.settings.files import MAX_BYTES, dump_settings
from iidob_ros.settings.text import table

ROOT = Path(__file__).parents[2]
HEAD = "/**:\n  ros__parameters:\n"


@pytest.fixture
def read(tmp_path):
    def read(content, *overrides):
        path = tmp_path / "config.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, overrides)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_encodings_and_line_ends(read, encoding):
    text = (ROOT / "config/planar.yaml").read_text() + "# ω₀\n"
    assert read(text.replace("\n", "\r\n").encode(encoding)).given == load_settings("planar").given


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1252", "Â… µs ±2°"), ("cp1251", "предел"), ("shift_jis", "表示ソ"), ("gbk", "关节限位")],
)
def test_comments_in_a_legacy_code_page(read, encoding, words):
    text = f"# {words}\n{HEAD}    rate: 50  # {words} duration: 3\n    duration: 2\n"
    assert read(text.encode(encoding)).given == {"rate": 50, "duration": 2}


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("    duration:\u00a02", "no-break space"),
        ("\u00a0\u00a0\u00a0\u00a0duration: 2", "no-break space"),
        ("    disturbance.link: tip\u00a0# the tool", "no-break space"),
        ("    dura\u200btion: 2", "zero width space"),
        ("    model.joints: [\u201ca\u201d, b]", "left double quotation mark"),
        ("    limits.lower: [\u22121.5]", "minus sign"),
        ("    duration\uff1a 2", "fullwidth colon"),
    ],
)
def test_a_pasted_character_is_named_with_its_line(read, line, name):
    harmless = '    model.urdf: "Ana\u2019s arm.urdf"  # \u00b1\u00a02\n'
    assert read(HEAD + harmless)["model.urdf"].endswith("s arm.urdf")
    with pytest.raises(IidobError, match=f"line 4, column \\d+, has a {name}"):
        read(f"{HEAD}{harmless}{line}\n    rate: 5\n")
    with pytest.raises(IidobError, match="--set 2, column 14, has a minus sign"):
        read(HEAD + harmless, "rate=5", "limits.lower=\u22121")


def test_numbers_as_people_write_them(read):
    body = (
        "    rate: 050\n    observer.eta: 1e-3\n    limits: {lower: [1, 1.5, -.inf], effort: 40}\n"
    )
    given = {"rate": 50, "observer.eta": 0.001, "limits.lower": (1, 1.5, -math.inf)}
    assert read(HEAD + body).given == given | {"limits.effort": (40,)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "    observer: {etta: 1}", "'observer.etta'. Did you mean 'observer.eta'"),
        (
            "estimater:\n  ros__parameters: {rate: 5}",
            "no node 'estimater'. Did you mean 'estimator'",
        ),
        ("/**:\n  ros_parameters: {rate: 5}", "ros__parameters"),
        (HEAD + "    rate: 5\n  filter.t1: 5", "'/\\*\\*.filter.t1' is not under"),
        ("", "no ROS parameter file"),
        (HEAD + "    rate: 5\n    rate: 6", "line 4: 'rate' is given twice"),
        (HEAD + "    rate: 5\nplant:\n  ros__parameters: {rate: 6}", "rate is both 5 and 6"),
        (HEAD + "    rate:", "rate has no value"),
        (HEAD + "    rate: 0,5", "rate must be a number, but is '0,5'"),
        (HEAD + "    rate: 1:30", "rate must be a number"),
        (HEAD + "    rate: true", "rate must be a number"),
        (HEAD + "    rate: .nan", "rate must be finite"),
        (HEAD + "    observer.eta: -1", "observer.eta must be > 0, but is -1"),
        (HEAD + "    start: [{a: 1}]", "start must be a number or a list"),
        (HEAD + "    safety.margin: traked", "Did you mean 'tracked'"),
        (HEAD + "    format_version: 2\n    new: 1", "format_version 2.*Upgrade"),
        (HEAD + "\trate: 5", "not valid YAML.*line 3"),
        (HEAD + "    rate: !!python/object/apply:os.getpid []", "not valid YAML"),
        (HEAD + "    start: &a [1]\n    limits.lower: *a", "alias"),
        (HEAD.encode() + b"    # \xb5s\n    disturbance.link: '# \xe4'", "line 4 is not utf-8"),
        (HEAD.encode() + b"    rate: 5\n\xa0\xa0\xa0\xa0duration: 2", "line 4 is not utf-8"),
        ("[" * 17 + "]" * 17, "nested deeper than the limit of 16"),
        ("[" * 100_000, "nested deeper|nesting depth"),
        ("#" * (MAX_BYTES + 1), "larger than the limit"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_a_bad_file_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(IidobError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("disturbance.bound=", "disturbance.bound is not set"),
        ("limits.lower=[1,2,3]", "limits.lower has 3 numbers; give 1 or 2"),
        ("limits.upper=-2", "lower limit of 'x1', -1, is not below its upper, -2"),
        ("limits.velocity=2", "limits.velocity is for URDF arms"),
        ("sensor.delay=0.9", "at most 100 can be predicted"),
        ("rate", "KEY=VALUE"),
    ],
)
def test_values_that_do_not_fit_the_model(override, cause):
    with pytest.raises(IidobError, match=cause):
        Stages(load_settings("planar", [override]))


def test_safety_limits_have_no_defaults():
    with pytest.raises(IidobError, match="no barrier"):
        _ = Stages(load_settings("planar", ["limits.lower=", "limits.upper="])).safety_filter


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def other(): pass", "has no function 'build'"),
        ("def build():\n    1 / 0", "line 2: ZeroDivisionError"),
        ("def build(): return 3", "must return a System and a list of Barriers"),
    ],
)
def test_a_broken_model_file(read, tmp_path, source, cause):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(IidobError, match=cause):
        Stages(read(HEAD + "    model: {type: python, factory: 'mine.py:build'}"))


def test_written_settings_read_back_the_same(read):
    settings = load_settings("manipulator", ["disturbance.link=1e3", "model.locked.no=1e-7"])
    assert read(dump_settings(settings)).given == settings.given


def test_run_time_changes_are_validated_and_all_or_nothing():
    stages = Stages(load_settings("manipulator"))
    controller = stages.controller
    stages.tune({"controller.alpha1": 10})
    for values, cause in [
        ({"controller.alpha1": 20, "safety.lambdas": 5}, "not safe to change"),
        ({"controller.alpha1": 20, "observer.max_bandwidth": 50}, "voids"),
        ({"controller.alpha1": -1}, "must be > 0"),
    ]:
        with pytest.raises(IidobError, match=cause):
            stages.tune(values)
    assert controller.gains.alpha1 == stages.settings["controller.alpha1"] == 10


@pytest.mark.parametrize(
    "path", [*ROOT.glob("config/*.yaml"), *ROOT.glob("examples/*.yaml")], ids=str
)
def test_shipped_lists_have_one_plain_type_as_rcl_needs(path):
    pending = [yaml.safe_load(path.read_text())]
    while pending:
        if isinstance(value := pending.pop(), dict):
            pending += value.values()
        elif isinstance(value, list):
            assert {type(item) for item in value} in ({float}, {str})


def test_every_default_is_valid_and_the_page_is_current():
    for name, parameter in PARAMETERS.items():
        if parameter.default is not None:
            assert parameter.read(name, parameter.default) == parameter.default
    assert (ROOT / "docs/parameters.md").read_text().endswith(table.tables()), "run `make docs`"
