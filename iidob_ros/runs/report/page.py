"""Put the page together. Everything from the run passes through the template's escaping."""

import base64
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.system import Vector
from iidob_ros.runs.folder import REPORT, is_report
from iidob_ros.runs.report.folder import Run, read_run
from iidob_ros.runs.report.heading import Heading, heading_of
from iidob_ros.runs.report.scene import arm_scene
from iidob_ros.runs.report.sections import Chart, Sections
from iidob_ros.settings.files import dump_settings
from iidob_ros.settings.text.yaml_text import settings_lines

_HERE = Path(__file__).parent
_LARGEST = float(np.finfo(np.float32).max) / 4


def write_report(
    folder: Path, on_progress: Callable[[float], object] = lambda _: None
) -> tuple[Path, Heading]:
    """Write ``report.html`` into a run's folder, over an earlier report but nothing else."""
    path = folder / REPORT
    if path.exists() and not is_report(path):
        raise RecordingError(f"{path} is not an earlier report. Move it away.")
    run = read_run(folder, on_progress)
    try:
        heading, sections = heading_of(run), Sections(run).all()
        suggestions = settings_lines(run.summary.get("suggested_settings", {}))
    except (TypeError, ValueError, KeyError, AttributeError) as error:
        raise RecordingError(
            f"The files in {folder} are not as iidob wrote them: {error}"
        ) from error
    charts = [c for section in sections for group in section.groups.values() for c in group]
    data = _data(run, charts)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.get_template("page.html").render(
        name=folder.resolve().name,
        run=run,
        top=heading,
        verdict=heading.verdict,
        sections=sections,
        suggestions="\n".join(suggestions),
        config=run.settings and dump_settings(run.settings.changed({"robot_description": None})),
        data=data,
        style=(_HERE / "page.css").read_text(encoding="utf-8"),
        script="\n".join((_HERE / f).read_text(encoding="utf-8") for f in ("charts.js", "arm.js")),
    )
    path.write_text(page, encoding="utf-8", errors="replace")
    return path, heading


def _data(run: Run, charts: list[Chart]) -> dict[str, Any]:
    """What the scripts draw from: the signals in use, and the charts in the page's order."""
    digest, envelope, used = run.digest, run.digest.envelope, {"least": 0, "intervention": 1}

    def place(name: str) -> int:
        return used.setdefault(name, len(used))

    def traces(chart: Chart) -> list[dict[str, Any]]:
        spans = [("band", *chart.band)] if chart.band else []
        spans += [(style, name, name) for style, name in chart.lines.items()]
        return [{"style": s, "low": place(low), "high": place(high)} for s, low, high in spans]

    def signal(name: str) -> list[str]:
        if name == "zero":
            return [_packed(np.zeros(len(envelope.low)))]
        low, high = (side[:, digest.names.index(name)] for side in (envelope.low, envelope.high))
        return [_packed(low)] if envelope.stride == 1 else [_packed(low), _packed(high)]

    described = [{**vars(chart), "traces": traces(chart)} for chart in charts]
    model, closest = run.model, envelope.low_time[digest.names.index("least")]
    scene = arm_scene(model.arm, model.workspace, digest) if model and model.arm else None
    if scene:
        scene |= {"times": _packed(scene["times"], "<f8"), "points": _packed(scene["points"])}
    return {
        "times": _packed(envelope.first[:, 0], "<f8"),
        "end": envelope.greatest[0],
        "cursor": closest if np.isfinite(closest) else envelope.least[0],
        "least": used["least"],
        "intervention": used["intervention"],
        "signals": [signal(name) for name in used],
        "charts": described,
        "arm": scene,
    }


def _packed(values: Vector, kind: str = "<f4") -> str:
    return base64.b64encode(np.clip(values, -_LARGEST, _LARGEST).astype(kind).tobytes()).decode()
