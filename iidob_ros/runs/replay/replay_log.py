"""Write a replay's folder: estimate.csv, summary.json, config.yaml and digest.npz."""

import csv
import io
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.system import Vector
from iidob_ros.runs.barrier_columns import BarrierColumns
from iidob_ros.runs.digest import Digest, Digester
from iidob_ros.runs.folder import CONFIG, claim, csv_rows, save_config
from iidob_ros.runs.replay.offline import Replay
from iidob_ros.runs.run_log import FORMAT_VERSION
from iidob_ros.runs.verdict import config_reasons, judge

WRENCH = ("fx", "fy", "fz", "tx", "ty", "tz")

_FILES = ("estimate.csv", "summary.json", CONFIG, Digest.FILE_NAME)

_Columns = list[tuple[Sequence[str], Vector]]


class Adviser(Protocol):
    """What turns a replay's blocks into the summary's measurements, suggestions and warnings."""

    def add(self, block: SimpleNamespace) -> None: ...

    def result(self) -> dict[str, Any]: ...


class ReplayLog:
    """Takes a replay's blocks. An earlier replay in ``folder`` stays until `finish` replaces it."""

    def __init__(self, replay: Replay, folder: Path, adviser: Adviser) -> None:
        self._replay, self._folder, self._adviser = replay, folder, adviser
        self._barriers = BarrierColumns(replay.model.barrier_names)
        self._least = np.full(len(replay.model.barrier_names), np.inf)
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
        self._replay.reasons.count_all("ringing", block.t[block.ringing_ratio[:, 0] >= 1])
        self._adviser.add(block)
        self._least = np.fmin(self._least, np.fmin.reduce(block.barriers))
        self._samples += len(block.t)

    def finish(self, recording: Path, **extra: Any) -> dict[str, Any]:
        """Put the files in place, and return the summary, with ``extra`` in it."""
        replay, validator, stream = self._replay, self._replay.validator, self._replay.stream
        if self._digester is None or self._samples <= 1 + validator.restarts + replay.refused:
            raise replay.samples.unusable(validator, replay.problem)
        digest = self._digester.finish()
        least = dict(zip(replay.model.barrier_names, self._least.tolist(), strict=True))
        facts: dict[str, Any] = {
            "kind": "replay",
            "shadow": True,
            "recording": str(recording),
            "source": replay.samples.description,
            "commands": stream.has_commands,
            "truncated": stream.truncated,
            **_figures(digest, least),
            "rejected_samples": dict(stream.left_out.counts),
            "restarts": validator.restarts,
            **self._adviser.result(),
            **extra,
        }
        digest.obstacles = replay.obstacles.history if replay.obstacles else []
        reasons = digest.reasons(replay.reasons)
        if left_out := sum(facts["rejected_samples"].values()) + replay.refused:
            reasons.state("lost", f"Samples of no use were not checked: {left_out:,} in all.")
        if (missing := facts["measured"]["missing_samples"]) > left_out:
            reasons.state("gaps", f"Missing samples could not be checked: {missing:,} in all.")
        if stream.truncated:
            reasons.state("truncated", "A part of the recording could not be read.")
        reasons.state("locked_joint", validator.moved_joints)
        for kind, sentence in config_reasons(replay.stages).items():
            reasons.state(kind, sentence)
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
        if block.torques.size:
            both += [group("tau_ext", inputs, block.torques), group("wrench", WRENCH, block.wrench)]
            both += [(["wrench_ambiguous"], block.ambiguous)]
        if not model.interface.is_torque:
            both += [group("deflection", inputs, model.servo_arm.deflection(block.disturbance))]
        beyond = np.maximum(block.size_ratio, block.rate_ratio) > 1
        both += [
            group("d_hat", disturbed, block.disturbance[:, rows]),
            group("h", self._barriers.names, self._barriers.reduce(block.barriers)),
            (["status"], block.status),
            (
                ["active"],
                np.where(block.active < 0, -1, self._barriers.places[block.active.astype(int)]),
            ),
            (["beyond_bounds"], beyond),
        ]
        correction = block.command - block.nominal
        written = [
            (["intervention"], np.linalg.norm(correction, axis=1)),
            group("correction", inputs, correction),
        ]
        shown = [
            group("x", system.state_names, block.state),
            group("u", inputs, block.command),
            group("u_nominal", inputs, block.nominal),
            group("d_bound", disturbed, block.error_bound[:, rows]),
        ]
        return [*both, *written], [*both, *shown]


def _figures(digest: Digest, barriers: dict[str, float]) -> dict[str, Any]:
    least = dict(zip(digest.names, digest.envelope.least.tolist(), strict=True))
    greatest = dict(zip(digest.names, digest.envelope.greatest.tolist(), strict=True))
    events = digest.events
    return {
        "duration": greatest["t"],
        "samples": digest.envelope.rows,
        "least_barrier": least["least"],
        "least_barrier_name": min(barriers, key=barriers.__getitem__),
        "least_barriers": barriers,
        **{
            f"peak_{group}": {
                joint: max(abs(side[f"{group}/{joint}"]) for side in (least, greatest))
                for joint in digest.members(group)
            }
            for group in ("tau_ext", "deflection")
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
