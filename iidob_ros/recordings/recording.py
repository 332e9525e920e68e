"""A whole recording in memory."""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from iidob_ros.core.samples.validation import SampleValidator
from iidob_ros.core.system import Vector
from iidob_ros.models.model import Model
from iidob_ros.recordings.samples import Samples
from iidob_ros.recordings.stream import Selection
from iidob_ros.recordings.timing import missing_samples, usual_period
from iidob_ros.settings.values import Settings


@dataclass(frozen=True, eq=False)
class Recording:
    """The valid samples of a recording: a row a sample, a column a joint, in SI units.

    Attributes:
        time: Seconds from the first sample, always rising. Where the stamps jump back, it goes on
            by one step.
        velocity: None if there is none, if it is always 0, or if ``sensor.velocity`` is estimated.
        effort: As recorded, without ``sensor.effort_scale``.
        command: What was sent at each row, in the unit of ``model.interface``. An effort includes
            gravity: that is added where ``hardware.robot_adds_gravity`` says that it was left out.
        restarts: The rows, after the first, that do not follow from the row before, as those that
            begin an episode.
        left_out: How many samples were not taken, by cause.
        notes: What the user should know about the file, those samples included.
        faults: Why the model does not describe this recording, if it does not.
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
    faults: tuple[str, ...] = ()

    @property
    def steps(self) -> Vector:
        """Each row's seconds since the row before, and 0 for the first and for the restarts."""
        steps = np.diff(self.time, prepend=self.time[0])
        steps[list(self.restarts)] = 0
        return steps

    @property
    def velocity_or_slope(self) -> Vector:
        """Where none was recorded, the slope since the row before; at a start, up to the next."""
        if self.velocity is not None:
            return self.velocity
        steps = self.steps
        slope = np.diff(self.position, axis=0, prepend=0) / np.where(steps, steps, np.inf)[:, None]
        starts = np.flatnonzero(steps[:-1] == 0)
        slope[starts] = slope[starts + 1]
        return slope

    @property
    def gaps(self) -> tuple[int, ...]:
        """The rows before which samples are missing."""
        steps = self.steps
        return tuple(np.flatnonzero(missing_samples(steps, usual_period(steps))).tolist())


def read_recording(
    path: Path | str,
    settings: Settings,
    model: Model,
    selection: Selection | None = None,
    *,
    progress: Callable[[float], object] = lambda part: None,
    most_samples: int | None = None,
) -> Recording:
    """All of a recording, or its start. Only its times and positions are required."""
    samples = Samples(path, settings, model, selection)
    layout, stream = samples.layout, samples.stream
    validator = SampleValidator(
        replace(layout, has_velocity=samples.has_velocity),
        use_effort=samples.has_effort,
        reset_gap=settings["sensor.reset_gap"],
    )
    times, states, efforts, commands = array("d"), array("d"), array("d"), array("d")
    starts, unknown = array("b"), [math.nan] * len(layout.inputs)
    for elapsed, _, sample, command in islice(samples.through(validator), most_samples):
        times.append(elapsed / 1e9)
        starts.append(sample.restarted)
        states.frombytes(sample.state.tobytes())
        efforts.extend(unknown if sample.input is None else sample.input.tolist())
        commands.extend(command or unknown)
        if not len(times) % 1024:
            progress(stream.progress)
    if len(times) < 2 + validator.restarts:
        raise samples.unusable(validator)

    time, x, effort, sent = (
        np.array(values).reshape(len(times), -1) for values in (times, states, efforts, commands)
    )
    has_commands = (commanded := np.isfinite(sent[:, 0])).sum() > 1
    kept = np.flatnonzero(commanded if has_commands else np.ones(len(times)))
    position, velocity = np.hsplit(x[kept], [len(layout.positions)])
    if stream.is_our_table:
        effort -= settings.vector("sensor.effort_offset", len(unknown))
        effort /= settings.vector("sensor.effort_scale", len(unknown))
    left_out, notes = dict(stream.left_out.counts), samples.notes
    if uncommanded := len(times) - len(kept):
        left_out["no command in effect"] = uncommanded
        notes.append(f"{uncommanded:,} samples were left out, since no command was in effect.")
    breaks = (np.diff(kept) > 1) | (np.array(starts)[kept[1:]] > 0)
    return Recording(
        time=time[kept, 0] - time[kept[0], 0],
        position=position,
        velocity=velocity if velocity.any() else None,
        effort=effort[kept] if samples.has_effort else None,
        command=sent[kept] if has_commands else None,
        restarts=tuple((1 + np.flatnonzero(breaks)).tolist()),
        left_out=tuple(left_out.items()),
        description=samples.description,
        notes=tuple(filter(None, (*notes, validator.moved_joints))),
        faults=(samples.fault,) if samples.fault else (),
    )
