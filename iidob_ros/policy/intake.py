"""From what a user's loop measures to what the observer takes."""

import math

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Kernel, Layout
from iidob_ros.core.estimation.commands import DelayLine, InEffect
from iidob_ros.core.samples.sampling import Sampling
from iidob_ros.settings.samples import message_layout
from iidob_ros.settings.stages import Stages


class Intake:
    """Unwraps the positions, differences them if need be, and finds the command in effect.

    Write the inputs ``dt``, ``positions``, ``velocities`` and ``measured``, and run `kernel`. Its
    outputs ``state`` and ``applied`` are the observer's. If that takes them, copy ``next`` to
    ``last``. A ``dt`` of 0 starts afresh.

    Attributes:
        sent: For the caller to keep at the last command. At a start, it is what the arm has had.
    """

    def __init__(self, stages: Stages) -> None:
        model, layout, sampling = stages.model, message_layout(stages.model), stages.sampling
        joints, size = len(layout.positions), model.system.input_size
        line = DelayLine(Sampling(sampling.rate, sampling.delay), size)
        memory = Layout(sent=size, first=size, positions=joints, line=line.memory.size)
        dt, measured, (remembered, last) = ca.SX.sym("dt"), ca.SX.sym("measured"), memory.symbols()
        reported, velocities = ca.SX.sym("positions", joints), ca.SX.sym("velocities", joints)
        running = dt > 0

        wraps = ca.DM([float(name in layout.continuous) for name in layout.positions])
        turns = running * wraps * ca.floor((last.positions - reported) / math.tau + 0.5)
        state = positions = reported + math.tau * turns
        if layout.has_velocity:
            differenced = ca.if_else(running, (positions - last.positions) / dt, 0)
            state = ca.vertcat(positions, ca.if_else(measured, velocities, differenced))

        first, nothing = ca.if_else(running, last.first, last.sent), InEffect(ca.SX(0), last.sent)
        due, next_line = line.step(
            line.memory.parts(last.line), dt, first, InEffect(running, last.sent), nothing
        )
        # Half a turn past a limit is no pose, but a number in another unit.
        beyond = ca.fmax(model.lower[:joints] - positions, positions - model.upper[:joints])
        self.kernel = Kernel(
            {
                "dt": dt,
                "positions": reported,
                "velocities": velocities,
                "measured": measured,
                "last": remembered,
            },
            {
                "state": state,
                "applied": ca.if_else(due.known, due.candidates, first),
                "absurd": (model.arm is not None) * (1 - running) * (beyond > np.pi),
                "next": memory.pack(
                    sent=last.sent, first=first, positions=positions, line=next_line
                ),
            },
        )
        self.sent = memory.parts(self.kernel.inputs["last"]).sent
