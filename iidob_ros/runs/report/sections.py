"""Which charts and tables the page has, in order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from iidob_ros.runs.report.folder import Run
from iidob_ros.runs.report.heading import barrier_units
from iidob_ros.runs.units import command_range, command_units

_BARRIER_CHARTS, _BARRIER_ROWS = 6, 50


@dataclass
class Chart:
    """Signals against time, by their names in the digest.

    Attributes:
        lines: A signal for each style, the last drawn on top.
        band: The signals between which to fill.
        lowest: The cursor reads out a bucket's least value, and not its largest.
        scale: linear, from zero or log.
    """

    title: str
    lines: dict[str, str]
    band: tuple[str, str] | None = None
    limits: Sequence[float] = ()
    shaded: bool = False
    lowest: bool = False
    scale: str = "linear"


@dataclass
class Table:
    """``spans`` gives each row a stretch of time to zoom to."""

    title: str
    header: Sequence[str]
    rows: list[Sequence[str]]
    spans: list[tuple[float, float]] = field(default_factory=list)
    folded: bool = True


@dataclass
class Section:
    """``groups`` are charts under a subheading, and ``legend`` explains their styles."""

    key: str
    title: str
    text: str
    legend: dict[str, str]
    groups: dict[str, list[Chart]]
    tables: list[Table]


class Sections:
    def __init__(self, run: Run) -> None:
        self._run, self._digest, self._model = run, run.digest, run.model
        self._index = {name: column for column, name in enumerate(run.digest.names)}
        self._least, self._greatest = run.digest.envelope.least, run.digest.envelope.greatest
        self._acted = "would step in" if run.is_replay else "stepped in"
        self._shade = {"shade": f"the filter {self._acted}"}
        self._units: dict[str, str] = {f"h/{k}": unit for k, unit in barrier_units(run).items()}
        if run.model and (arm := run.model.arm):
            for name, unit in zip(arm.system.state_names, arm.units, strict=True):
                rate = f"{unit}²" if unit.endswith("/s") else f"{unit}/s"
                self._units |= {f"x/{name}": unit, f"d_hat/{name}": rate, f"d_error/{name}": rate}
            for joint, unit in zip(arm.joints, command_units(run.model), strict=True):
                self._units |= {f"{g}/{joint}": unit for g in ("u", "tau_ext", "deflection")}
        for axis in run.digest.members("wrench"):
            self._units[f"wrench/{axis}"] = "N" if axis.startswith("f") else "N m"

    def all(self) -> list[Section]:
        parts = (self._states, self._barriers, self._estimate, self._commands, self._interventions)
        return [*(part() for part in parts), self._timing()]

    def _states(self) -> Section:
        signals, model, settings = self._signals("x"), self._model, self._run.settings
        if model:
            limits = [model.lower, model.upper]
        else:
            keys = ("limits.lower", "limits.upper") if settings else ()
            given = [settings[key] for key in keys if settings and settings[key]]
            limits = [np.resize(bounds, len(signals)) for bounds in given]
        charts = [
            self._chart(signal, limits=[side[i] for side in limits], shaded=True)
            for i, signal in enumerate(signals)
        ]
        groups = {"": charts}
        if model and model.arm:
            count = len(model.arm.joints)
            groups = {"Positions": charts[:count], "Velocities": charts[count:]}
        legend = {"main": "state", "limit": "limit", **self._shade}
        return Section(
            "states", "States against limits", "", legend, groups, [self._extremes(signals)]
        )

    def _barriers(self) -> Section:
        signals = sorted(self._signals("h"), key=lambda signal: self._least[self._index[signal]])
        charts = [
            self._chart(signal, limits=[0.0], shaded=True, lowest=True)
            for signal in signals[:_BARRIER_CHARTS]
        ]
        text = "A barrier is crossed where its value falls below zero."
        if len(signals) > len(charts):
            text += f" These {len(charts)} of the {len(signals)} came closest."
        tables = [self._episodes("crossing", "Crossings", "Depth", "Barrier")]
        tables.append(self._extremes(signals[:_BARRIER_ROWS]))
        legend = {"main": "barrier value", "limit": "zero", **self._shade}
        return Section("barriers", "Barriers", text, legend, {"": charts}, tables)

    def _estimate(self) -> Section:
        names = [name for name in self._digest.members("d_hat") if self._is_disturbed(name)]
        arm = self._model.arm if self._model else None
        torques, wrench = self._signals("tau_ext"), self._signals("wrench")
        place = f" at {arm.link}, along the axes of {arm.body.root}" if arm else ""
        deflections = self._signals("deflection")
        groups = {
            "Deflection: what moves each joint besides its command, in the command's unit": [
                self._chart(signal) for signal in deflections
            ],
            "External joint torques": [self._chart(signal) for signal in torques],
            f"Wrench{place}": [self._chart(signal) for signal in wrench],
            "The disturbance of each state's derivative": [
                self._chart(f"d_hat/{n}", {"truth": f"d/{n}"}, band=(f"d_low/{n}", f"d_high/{n}"))
                for n in names
            ],
            "The size of the error": [
                replace(self._chart(f"d_error/{n}", band=("zero", f"d_bound/{n}")), scale="log")
                for n in names
                if self._has(f"d_error/{n}")
            ],
        }
        text = "While the disturbance keeps to the bounds in the config, it lies inside the band."
        if self._has("wrench_ambiguous") and self._greatest[self._index["wrench_ambiguous"]] > 0:
            text += " At times the joint torques do not determine the wrench, and it is damped."
        legend = {"main": "estimate", "band": "error bound"}
        if any(self._has(f"d/{name}") for name in names):
            legend["truth"] = "true disturbance"
        extremes = self._extremes([*deflections, *torques, *wrench, *(f"d_hat/{n}" for n in names)])
        return Section("estimate", "The estimate and its bound", text, legend, groups, [extremes])

    def _commands(self) -> Section:
        names = self._digest.members("u")
        least, most = (
            command_range(self._model) if self._model else np.full((2, len(names)), np.inf)
        )
        charts = [
            self._chart(f"u/{name}", {"other": f"u_nominal/{name}"}, limits=limits)
            for name, *limits in zip(names, least, most, strict=True)
        ]
        kind = self._model.interface if self._model and self._model.arm else "input"
        nominal = f"recorded {kind}" if self._run.is_replay else "nominal command"
        if self._run.is_replay and self._run.summary.get("commands"):
            nominal = "recorded command"
        legend = {"other": nominal, "main": "safe command", "limit": f"{kind} limit"}
        text = "Where only one line shows, the filter changed nothing."
        tables = [self._extremes([*self._signals("u"), *self._signals("u_nominal")])]
        return Section(
            "commands", "Nominal against safe commands", text, legend, {"": charts}, tables
        )

    def _interventions(self) -> Section:
        event = self._digest.events["intervention"]
        text = "The filter changed no command."
        charts = []
        if event.samples:
            text = (
                f"The filter {self._acted} at {event.samples:,} samples, first at "
                f"{event.first_time:.3f} s. Samples less than 50 ms apart count as one episode."
            )
            charts = [Chart("|safe command - nominal command|", {"main": "intervention"})]
        cause = "Active barrier" if self._has("active") else "Nearest barrier"
        table = self._episodes("intervention", "Episodes", "Largest change", cause)
        return Section("interventions", "Interventions", text, {}, {"": charts}, [table])

    def _timing(self) -> Section:
        summary, settings, envelope = self._run.summary, self._run.settings, self._digest.envelope
        period = [1 / settings["rate"]] if settings and settings["rate"] else []
        charts = [
            Chart(
                "Time since the sample before (s)", {"main": "dt"}, None, period, scale="from zero"
            )
        ]
        column, sentences = self._index["dt"], []
        if envelope.rows > 1:
            mean = (self._greatest[0] - self._least[0]) / (envelope.rows - 1)
            sentences.append(
                f"Samples came {mean * 1e3:.4g} ms apart on average, and at most "
                f"{self._greatest[column] * 1e3:.4g} ms, at {envelope.high_time[column]:.3f} s."
            )
        if latency := summary.get("latency"):
            sentences.append(
                f"From state to command took {latency['median'] * 1e3:.2f} ms (median), "
                f"{latency['p99'] * 1e3:.2f} ms (p99) and at most {latency['max'] * 1e3:.2f} ms."
            )
        if self._digest.events["lost"].samples:
            charts.append(Chart("Lost samples", {"main": "lost"}))
        legend = {"limit": "the config's period"} if period else {}
        return Section("timing", "Timing", " ".join(sentences), legend, {"": charts}, [])

    def _signals(self, group: str) -> list[str]:
        return [f"{group}/{name}" for name in self._digest.members(group)]

    def _has(self, signal: str) -> bool:
        """Whether the run has a number for ``signal``."""
        return signal in self._index and self._least[self._index[signal]] < math.inf

    def _is_disturbed(self, state: str) -> bool:
        columns = [self._index[s] for g in ("d_hat", "d_bound") if self._has(s := f"{g}/{state}")]
        return bool(self._least[columns].any() or self._greatest[columns].any())

    def _chart(
        self,
        signal: str,
        behind: dict[str, str] | None = None,
        *,
        band: tuple[str, str] | None = None,
        limits: Sequence[float] = (),
        shaded: bool = False,
        lowest: bool = False,
    ) -> Chart:
        unit = self._units.get(signal)
        return Chart(
            signal.partition("/")[2] + (f" ({unit})" if unit else ""),
            {**{k: name for k, name in (behind or {}).items() if self._has(name)}, "main": signal},
            band if band and self._has(band[1]) else None,
            [float(limit) for limit in limits if math.isfinite(limit)],
            shaded,
            lowest,
        )

    def _extremes(self, signals: Sequence[str]) -> Table:
        envelope = self._digest.envelope
        rows: list[Sequence[str]] = []
        for signal in filter(self._has, signals):
            i = self._index[signal]
            low = f"{self._least[i]:.7g}", f"{envelope.low_time[i]:.3f} s"
            high = f"{self._greatest[i]:.7g}", f"{envelope.high_time[i]:.3f} s"
            rows.append((signal, *low, *high))
        return Table("Extremes", ("Signal", "Least", "At", "Greatest", "At"), rows)

    def _episodes(self, kind: str, title: str, size: str, cause: str) -> Table:
        event, barriers = self._digest.events[kind], self._digest.members("h")
        if event.count > len(event.largest):
            title += f": the {len(event.largest)} largest of {event.count:,}"
        rows: list[Sequence[str]] = [
            (
                f"{episode.start:.3f} s",
                f"{episode.end:.3f} s",
                f"{episode.peak:.4g}",
                barriers[episode.cause] if episode.cause >= 0 else "an input limit",
            )
            for episode in event.largest
        ]
        spans = [(episode.start, episode.end) for episode in event.largest]
        return Table(title, ("From", "To", size, cause), rows, spans, folded=False)
