"""Pushes from a CSV file."""

import numpy as np
import pytest

from iidob_ros import IidobError, load_settings
from iidob_ros.settings.model import build_model
from iidob_ros.simulation.push import build_push

ROWS = "time (s),tau_ext0,tau_ext1\n5.0,1,10\n5.1,3,10\n5.1,99,99\n5.3,1,14\n"


def pushes(tmp_path, text, *overrides):
    (tmp_path / "p.csv").write_text(text)
    given = ["plant.push.direction=0", f"plant.push.recording={tmp_path / 'p.csv'}", *overrides]
    settings = load_settings("manipulator", given)
    return build_push(settings, build_model(settings))


def test_rows_are_joined_scaled_freed_of_their_offset_and_repeated(tmp_path):
    push = pushes(tmp_path, ROWS, "plant.push.scale=[1, -1]")
    found = push(np.array([[0], [0.05], [0.2], [0.4], [0.6]]))
    assert not found[:, :6].any()
    assert found[:, 6:] == pytest.approx(np.array([[0, 0], [1, 0], [1, -2], [0, -2], [2, 0]]))


def test_a_spreadsheets_file_with_other_columns_and_its_offset_kept(tmp_path):
    text = "Time (ms);f1;f2\n0;0,5;1\n100;1,5;1\n"
    push = pushes(tmp_path, text, "plant.push.columns=f{n}", "plant.push.remove_median=false")
    assert push(np.array([[0.05]]))[0, 6:] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ROWS.replace("tau_ext1", "other"), "no column 'tau_ext1' for plant.push.columns"),
        (ROWS.replace("3,10", ",10"), "line 3: a push is missing"),
        (ROWS.replace(" (s)", ""), "unit. Give it in the header"),
        (ROWS + "5.2,0,0\n", "line 6: the time goes back"),
    ],
)
def test_a_bad_file_is_refused_with_the_place(tmp_path, text, words):
    with pytest.raises(IidobError, match=words):
        pushes(tmp_path, text)
