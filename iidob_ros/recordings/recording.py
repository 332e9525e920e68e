"""Open a recording of any kind, as a stream or whole."""

import math
from array import array
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import casadi as ca
import numpy as np

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.core.samples.validation import SampleValidator
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.recordings.bag import Bag, is_bag
from iidob_ros.recordings.bag_states import BagJointStates
from iidob_ros.recordings.csv_columns import ColumnPatterns
from iidob_ros.recordings.csv_messages import EchoedStates, NamedRowStates
from iidob_ros.recordings.csv_states import CsvJointStates
from iidob_ros.recordings.stream import JointStateStream
from iidob_ros.recordings.tables.table import OtherForm
from iidob_ros.settings.samples import message_layout
from iidob_ros.settings.values import Settings

_FIRST_STATES = 200  # These show which fields a recording has.


@dataclass(frozen=True, eq=False)
class Recording:
    """The valid samples of a recording: a row a sample, a column a joint, in SI units.

    Attributes:
        time: Seconds from the first sample, always rising. Where the stamps jump back, it goes on
            by one period.
        velocity: None if there is none, if it is always 0, or if ``sensor.velocity`` is estimated.
        effort: As recorded, without ``sensor.effort_scale``.
        command: What was sent at each row, in the unit of ``model.interface``. An effort includes
            gravity: that is added where ``hardware.robot_adds_gravity`` says that it was left out.
        restarts: The rows, after the first, that do not follow from the row before.
        left_out: How many samples were not taken, by cause.
        notes: What the user should know about the file.
        moved_joints: A sentence that names the locked joints that are reported elsewhere, or "".
    """

    time: Vector
    position: Vector
    velocity: Vector | None = None
    effort: Vector | None = None
    command: Vector | None = None
    restarts: tuple[int, ...] = ()
    left_out: tuple[tuple[str, int], ...] = ()
    description: str = ""
    notes: tuple[str, ...] = ()
    moved_joints: str = ""


def open_joint_states(
    path: Path | str,
    layout: JointStateLayout,
    *,
    topic: str | None = None,
    columns: ColumnPatterns | None = None,
    required: Collection[str] = ("velocity", "effort"),
) -> JointStateStream:
    """The joint states of a bag's ``topic``, of a CSV file's ``columns``, or of a run's folder.

    Each is found by itself where only one choice fits. For a bag, ``columns.command`` is a topic.
    A table is refused if it lacks a ``required`` quantity.
    """
    path, columns = Path(path), columns or ColumnPatterns()
    if (path / "trajectory.csv").is_file() and not (path / "bag").exists():
        path /= "trajectory.csv"
    if is_bag(path):
        if replace(columns, command=None) != ColumnPatterns():
            raise RecordingError(f"{path} is a bag, which has no columns. Use --topic instead.")
        return BagJointStates(Bag(path), layout, topic, columns.command)
    if topic is not None:
        raise RecordingError(f"{path} is no bag, so it has no topic '{topic}'.")
    with suppress(OtherForm):
        return EchoedStates(path, layout, columns)
    with suppress(OtherForm):
        return NamedRowStates(path, layout, columns, required)
    return CsvJointStates(path, layout, columns, required)


def read_recording(
    path: Path | str,
    settings: Settings,
    model: Model,
    *,
    topic: str | None = None,
    columns: ColumnPatterns | None = None,
    progress: Callable[[float], object] = lambda part: None,
) -> Recording:
    """All of a recording in memory. Only its times and positions are required."""
    layout = message_layout(model)
    stream = open_joint_states(path, layout, topic=topic, columns=columns, required=())
    has_velocity, has_effort = present_fields(stream, layout)
    has_velocity &= settings["sensor.velocity"] == "measured"
    validator = SampleValidator(
        replace(layout, has_velocity=has_velocity),
        use_effort=has_effort,
        reset_gap=settings["sensor.reset_gap"],
    )
    clock = Timeline(1 / settings.require("rate"))
    times, states, efforts, commands = array("d"), array("d"), array("d"), array("d")
    starts, unknown = array("b"), [math.nan] * len(layout.inputs)
    for state, command in stream.rows():
        if (sample := validator.accept(*state)) is None:
            continue
        times.append(clock.elapsed(state[0]) / 1e9)
        starts.append(sample.restarted)
        states.frombytes(sample.state.tobytes())
        efforts.extend(unknown if sample.input is None else sample.input.tolist())
        commands.extend(command or unknown)
        if not len(times) % 1024:
            progress(stream.progress)
    if len(times) < 2 + validator.restarts:
        raise no_samples(path, stream, validator, validator.problem)

    time, x, effort, sent = (
        np.array(values).reshape(len(times), -1) for values in (times, states, efforts, commands)
    )
    has_commands = (commanded := np.isfinite(sent[:, 0])).sum() > 1
    kept = np.flatnonzero(commanded if has_commands else np.ones(len(times)))
    position, velocity = np.hsplit(x[kept], [len(layout.positions)])
    if has_commands and (gravity := missing_gravity(settings, model, stream)):
        sent[kept] += np.array(gravity(position.T)).T
    if stream.efforts_are_scaled:
        effort -= settings.vector("sensor.effort_offset", len(unknown))
        effort /= settings.vector("sensor.effort_scale", len(unknown))
    left_out = left_out_of(stream, validator)
    if len(kept) < len(times):
        left_out["no command in effect"] = len(times) - len(kept)
    breaks = (np.diff(kept) > 1) | (np.array(starts)[kept[1:]] > 0)
    return Recording(
        time=time[kept, 0] - time[kept[0], 0],
        position=position,
        velocity=velocity if velocity.any() else None,
        effort=effort[kept] if has_effort else None,
        command=sent[kept] if has_commands else None,
        restarts=tuple((1 + np.flatnonzero(breaks)).tolist()),
        left_out=tuple(left_out.items()),
        description=stream.description,
        notes=tuple(stream.notes),
        moved_joints=validator.moved_joints,
    )


class Timeline:
    """Turns stamps into nanoseconds from the first. Where they jump back, it goes on a period."""

    def __init__(self, period: float) -> None:
        self._period = round(period * 1e9)
        self._origin: int | None = None
        self._elapsed = 0

    def elapsed(self, stamp: int) -> int:
        if self._origin is None:
            self._origin = stamp
        elif stamp - self._origin <= self._elapsed:
            self._origin = stamp - self._elapsed - self._period
        self._elapsed = stamp - self._origin
        return self._elapsed


def present_fields(stream: JointStateStream, layout: JointStateLayout) -> tuple[bool, bool]:
    """Whether the first states have a velocity, and an effort, for all of the model's joints."""
    velocity = effort = False
    ours = (state for state in stream if layout.positions[0] in state[1])
    for _, names, _, *fields in islice(ours, _FIRST_STATES):
        velocities, efforts = (dict(zip(names, field, strict=False)) for field in fields)
        velocity |= all(math.isfinite(velocities.get(n, math.nan)) for n in layout.positions)
        effort |= all(math.isfinite(efforts.get(n, math.nan)) for n in layout.inputs)
    return velocity and layout.has_velocity, effort and layout.has_effort


def missing_gravity(
    settings: Settings, model: Model, stream: JointStateStream
) -> ca.Function | None:
    """The torque, by position, that the robot added to the recorded commands, if it added any."""
    arm, commands = model.arm, stream.commands
    if not (arm and commands and settings["hardware.robot_adds_gravity"]):
        return None
    if commands.is_ours or not model.interface.is_torque:
        return None
    return ca.Function("gravity", [arm.q], [arm.body.gravity_torque(arm.q) + arm.body.offset])


def left_out_of(stream: JointStateStream, validator: SampleValidator) -> dict[str, int]:
    """How many samples were not taken, by cause."""
    return stream.left_out | {cause.value: count for cause, count in validator.rejected.items()}


def no_samples(
    path: Path | str, stream: JointStateStream, validator: SampleValidator, cause: str
) -> RecordingError:
    """The error for a recording of which nothing could be used."""
    if validator.restarts:
        cause = "They are further apart than sensor.reset_gap."
    words = [f"{path} has no two usable samples in a row.", cause, *stream.notes]
    words += [f"{count} rows were left out: {why}." for why, count in stream.left_out.items()]
    return RecordingError(" ".join(filter(None, words)))
