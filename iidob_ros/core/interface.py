"""What a command is: a torque, a position or a velocity.

Each layer above has a table of its own, by these names, for what it does differently for each.
"""


class Interface(str):
    """As text, it is the name of the command's field in a JointState.

    Attributes:
        is_torque: The command moves the masses, and a joint state reports it back. Otherwise it
            goes to a servo, and is known from the commands alone.
        is_position: The command is where the arm should be, so that keeping it holds the arm.
    """

    is_torque = False
    is_position = False

    def unit(self, position_unit: str) -> str:
        """The unit of a command, for a joint whose position is in "rad" or "m"."""
        raise NotImplementedError


class _Effort(Interface):
    is_torque = True

    def unit(self, position_unit: str) -> str:
        return "N" if position_unit == "m" else "N m"


class _Position(Interface):
    is_position = True

    def unit(self, position_unit: str) -> str:
        return position_unit


class _Velocity(Interface):
    def unit(self, position_unit: str) -> str:
        return f"{position_unit}/s"


EFFORT, POSITION, VELOCITY = _Effort("effort"), _Position("position"), _Velocity("velocity")
INTERFACES: dict[str, Interface] = {kind: kind for kind in (EFFORT, POSITION, VELOCITY)}
