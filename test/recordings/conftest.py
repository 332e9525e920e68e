import pytest
from support.swings import write_config

from iidob_ros.recordings import Selection, read_recording
from iidob_ros.settings.files import load_settings
from iidob_ros.settings.model import build_model

SERVOS = {"model.interface": "position", "servo.bandwidth": 20.0, "limits.effort": None}
SERVOS |= dict.fromkeys(("disturbance.torque", "disturbance.bound", "disturbance.rate_bound"))


def reader(folder, values):
    settings = load_settings(write_config(folder / "arm.yaml", values))
    model = build_model(settings)

    def read(path, values=(), **flags):
        return read_recording(path, settings.changed(dict(values)), model, Selection(**flags))

    return read


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """A whole recording of the two-link arm, whose joints run from -2.5 to 2.5."""
    return reader(tmp_path_factory.mktemp("torques"), {})


@pytest.fixture(scope="session")
def read_servos(tmp_path_factory):
    """The same, for that arm behind position servos."""
    return reader(tmp_path_factory.mktemp("servos"), SERVOS)
