"""Write a replay's folder: estimate.csv, summary.json, config.yaml and digest.npz."""

import csv
import io
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from iidob_ros.analysis.recordings import JointStateStream
from iidob_ros.analysis.replay.advice import suggested_settings, warnings_about
from iidob_ros.analysis.replay.disturbance_meter import DisturbanceMeter
from iidob_ros.analysis.replay.offline import Replay
from iidob_ros.analysis.replay.sensor_meter import SensorMeter
from iidob_ros.analysis.runs.digest import Digest, Digester
from iidob_ros.analysis.runs.folder import CONFIG, claim, csv_rows, save_config
from iidob_ros.analysis.runs.run_log import FORMAT_VERSION
from iidob_ros.analysis.runs.verdict import judge
from iidob_ros.core.errors import RecordingError
from iidob_ros.core.system import Vector

WRENCH = ("fx", "fy", "fz", "tx", "ty", "tz")

_FILES = ("estimate.csv", "summary.json", CONFIG, Digest.FILE_NAME)
_SETTLING = 5.0  # time constants of the observer

_Columns = list[tuple[Sequence[str], Vector]]


class ReplayLog:
    """Takes a replay's blocks. An earlier replay in ``folder`` stays until `finish` replaces it."""

    def __init__(self, replay: Replay, folder: Path) -> None:
        self._replay, self._folder = replay, folder
        gains = replay.stages.observer.gains
        self._sensor = SensorMeter(replay.model.system.state_size)
        settling = _SETTLING / min(gains.gamma, gains.max_bandwidth)
        self._disturbance = DisturbanceMeter(replay.model, settling)
        self._digester: Digester | None = None
        self._samples = 0
        self._is_new = not folder.exists()
        self._draft = folder / "estimate.csv.part"
        try:
            claim(folder, _FILES, _holds_a_replay(folder), "replay")
            self._table = self._draft.open("wb")
        except OSError as error:
            raise RecordingError(f"Cannot write to {folder}: {error.strerror}.") from None

    def __enter__(self) -> "ReplayLog":
        return self

    def __exit__(self, *_: object) -> None:
        self._draft.unlink(missing_ok=True)
        with suppress(OSError):
            self._table.close()
            if self._is_new:
                self._folder.rmdir()  # Succeeds only if nothing was finished.

    def add(self, block: SimpleNamespace) -> None:
        written, shown = self._columns(block)
        if self._digester is None:
            self._digester = Digester([name for names, _ in shown for name in names])
            header = io.StringIO()
            csv.writer(header, lineterminator="\n").writerow(
                n for names, _ in written for n in names
            )
            self._table.write(header.getvalue().encode())
        self._table.write(csv_rows(np.column_stack([values for _, values in written])))
        self._digester.add(np.column_stack([values for _, values in shown]))
        self._sensor.add(block.t, block.interval[:, 0], block.state)
        felt = block.torques if self._replay.model.arm else block.disturbance
        self._disturbance.add(block.time[:, 0], block.state, felt)
        self._samples += len(block.t)

    def finish(self, recording: Path, stream: JointStateStream, **extra: Any) -> dict[str, Any]:
        """Put the files in place, and return the summary, with ``extra`` in it."""
        replay, validator = self._replay, self._replay.validator
        if self._digester is None or self._samples <= 1 + validator.restarts + replay.refused:
            cause = replay.problem or validator.problem
            if validator.restarts:
                cause = "They are further apart than sensor.reset_gap."
            raise RecordingError(
                " ".join([f"{recording} has no two usable samples in a row.", cause, *stream.notes])
            )
        digest = self._digester.finish()
        measured = {**self._sensor.result(), **self._disturbance.result()}
        facts = {
            "kind": "replay",
            "shadow": True,
            "recording": str(recording),
            "source": stream.description,
            "truncated": stream.truncated,
            **_figures(digest),
            "rejected_samples": {cause.value: count for cause, count in validator.rejected.items()},
            "restarts": validator.restarts,
            "measured": measured,
            "suggested_settings": suggested_settings(replay.model, measured),
            "warnings": [*stream.notes, *warnings_about(replay, measured)],
            **extra,
        }
        reasons = digest.reasons()
        reasons.state("locked_joint", validator.moved_joints)
        verdict = judge(facts, reasons, replay.settings)
        summary = {"format_version": FORMAT_VERSION, **verdict.figures(), **facts}
        self._table.close()
        (self._folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        save_config(self._folder, replay.settings)
        digest.save(self._folder / Digest.FILE_NAME)
        self._draft.replace(self._folder / "estimate.csv")
        return summary

    def _columns(self, block: SimpleNamespace) -> tuple[_Columns, _Columns]:
        """The columns of estimate.csv, and those that the report is made from."""
        model = self._replay.model
        system, rows = model.system, model.system.disturbed
        inputs, disturbed = system.input_names, [system.state_names[row] for row in rows]

        def group(name: str, members: Sequence[str], values: Vector) -> tuple[list[str], Vector]:
            return [f"{name}/{member}" for member in members], values

        both: _Columns = [(["t"], block.t)]
        if model.arm:
            both += [group("tau_ext", inputs, block.torques), group("wrench", WRENCH, block.wrench)]
            both += [(["wrench_ambiguous"], block.ambiguous)]
        beyond = np.maximum(block.size_ratio, block.rate_ratio) > 1
        both += [
            group("d_hat", disturbed, block.disturbance[:, rows]),
            group("h", model.barrier_names, block.barriers),
            (["status"], block.status),
            (["active"], block.active),
            (["beyond_bounds"], beyond),
        ]
        correction = block.command - block.input
        written = [
            (["intervention"], np.linalg.norm(correction, axis=1)),
            group("correction", inputs, correction),
        ]
        shown = [
            group("x", system.state_names, block.state),
            group("u", inputs, block.command),
            group("u_nominal", inputs, block.input),
            group("d_bound", disturbed, block.error_bound[:, rows]),
        ]
        return [*both, *written], [*both, *shown]


def _figures(digest: Digest) -> dict[str, Any]:
    least = dict(zip(digest.names, digest.envelope.least.tolist(), strict=True))
    greatest = dict(zip(digest.names, digest.envelope.greatest.tolist(), strict=True))
    names, events = digest.members("h"), digest.events
    barriers = {name: least[f"h/{name}"] for name in names}
    return {
        "duration": greatest["t"],
        "samples": digest.envelope.rows,
        "least_barrier": least["least"],
        "least_barrier_name": min(names, key=barriers.__getitem__),
        "least_barriers": barriers,
        "peak_tau_ext": {
            joint: max(-least[f"tau_ext/{joint}"], greatest[f"tau_ext/{joint}"])
            for joint in digest.members("tau_ext")
        },
        "intervention_samples": events["intervention"].samples,
        "intervention_episodes": events["intervention"].count,
        "first_intervention": events["intervention"].first_time,
        "infeasible_samples": events["infeasible"].samples,
        "samples_beyond_bounds": events["beyond_bounds"].samples,
    }


def _holds_a_replay(folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return bool(json.loads((folder / "summary.json").read_bytes())["kind"] == "replay")
    return False
