"""What the top of the page says: the verdict, the main figures and the warnings."""

import math
from dataclasses import dataclass

from iidob_ros.analysis.report.folder import Run

_TROUBLE = {
    "beyond_bounds": "the disturbance was beyond the bounds in the config, so the guarantee lapsed",
    "infeasible": "no command met every barrier within the input limits",
    "solver_failed": "the solver failed, and the fallback solver took over",
    "lost": "no state or no command arrived",
}


@dataclass(frozen=True)
class Verdict:
    """``tone`` is good, warn or bad."""

    tone: str
    headline: str
    detail: str
    figures: dict[str, str]
    warnings: list[str]


def judge(run: Run) -> Verdict:
    """The verdict comes from the samples themselves, so a run without a summary has one too."""
    digest, summary = run.digest, run.summary
    envelope, events = digest.envelope, digest.events
    least = dict(zip(digest.names, envelope.least.tolist(), strict=True))
    worst = min(digest.members("h"), key=lambda name: least[f"h/{name}"])
    lowest, when = least["least"], envelope.low_time[digest.names.index("least")]
    value = f"{lowest:.4g} {barrier_units(run).get(worst, '')}".strip()

    warnings = [
        f"At {event.samples:,} samples, first at {event.first_time:.3f} s, {text}."
        for kind, text in _TROUBLE.items()
        if (event := events[kind]).samples
    ]
    if outside := summary.get("samples_outside_error_bound"):
        warnings.append(f"At {outside} samples the estimate's error was outside its bound.")
    if late := summary.get("late_samples"):
        warnings.append(f"At {late} samples the command came late.")
    if run.settings and run.settings["safety.method"] == "none":
        warnings.append("The safety filter was off: safety.method is none.")
    warnings += [*summary.get("warnings", ()), *filter(None, [summary.get("stopped")]), *run.notes]

    where = " in the recording" if run.is_replay else ""
    if not math.isfinite(lowest):
        tone, headline, detail = "warn", "No barrier was measured", "The run has no state."
    elif lowest < 0:
        tone, headline = "bad", f"Unsafe: a barrier was crossed{where}"
        detail = (
            f"The first crossing came at {events['crossing'].first_time:.3f} s. The deepest was of "
            f"{worst}, which fell to {value} at {when:.3f} s."
        )
    else:
        tone, headline = "warn" if warnings else "good", "Safe: no barrier was crossed"
        if run.is_replay:  # The filter did not act, so "safe" would claim too much.
            headline = "No barrier was crossed in the recording"
        elif summary.get("shadow"):
            headline = "No barrier was crossed; the filter only watched"
        elif summary.get("stopped"):
            headline = "No barrier was crossed until the run stopped"
        elif any(events[name].samples for name in ("beyond_bounds", "infeasible", "lost")):
            headline = "No barrier was crossed, but the guarantee lapsed"
        detail = f"The closest call was {worst}, with {value} to spare at {when:.3f} s."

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
    if (error := summary.get("estimate_error")) is not None:
        figures["Estimate error, RMS"] = f"{error:.2%}"
    if (error := summary.get("tracking_error")) is not None:
        figures["Tracking error, RMS"] = f"{error:.3g}"
    return Verdict(tone, headline, detail, figures, warnings)


def barrier_units(run: Run) -> dict[str, str]:
    barriers = run.model.barriers if run.model else ()
    return {name: barrier.unit for barrier in barriers for name in barrier.names}


def _share(share: float) -> str:
    return "never" if not share else f"{share:.1%}" if share >= 0.001 else "under 0.1%"
