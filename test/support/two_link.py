"""The shipped two-link arm from its textbook equations, independent of the package's dynamics."""

import math

import numpy as np

_STEP = 0.002


def mass(q):
    c = math.cos(q[1])
    return np.array([[5 / 3 + c, 1 / 3 + c / 2], [1 / 3 + c / 2, 1 / 3]])


def gravity(q):
    outer = 9.81 / 2 * math.cos(q[0] + q[1])
    return np.array([9.81 * 1.5 * math.cos(q[0]) + outer, outer])


def _rate(x, torque):
    q, v, s = x[:2], x[2:], math.sin(x[1]) / 2
    coriolis = s * np.array([-v[1] * (2 * v[0] + v[1]), v[0] ** 2])
    return np.concatenate([v, np.linalg.solve(mass(q), torque(q, v) - coriolis - gravity(q))])


def advance(x, torque, seconds):
    """The state (q, q') after ``seconds`` under ``torque(q, v)``, by the midpoint rule."""
    steps = math.ceil(seconds / _STEP)
    for _ in range(steps):
        x = x + seconds / steps * _rate(x + seconds / steps / 2 * _rate(x, torque), torque)
    return x
