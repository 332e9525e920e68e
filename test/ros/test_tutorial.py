"""The commands of the tutorial and the nodes' page run as written, and print what is shown."""

import re
import sys

import pytest
from support.ros import ROOT

NUMBER = r"-?\d+\.?\d*(?:e-?\d+)?"


def steps(page):
    """Each command, with the lines of output that follow it."""
    text = (ROOT / "docs" / page).read_text()
    for block in re.findall(r"```console\n(.*?)```", text, re.DOTALL):
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command = re.match(r"cat .*?\nEND\n|.*?[^\\]\n", step, re.DOTALL)[0]
            yield command, [line for line in step[len(command) :].splitlines() if line != "..."]


def is_like(shown, line):
    """The same words, and numbers within a fifth: noise differs between NumPy's versions."""
    words = [re.sub(NUMBER, "#", x).split() for x in (shown, line)]
    wanted, found = ([float(n) for n in re.findall(NUMBER, x)] for x in (shown, line))
    return words[0] == words[1] and found == pytest.approx(wanted, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "count", "last_file"),
    [("tutorial.md", 9, "wall/report.html"), ("launching.md", 2, "again/summary.json")],
)
def test_the_page(graph, tmp_path, page, count, last_file):
    for name in ("config", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    define = f'iidob() {{ "{sys.executable}" -m iidob_ros "$@"; }}\n'
    found = list(steps(page))
    assert len(found) == count
    for command, shown in found:
        program = graph.start("bash", "-c", define + command, limit=240)
        assert program.wait() == any(line.startswith("UNSAFE") for line in shown), program.output
        lines = iter(re.split(r"[\r\n]", program.output))
        for expected in shown:
            assert any(is_like(expected, line) for line in lines), (expected, program.output)
    assert (tmp_path / "runs" / last_file).is_file()
