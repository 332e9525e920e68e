"""What the top of the page says: the verdict, the main figures and the warnings."""

import math
from dataclasses import dataclass

from iidob_ros.runs.report.folder import Run
from iidob_ros.runs.verdict import Reasons, Verdict, judge
from iidob_ros.settings.stages import Stages
from iidob_ros.simulation.assumptions import broken_assumptions


@dataclass(frozen=True)
class Heading:
    """``detail`` tells of the closest call. ``warnings`` do not bear on the verdict."""

    verdict: Verdict
    detail: str
    figures: dict[str, str]
    warnings: list[str]


def heading_of(run: Run) -> Heading:
    digest, summary = run.digest, run.summary
    envelope, events = digest.envelope, digest.events
    least = dict(zip(digest.names, envelope.least.tolist(), strict=True))
    worst = min(digest.members("h"), key=lambda name: least[f"h/{name}"])
    lowest, when = least["least"], envelope.low_time[digest.names.index("least")]
    if summary.get("least_barrier") == lowest:  # The table may have only the barrier's group.
        worst = summary.get("least_barrier_name", worst)
    value = f"{lowest:.4g} {barrier_units(run).get(worst, '')}".strip()

    detail = f"The closest call was {worst}, with {value} to spare at {when:.3f} s."
    if lowest == math.inf:
        detail = "The run has no state."
    elif lowest < 0:
        detail = (
            f"The first crossing came at {events['crossing'].first_time:.3f} s. The deepest was of "
            f"{worst}, which fell to {value} at {when:.3f} s."
        )
    warnings = [*summary.get("warnings", ()), *run.notes]

    duration = envelope.greatest[0] - envelope.least[0]
    share = events["intervention"].samples / envelope.rows
    figures = {
        "Duration": f"{duration:,.4g} s" if duration < 1000 else f"{duration:,.0f} s",
        "Samples": f"{envelope.rows:,}",
        "Least barrier value": value,
        "Filter would step in" if run.is_replay else "Filter stepped in": _share(share),
    }
    if peaks := summary.get("peak_tau_ext"):
        figures["Largest external torque"] = f"{max(peaks.values()):.3g}"
    if peaks := summary.get("peak_deflection"):
        figures["Largest deflection"] = f"{max(peaks.values()):.3g}"
    if (error := summary.get("estimate_error")) is not None:
        figures["Estimate error, RMS"] = f"{error:.2%}"
    if (error := summary.get("tracking_error")) is not None:
        figures["Tracking error, RMS"] = f"{error:.3g}"
    if (armed := summary.get("armed_at")) is not None:
        figures["Armed at"] = f"{armed:.3f} s"
    return Heading(_verdict(run, lowest), detail, figures, warnings)


def _verdict(run: Run, lowest: float) -> Verdict:
    """The summary's own. A killed run has no summary, and an earlier release's has no verdict."""
    summary, settings = run.summary, run.settings
    if (recorded := summary.get("least_barrier")) is not None:
        lowest = min(lowest, recorded)
    if "verdict" in summary:
        return Verdict(lowest if lowest < math.inf else None, dict(summary["reasons"]))
    reasons = run.digest.reasons(Reasons())
    unrecorded = {
        "late_samples": "late",
        "missed_samples": "lost",
        "samples_outside_error_bound": "error_bound",
    }
    for key, kind in unrecorded.items():
        if samples := summary.get(key):
            reasons.state(kind, f"The summary's {key} is {samples}.")
    if settings is None:
        reasons.state("unknown", "The config cannot be read, so its guarantee is not known.")
    elif settings["plant.type"] == "hardware" and "latency" in summary:
        reasons.state("unknown", "The folder does not say whether the bridge was armed.")
    elif run.model and not run.is_replay and not summary.get("shadow"):
        reasons.state("plant", " ".join(broken_assumptions(Stages(settings, run.model))))
    facts = {
        "least_barrier": lowest,
        "shadow": run.is_replay or summary.get("shadow"),
        "stopped": summary.get("stopped") if summary else "It left no summary.json.",
    }
    return judge(facts, reasons, settings)


def barrier_units(run: Run) -> dict[str, str]:
    barriers = run.model.barriers if run.model else ()
    return {name: barrier.unit for barrier in barriers for name in barrier.names}


def _share(share: float) -> str:
    return "never" if not share else f"{share:.1%}" if share >= 0.001 else "under 0.1%"
