"""How a command came about."""

from enum import Enum


class Status(Enum):
    """How the command came about. In every case it is finite and inside the input limits."""

    NOMINAL = "nominal"  #: The nominal command was safe.
    FILTERED = "filtered"  #: The nearest safe command.
    SOLVER_FAILED = "solver_failed"  #: The step reached a cap on its work; this command brakes.
    INFEASIBLE = "infeasible"  #: No command is safe; this one brakes, and then leads back.


#: By their numbers in logs, messages and the C library, which are released.
STATUSES = (Status.NOMINAL, Status.FILTERED, Status.SOLVER_FAILED, Status.INFEASIBLE)
#: The guarantee does not cover a command with one of these. Its value names the lapse.
UNSAFE = (Status.SOLVER_FAILED, Status.INFEASIBLE)
