"""One more link of the braking chain, for a position command whose acceleration is limited."""

from types import SimpleNamespace

import casadi as ca

from iidob_ros.core.safety.chain import Chain, rate_of, stoppable_speed
from iidob_ros.core.system import System

_SHARE = 0.5  # of the acceleration limit; the rest is left for following the disturbance


def command_link(system: System, chain: Chain, s: SimpleNamespace, k: SimpleNamespace) -> ca.SX:
    """The slack, at the nominal command, of a condition that brakes the command onto the row.

    A row's slack c falls to 0 and stays there. That takes a sudden change of the command's speed,
    unless c slows down first. So c' >= -`stoppable_speed`(c), where c' is what the state does to c
    under the last command, and what the command's next step does. g must be constant.
    """
    held = system.drift + s.held_push
    slope = ca.jacobian(chain.last, system.state) @ system.input_matrix
    slack = rate_of(system, chain.last, held) + chain.decay
    braking = ca.fmax(_SHARE * ca.fabs(slope) @ k.command_acceleration, 1e-9)
    allowed = rate_of(system, slack, held) + stoppable_speed(slack, chain.next_gain, 1 / braking)
    return slope @ s.nominal_step + k.period * allowed
