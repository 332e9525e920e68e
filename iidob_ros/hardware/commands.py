"""What the interlock needs of one kind of command."""

from typing import Protocol

from iidob_ros.core.samples.validation import Sample
from iidob_ros.core.system import Vector
from iidob_ros.hardware.stop import Points


class Commands(Protocol):
    """A stream of torques, positions or velocities that keeps to its limits, whatever is asked.

    Attributes:
        command: The last one, as the driver takes it.
        shortfall: How far that is from the wanted one, as a share of the limit; 0 once reached.
        fallback_name: What `brake` sends, in words.
        outdates: Whether the fallback would be a jump for an arm that was moved by other means.
    """

    command: Vector
    shortfall: float
    fallback_name: str
    outdates: bool

    @property
    def gap(self) -> float:
        """How long after a safe command the next is overdue, in seconds."""

    @property
    def applied(self) -> Vector:
        """The last command as the model has it: with the gravity that the robot adds."""

    @property
    def at_rest(self) -> bool:
        """Whether `brake` has stopped the arm."""

    def observe(self, state: Vector, age: float) -> None:
        """Take a new state, which is ``age`` seconds old."""

    def start_from(self, sample: Sample) -> None:
        """Take the arm over: the next command goes on from what it gets now."""

    def violation(self, command: Vector) -> str:
        """What is wrong with a safe command, as in "past limits.effort"; empty if nothing is."""

    def follow(self, stamp: int, command: Vector, now: float) -> bool:
        """Step towards a safe command. False if it came too late to be of use."""

    def fill_gap(self, now: float) -> float:
        """Step in place of an overdue safe command. Returns the time until the next is due."""

    def brake(self, now: float, nudge: float = 0.0) -> None:
        """Step the fallback, with the share ``nudge`` of the response test's amplitude."""

    def release(self, now: float) -> None:
        """Step towards a command that the driver can be left with."""

    def stop(self, position: Vector, velocity: Vector, wait: float) -> Points:
        """For a trajectory controller: the command for ``wait`` seconds, and then a stop.

        ``position`` and ``velocity`` are those that the arm is expected to have at first.
        """

    def join_stop(self, seconds: float) -> None:
        """Go on from where a controller is that has followed the `stop` for ``seconds`` more."""

    def begin_test(self) -> Vector:
        """Choose the amplitude, and return how a response shows.

        That is a matrix with a row for each signal and a column for each of a sample's states and
        then its inputs. A signal that changes by 1 is the least that counts as a response.
        """

    def effect(self, sample: Sample) -> tuple[Vector, Vector]:
        """What the commands ask for and what the arm shows of it, in units of a clear change."""

    def give_way(self) -> None:
        """The arm does not follow: let `brake` take back whatever it has yet to carry out."""
