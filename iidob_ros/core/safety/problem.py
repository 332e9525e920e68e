"""The arrays of the QP, into which the kernels and the rows of pairs write."""

import numpy as np

FAR = 1e20  #: The slack of a row that stands for nothing.


class Problem:
    """Rows of unit length, each asking for rows y + slack >= 0. They come in four runs.

    Attributes:
        speeds: Two for each of ``joints``. They count only while the filter brakes.
        barriers: One for each barrier that is not a pair of shapes.
        limits: The lower and then the upper input limits.
        pairs: Room for the rows of pairs.
        own: ``barriers`` and ``limits``, which the filter's kernel writes.
        safe_slack: That of the guarantee's condition alone. ``slack`` allows for braking too.
        gap: The row's h, which is negative if its barrier has been crossed.
    """

    def __init__(self, inputs: int, joints: int, barriers: int, pairs: int) -> None:
        self.speeds = slice(0, 2 * joints)
        self.barriers = slice(self.speeds.stop, self.speeds.stop + barriers)
        self.limits = slice(self.barriers.stop, self.barriers.stop + 2 * inputs)
        self.pairs = slice(self.limits.stop, self.limits.stop + pairs)
        self.own = slice(self.barriers.start, self.limits.stop)
        self.rows = np.zeros((self.pairs.stop, inputs))
        self.slack, self.safe_slack = np.full((2, self.pairs.stop), FAR)
        self.gap = np.zeros(self.pairs.stop)
