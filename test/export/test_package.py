"""What `iidob export` refuses, and what it does to a folder that has files."""

import pytest
from support.exports import CONFIGS, built, needs_cmake

from iidob_ros import load_settings
from iidob_ros.cli.main import main
from iidob_ros.core.errors import SettingsError
from iidob_ros.export.package import MANIFEST, package_files, write_package


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"barriers.ball.velocity": [0.1, 0, 0]}, "'ball' has a velocity"),
        ({"barriers.ball.timeout": 0.5}, "'ball' is one whose place is reported"),
        ({"obstacles.capacity": 2, "obstacles.timeout": 0.5}, "obstacles.capacity"),
        ({"limits.upper": 143.0}, "`iidob check` fails this config.*degrees"),
    ],
)
def test_a_config_that_the_library_cannot_protect_is_refused_by_name(values, cause):
    with pytest.raises(SettingsError, match=cause):
        package_files(CONFIGS["position"]().changed(values), "arm")


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["planar"], "Only an arm"), (["manipulator", "--name", "a) b("], "--name must be")],
)
def test_a_refusal_writes_nothing(tmp_path, capsys, words, cause):
    assert main(["export", *words, "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_an_earlier_export_is_replaced_but_nothing_of_the_users_is(tmp_path):
    write_package({"old/a.c": b"1", "controllers.yaml": b"1"}, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    write_package(second := {"b.c": b"2", "controllers.yaml": b"2"}, tmp_path)
    files = {path.name for path in tmp_path.rglob("*") if path.is_file()}
    assert files == {*second, "notes.txt", MANIFEST}

    (tmp_path / "controllers.yaml").write_text("tuned")
    for files in (second, {"b.c": b"3", "notes.txt": b""}):
        with pytest.raises(SettingsError, match=r"would be lost: .*controllers\.yaml"):
            write_package(files, tmp_path)
    assert (tmp_path / "b.c").read_text() == "2"
    write_package(second, tmp_path, force=True)
    assert (tmp_path / "controllers.yaml").read_text() == "2"


@pytest.mark.slow
@needs_cmake
def test_the_package_records_its_config():
    recorded = load_settings(str(built("effort") / "ws/src/iidob_filter/config.yaml"))
    assert recorded.given == {"format_version": 1} | CONFIGS["effort"]().given
