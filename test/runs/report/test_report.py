"""``iidob report``: what the page says, what it keeps, and that a browser draws it."""

import base64
import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from support.replays import Columns, iidob, overrides, replay
from support.robots import TWO_LINK

HOSTILE = "</script><img src=x onerror=document.title='run'>{{7*7}}\"&"


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        result = iidob("report", folder)
        assert result.status == 0, result.text
        self.path = folder / "report.html"
        self.tags, self.attributes, self.texts, self.data = [], [], [], None
        self.feed(self.path.read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        if self.attributes[-1:] == [("type", "application/json")] and self.data is None:
            self.data = json.loads(text)
        elif text.strip() and self.tags[-1] not in ("script", "style", "title"):
            self.texts.append(text.strip())

    def drawn(self, signal):
        """The least and the greatest value that the chart of ``signal`` draws."""
        chart = next(c for c in self.data["charts"] if c["lines"]["main"] == signal)
        sides = self.data["signals"][chart["traces"][-1]["low"]]
        low, high = (np.frombuffer(base64.b64decode(sides[i]), "<f4") for i in (0, -1))
        return low.min(), high.max()


@pytest.fixture(scope="module")
def safe_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("safe")
    assert iidob("simulate", "manipulator", "--out", folder, "--duration=1.5").status == 0
    return folder


@pytest.fixture
def folder(safe_run, tmp_path):
    return shutil.copytree(safe_run, tmp_path / "run")


@pytest.fixture(scope="module")
def hostile_page(tmp_path_factory):
    """The report of a replay of an unfiltered run, with markup in a joint's and a file's name."""
    scratch = tmp_path_factory.mktemp("hostile")
    urdf = TWO_LINK.read_text().replace('"joint2"', f'"{html.escape(HOSTILE)}"')
    (scratch / "arm.urdf").write_text(urdf)
    named = f"--set=model.urdf={scratch / 'arm.urdf'}"
    words = "--duration=1.5", "--set=safety.method=none", named
    assert iidob("simulate", "manipulator", "--out", scratch / "run", *words).status == 1
    table = (scratch / "run" / "trajectory.csv").rename(scratch / "<b>.csv")
    assert replay("manipulator", table, scratch / "<u>", named).status == 1
    return Page(scratch / "<u>")


def test_the_verdict_comes_first_and_the_page_needs_no_other_file(folder):
    page, summary = Page(folder), json.loads((folder / "summary.json").read_text())
    assert page.texts[0].startswith("Protected")
    assert (
        f"{summary['least_barrier_name']}, with {summary['least_barrier']:.4g} rad" in page.texts[1]
    )
    assert f"stepped in at {summary['status_counts']['filtered']} samples" in page.text
    headings = ["Animation of", "States against", "its bound", "Nominal against", "Samples came"]
    places = [page.text.index(heading) for heading in headings]
    assert places == sorted(places)
    assert all(value.startswith("#") for name, value in page.attributes if name in ("src", "href"))
    assert page.data["charts"][0]["limits"] == [-1.0, 1.5]


def test_the_animation_puts_the_tip_where_the_angles_say(folder):
    arm, run = Page(folder).data["arm"], Columns(folder / "trajectory.csv")
    points = np.frombuffer(base64.b64decode(arm["points"]), "<f4").reshape(-1, arm["count"], 3)
    angles = run.group("x")[:, :2].cumsum(axis=1)
    tip = np.column_stack([np.cos(angles).sum(axis=1), np.sin(angles).sum(axis=1)])
    np.testing.assert_allclose(points[:, arm["tip"], ::2], tip, atol=1e-6)


def test_names_from_the_users_files_stay_text(hostile_page):
    page = hostile_page
    assert page.texts[0] == "UNSAFE: a barrier was crossed"
    assert f"{HOSTILE}_upper" in page.texts[1] and "<b>.csv" in page.text
    assert not {"img", "b", "u"} & set(page.tags) and page.tags.count("script") == 2
    assert not [name for name, _ in page.attributes if name.startswith("on")]


def test_a_long_run_keeps_a_spike_and_a_crossing_of_one_sample(tmp_path):
    rows = np.zeros((100_000, 4))
    rows[:, 0], rows[:, 3] = np.arange(len(rows)) / 1000, 1
    rows[77_777, 1:], rows[12_345, 2] = (9.87654, 0, -0.25), -321
    np.savetxt(tmp_path / "trajectory.csv", rows, "%g", ",", header="t,x/a,u/a,h/wall", comments="")
    page = Page(tmp_path)
    assert page.texts[0].startswith("UNSAFE") and "-0.25 at 77.777 s" in page.texts[1]
    assert page.drawn("x/a") == pytest.approx((0, 9.87654))
    assert page.drawn("u/a") == (-321, 0)
    assert "9.87654 77.777 s" in page.text
    assert page.path.stat().st_size < 1e6


def test_a_killed_run_still_has_a_report(folder):
    (folder / "summary.json").unlink()
    os.truncate(folder / "trajectory.csv", 100_000)
    page = Page(folder)
    assert (
        page.texts[0].startswith("Unprotected")
        and "no summary.json" in page.text
        and page.data["arm"]
    )


def test_a_lapsed_guarantee_is_not_called_safe(tmp_path):
    words = overrides({"disturbance.bound": 2, "duration": 0.3})
    iidob("simulate", "planar", "--out", tmp_path, *words)
    page = Page(tmp_path)
    assert page.texts[0].startswith("Unprotected") and "beyond the bounds" in page.text
    assert page.data["arm"] is None


def test_a_config_in_the_folder_runs_no_code(folder):
    (folder / "model.py").write_text(f"open({str(folder / 'ran')!r}, 'w')")
    values = "{model.type: python, model.factory: 'model.py:build'}"
    (folder / "config.yaml").write_text(f"/**:\n  ros__parameters: {values}")
    assert Page(folder).texts[0].startswith("Protected")
    assert not (folder / "ran").exists()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("report.html", lambda _: "mine", "not an earlier report"),
        ("summary.json", lambda _: "[", "not a summary"),
        ("summary.json", lambda _: '{"format_version": 99}', "Upgrade"),
        ("summary.json", lambda _: '{"format_version": 1, "latency": 3}', "not as iidob wrote"),
        ("summary.json", lambda _: '{"format_version": 1, "kind": "replay"}', "digest.npz"),
        ("trajectory.csv", lambda text: text.replace(",", ";"), "lacks the header"),
        ("trajectory.csv", lambda text: text.replace("\n0.01,", "\nx,"), "line 7"),
        ("trajectory.csv", lambda text: text.partition("\n")[0], "no samples"),
    ],
)
def test_a_bad_folder_is_refused_with_its_cause(folder, name, change, cause):
    path = folder / name
    path.write_text(text := change(path.read_text() if path.exists() else ""))
    result = iidob("report", folder)
    assert result.status == 2 and cause in result.text
    assert path.read_text() == text


PROBE = """<script>
const inked = (canvas) =>
  canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
    .filter((red, i, all) => i % 4 == 0 && all[i + 3] > 128 && Math.abs(red - all[i + 2]) > 100)
    .length;
const arm = document.getElementById("arm"), before = arm.toDataURL();
const ink = [...document.querySelectorAll("canvas")].map(inked);
slider.value = 0.1;
slider.oninput();
const moved = arm.toDataURL() != before;
document.querySelector("a[data-start]").click();
const zoomed = !document.getElementById("reset").disabled;
document.body.textContent = "FOUND" + JSON.stringify({ ink, moved, zoomed, title: document.title });
</script>"""


def test_a_real_browser_draws_every_chart_and_moves_the_arm(hostile_page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("neither chromium nor google-chrome is on PATH")
    (path := tmp_path / "probed.html").write_bytes(hostile_page.path.read_bytes() + PROBE.encode())
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/p"]
    output = subprocess.run([*command, path.as_uri()], capture_output=True, text=True, timeout=120)
    found = json.loads(html.unescape(re.findall(r"FOUND(\{.*\})", output.stdout)[0]))
    assert len(found["ink"]) == len(hostile_page.data["charts"]) + 1 and min(found["ink"]) > 100
    assert found["moved"] and found["zoomed"] and found["title"].startswith("UNSAFE")
