"""A recording of the two-link arm as it swings, with the torques of its textbook equations."""

import numpy as np
import yaml
from support import two_link
from support.robots import TWO_LINK

JOINTS = ["joint1", "joint2"]
RATE = 250


def swing(seconds=2.0):
    """The times, positions, velocities, the torques over the step before, and gravity."""
    t = np.arange(round(seconds * RATE)) / RATE
    size, speed = np.array([0.5, 0.6]), np.array([2.0, 3.0])

    def motion(time):
        phase = np.multiply.outer(time, speed)
        return size * np.sin(phase), size * speed * np.cos(phase), -size * speed**2 * np.sin(phase)

    def torque(q, v, a):
        coriolis = np.sin(q[1]) / 2 * np.array([-v[1] * (2 * v[0] + v[1]), v[0] ** 2])
        return two_link.mass(q) @ a + coriolis + two_link.gravity(q)

    q, v, _ = motion(t)
    torques = np.array([torque(*row) for row in zip(*motion(t - 0.5 / RATE), strict=True)])
    return t, q, v, torques, np.array([two_link.gravity(row) for row in q])


def write_table(path, t, form="{stem}{i}", **groups):
    """A CSV file with two columns for each of ``groups``."""
    names = [form.format(stem=s, i=i, name=n) for s in groups for i, n in enumerate(JOINTS)]
    rows = np.column_stack([t, *groups.values()])
    np.savetxt(path, rows, delimiter=",", header=",".join(["time", *names]), comments="")
    return path


def write_config(path, values=()):
    given = {
        "rate": float(RATE),
        "model.urdf": str(TWO_LINK),
        "limits.lower": -1.0,
        "limits.upper": 1.0,
        "limits.effort": 60.0,
        "disturbance.torque": [3.0, 1.0],
        "disturbance.bound": 1.0,
        "disturbance.rate_bound": 5.0,
        "observer.max_bandwidth": 50.0,
        "safety.solver": "daqp",
        **dict(values),
    }
    given = {key: value for key, value in given.items() if value is not None}
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": given}}))
    return path
