"""A recording's usable samples: the one way in for `iidob replay` and `iidob calibrate`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import casadi as ca

from iidob_ros.core.errors import RecordingError
from iidob_ros.core.samples.layout import JointStateLayout
from iidob_ros.core.samples.validation import Sample, SampleValidator
from iidob_ros.models.model import Model
from iidob_ros.recordings.bag import Bag, is_bag
from iidob_ros.recordings.bag_states import BagJointStates
from iidob_ros.recordings.lerobot import LeRobotStates, is_dataset
from iidob_ros.recordings.screening.episodes import in_episodes
from iidob_ros.recordings.screening.joining import WholeStates
from iidob_ros.recordings.screening.screen import Screen
from iidob_ros.recordings.stream import FIELDS, JointStateStream, Row, Selection
from iidob_ros.recordings.tables.messages import EchoedStates, NamedRowStates
from iidob_ros.recordings.tables.states import CsvJointStates
from iidob_ros.recordings.tables.table import OtherForm
from iidob_ros.settings.samples import message_layout
from iidob_ros.settings.values import Settings

_FIRST_STATES = 200  # These show which fields a recording has.
_MOVED, _MOVED_STATES = 0.02, 10  # rad, for so many states, which velocities of zero cannot explain


def open_joint_states(
    path: Path | str, layout: JointStateLayout, selection: Selection | None = None
) -> JointStateStream:
    """The joint states of a bag, a CSV file, a LeRobot dataset or a run's folder, as they are."""
    path, selection = Path(path), selection or Selection()

    def refuse(kind: str, *names: str) -> None:
        if flags := selection.flags(*names):
            raise RecordingError(f"{path} is {kind}, for which {flags[0]} has no meaning.")

    if is_dataset(path):
        refuse("a LeRobot dataset", "topic", "time", "time_unit")
        return LeRobotStates(path, layout, selection)
    if (path / "trajectory.csv").is_file() and not (path / "bag").exists():
        path /= "trajectory.csv"
    if is_bag(path):
        refuse("a bag", "time", "time_unit", *FIELDS)
        return BagJointStates(Bag(path), layout, selection.topic, selection.command)
    refuse("no bag", "topic")
    with suppress(OtherForm):
        return EchoedStates(path, layout, selection)
    with suppress(OtherForm):
        return NamedRowStates(path, layout, selection)
    return CsvJointStates(path, layout, selection)


class Samples:
    """The samples of a recording in SI units, read in flat memory.

    Attributes:
        has_velocity: It has velocities that are not all zero, and the config does not ignore them.
        has_effort: It has efforts, and the arm takes torques.
    """

    def __init__(
        self, path: Path | str, settings: Settings, model: Model, selection: Selection | None = None
    ) -> None:
        self.path, self.selection = Path(path), selection or Selection()
        self.selection.episode_ranges()
        self._model, self._period = model, round(1e9 / settings.require("rate"))
        self.layout = layout = message_layout(model)
        self.stream = stream = open_joint_states(path, layout, selection)
        self._whole = WholeStates(stream, layout)
        self._notes: list[str] = []
        self._screen = self._gravity = None
        if arm := model.arm:
            self._screen = Screen(arm, self._whole.names, stream, self.selection, model.interface)
        elif flags := self.selection.flags("angle_unit", "motor_calibration"):
            raise RecordingError(f"{flags[0]} is for a URDF arm.")
        arm = model.torque_arm
        if arm and settings["hardware.robot_adds_gravity"] and not stream.commands_are_ours:
            torque = arm.body.gravity_torque(arm.q) + arm.body.offset
            self._gravity = ca.Function("gravity", [arm.q], [torque])
        self._look_at_fields(layout.has_velocity and settings["sensor.velocity"] == "measured")

    @property
    def description(self) -> str:
        unit = self.selection.angle_unit or ("rad" if is_dataset(self.path) else None)
        return self.stream.description + f"; angles in {unit}" * bool(unit)

    @property
    def fault(self) -> str:
        """Why the samples may not be the arm's own in radians, or "". Known once they were read."""
        return self._screen.fault if self._screen else ""

    @property
    def notes(self) -> list[str]:
        """What the user should know, once the recording has been read."""
        notes = [*self.stream.notes, *self._notes, *self.stream.left_out.sentences()]
        if self._whole.joined > 1:
            notes.append(
                "The joints come in separate messages, which were joined. The nodes need all of "
                "model.joints in one."
            )
        return [*notes, *(self._screen.notes if self._screen else ())]

    def through(
        self, validator: SampleValidator
    ) -> Iterator[tuple[int, Row, Sample, Sequence[float] | None]]:
        """What ``validator`` accepts: each sample's time, its row, itself, and its command.

        The time is in nanoseconds from the first sample. Where the stamps jump back, it goes on by
        one step. The command is as the model takes it: a torque includes gravity.
        """
        stream, gravity, count = self.stream, self._gravity, len(self.layout.positions)
        rows = in_episodes(self._whole, stream, self.selection)
        origin, elapsed, step = None, 0, self._period
        for row, begins in self._screen(rows) if self._screen else rows:
            if begins:
                validator.restart()
            sample = validator.accept(*row.state)
            if validator.rejected:  # These counts go to the stream's, with their places.
                stream.left_out.add(
                    validator.rejected.popitem()[0].value, row.place, validator.problem
                )
            if sample is None:
                continue
            stamp, command = row.state[0], row.command
            if origin is None:
                origin = stamp
            elif stamp - origin <= elapsed:
                origin = stamp - elapsed - step
            elif not sample.restarted:
                step = stamp - origin - elapsed
            elapsed = stamp - origin
            if command and gravity:
                command = (command + gravity(sample.state[:count]).full()[:, 0]).tolist()
            yield elapsed, row, sample, command

    def unusable(self, validator: SampleValidator, cause: str = "") -> RecordingError:
        """The error for a recording of which nothing could be used."""
        if validator.restarts:
            cause = "They are further apart than sensor.reset_gap."
        return self.error("has no two usable samples in a row.", cause)

    def error(self, *sentences: str) -> RecordingError:
        """An error about the recording, with the notes, which may hold its cause."""
        return RecordingError(" ".join(filter(None, (str(self.path), *sentences, *self.notes))))

    def _look_at_fields(self, wants_velocity: bool) -> None:
        layout, names = self.layout, self._whole.names
        states = (row.state for row in self._whole)
        if not (first := list(islice(states, _FIRST_STATES))):
            heard = list(self._whole.heard)
            if heard and (missing := [name for name in layout.positions if name not in heard]):
                raise self.error(
                    f"has no joint {', '.join(missing)}. Its messages name {heard}, but the model "
                    f"has {list(layout.positions)}. Use the URDF that the driver uses."
                )
            raise self.error("has no usable sample.")

        def is_filled(name: str, joints: Sequence[str]) -> bool:
            field, places = FIELDS.index(name), [names.index(joint) for joint in joints]
            whole = (state[2:][field] for state in first if len(state[2:][field]) == len(names))
            return any(math.hypot(*(x[at] for at in places)) < math.inf for x in whole)

        self.has_effort = layout.has_effort and is_filled("effort", layout.inputs)
        self.has_velocity = wants_velocity and is_filled("velocity", layout.positions)
        lack = "has no velocities" if wants_velocity and not self.has_velocity else ""
        if self.has_velocity and self._moves_without_velocity():
            self.has_velocity, lack = (
                False,
                "has velocities that are all zero, though the arm moves",
            )
        if lack:
            self._notes.append(
                f"The recording {lack}, so they were estimated from the positions, as with "
                "sensor.velocity: estimated."
            )

    def _moves_without_velocity(self) -> bool:
        count, start, moved = len(self.layout.positions), None, 0
        for _, _, position, velocity, _ in (row.state for row in self._whole):
            if any(abs(speed) > 0 for speed in velocity[:count]):
                return False
            start = position[:count] if start is None else start
            moved += math.dist(start, position[:count]) > _MOVED
            if moved > _MOVED_STATES:
                return True
        return False
