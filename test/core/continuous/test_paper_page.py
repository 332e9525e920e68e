"""The commands and the example of docs/margin.md."""

import math
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/margin.md").read_text(encoding="utf-8")


def test_the_example_runs_up_to_its_wall(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    (tmp_path / "example.py").write_text(code)
    run = runpy.run_path(str(tmp_path / "example.py"))["run"]
    # The margin at rest, worked by hand.
    omega, slope = (36 + 4 + 16) / 200, (400 - 9.81 * math.cos(0.43)) ** 2 + 40**2
    margin = (2 * 401 / (2 * 159.1) + omega + (slope / (4 * 89.8 - 40) + omega) / 20) / 400
    assert run.barriers.min() == pytest.approx(margin, rel=0.01)


def test_one_command_draws_the_pages_figures_and_replaces_none_unasked(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    command = [sys.executable, ROOT / "examples/paper_figures.py", tmp_path]
    subprocess.run(command, check=True, timeout=300)
    names = re.findall(r"images/(paper_\w+\.png)", PAGE)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(names)
    assert all(imread(tmp_path / name)[..., :3].std() > 0.05 for name in names)

    (tmp_path / names[0]).write_text("mine")
    again = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert again.returncode == 2
    assert "--force" in again.stderr
    assert (tmp_path / names[0]).read_text() == "mine"
