"""Replays of the real arms' recordings, and a momentum observer to set beside them."""

import contextlib
import csv
import io
import json
from types import SimpleNamespace

import numpy as np
import yaml
from scipy.signal import butter, filtfilt

from iidob_ros.cli.main import main

PANDA_JOINTS = [f"panda_joint{n}" for n in range(1, 8)]


def iidob(*words):
    """Run the command in this process: its ``status``, and its ``text`` on both streams."""
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
        status = main([str(word) for word in words])
    return SimpleNamespace(status=status, text=text.getvalue())


def overrides(values):
    return [f"--set={key}={'' if value is None else value}" for key, value in values.items()]


class Columns(dict):
    """A CSV file of numbers, by column name."""

    def __init__(self, path):
        with path.open(encoding="utf-8") as file:
            names = next(csv.reader(file))
            rows = np.loadtxt(file, delimiter=",", ndmin=2)
        super().__init__(zip(names, rows.T, strict=True))

    def group(self, prefix):
        """The columns named ``prefix`` and a number, or ``prefix/`` and anything."""
        rest = {name: name[len(prefix) :] for name in self if name.startswith(prefix)}
        return np.column_stack([self[k] for k, v in rest.items() if v.isdigit() or v[:1] == "/"])


def replay(config, recording, out, *words, suggest=False):
    """A replay that must succeed, with its ``estimate`` columns and its ``summary``."""
    words += () if suggest else ("--no-suggestions",)
    result = iidob("replay", config, recording, "--out", out, *words)
    assert result.status in (0, 1), result.text
    result.estimate = Columns(out / "estimate.csv")
    result.summary = json.loads((out / "summary.json").read_text())
    return result


def real_samples(path, position, velocity, effort):
    """A real recording's samples with a stamp of their own, and all its columns at those rows."""
    table = Columns(path)
    is_new = np.diff(table["time"], prepend=-1) > 0
    table.update({name: column[is_new] for name, column in table.items()})
    return (table["time"], *map(table.group, (position, velocity, effort))), table


def momentum_observer(urdf, joints, samples, bandwidth, rotor_inertia=0.0):
    """The observer of De Luca and Mattone, on Pinocchio's dynamics: r' = K (tau_ext - r).

    With the momentum p = M q', tau_ext = p' - tau - C^T q' + G. The lag is stepped by its
    exponential, as the IIDOB's is, so that neither wins by its discretisation.
    """
    import pinocchio

    whole = pinocchio.buildModelFromUrdf(str(urdf))
    locked = [whole.getJointId(name) for name in whole.names[1:] if name not in joints]
    model = pinocchio.buildReducedModel(whole, locked, pinocchio.neutral(whole))
    data = model.createData()
    t, positions, velocities, efforts = samples
    momenta, known = [], []
    for q, v in zip(positions, velocities, strict=True):
        momenta.append(pinocchio.crba(model, data, q) @ v + rotor_inertia * v)
        coriolis = pinocchio.computeCoriolisMatrix(model, data, q, v).T @ v
        gravity = pinocchio.computeGeneralizedGravity(model, data, q)
        known.append(coriolis - gravity - model.damping * v)
    known = np.array(known)
    means = (
        np.diff(momenta, axis=0) / np.diff(t)[:, None] - efforts[1:] - (known[1:] + known[:-1]) / 2
    )
    return lagged(t, np.vstack([means[:1], means]), bandwidth)


def lagged(t, signal, bandwidth):
    """``signal`` through a first-order lag that starts at zero."""
    result = np.zeros_like(signal)
    for k, gain in enumerate(-np.expm1(-bandwidth * np.diff(t)), 1):
        result[k] = result[k - 1] + gain * (signal[k] - result[k - 1])
    return result


def correlations(first, second):
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(first.T, second.T, strict=True)])


def rms(values):
    return np.sqrt(np.mean(values**2, axis=0))


class Pendulum:
    """DFKI's double pendulum from its identified parameters, with the friction left out.

    The published URDF gives the inertias about the joint axes as if they were about the centres of
    mass, so one is written here. The rotors' coupling term, 0.0004 kg m^2, has no place in it.
    """

    joints = ("shoulder", "elbow")

    def __init__(self, parameters, folder):
        self.known = k = SimpleNamespace(**yaml.safe_load(parameters.read_text()))
        self.rotor_inertia = np.array([k.gr**2 + 1, k.gr**2]) * k.Ir
        self.urdf, self.config = folder / "pendulum.urdf", folder / "pendulum.yaml"
        parts = [
            ("shoulder", "base", "upper", 0.0, k.m1, k.r1, k.I1 - k.m1 * k.r1**2),
            ("elbow", "upper", "lower", k.l1, k.m2, k.r2, k.I2 - k.m2 * k.r2**2),
        ]
        self.urdf.write_text(
            '<robot name="pendulum"><link name="base"/>'
            + "".join(
                f'<link name="{child}"><inertial><origin xyz="0 0 {-centre}"/>'
                f'<mass value="{mass}"/><inertia ixx="{inertia}" iyy="{inertia}" izz="{inertia}" '
                f'ixy="0" ixz="0" iyz="0"/></inertial></link><joint name="{name}" type="revolute">'
                f'<parent link="{parent}"/><child link="{child}"/><origin xyz="0 0 {-drop}"/>'
                '<axis xyz="1 0 0"/><limit lower="-7" upper="7" effort="10" velocity="40"/></joint>'
                for name, parent, child, drop, mass, centre, inertia in parts
            )
            + "</robot>"
        )
        values = {
            "rate": 500.0,
            "model": {"urdf": self.urdf.name, "rotor_inertia": self.rotor_inertia.tolist()},
            "disturbance": {"bound": 0.5, "rate_bound": 10.0},
        }
        self.config.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))

    def friction_torque(self, velocity):
        """The identified friction, signed as a disturbance."""
        k = self.known
        return -(np.array([k.b1, k.b2]) * velocity + [k.cf1, k.cf2] * np.arctan(100 * velocity))

    @staticmethod
    def below_8_hz(signal):
        """Without lag. Above that, the recording's velocity noise is larger than the friction."""
        return filtfilt(*butter(2, 8, fs=500), signal, axis=0)
