"""Notices an oscillation that no disturbance within the bounds explains, while it is small."""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from iidob_ros.core.codegen.kernel import Layout
from iidob_ros.core.estimation.error_bound import Limits, Update
from iidob_ros.core.limits import InputLimits
from iidob_ros.core.system import Vector

_CENTRE = 100.0  # rad/s, of a wide band-pass
_LONGEST_SWING = 0.06  # seconds from one side to the other: slower than 8 Hz is no ringing
_SWINGS, _KEPT_UP = 10, 0.6
_RATE_SHARE, _EFFORT_SHARE, _LEAST_SHARE = 0.3, 0.05, 0.02


def ringing_memory(size: int) -> Layout:
    """For ``size`` signals."""
    return Layout(**dict.fromkeys(("level", "wave", "side", "waited", "swings", "greatest"), size))


def calm_swing(limits: InputLimits, size: int) -> Vector:
    """The most that each command may swing, band-passed. It is infinite without any limit.

    A rate limit or friction can keep a limit cycle too small to show in the disturbance.
    """
    effort, rate = (limits.constants(size)[name] for name in ("effort", "effort_rate"))
    by_rate = np.maximum(
        _RATE_SHARE * rate / _CENTRE, _LEAST_SHARE * np.nan_to_num(effort, posinf=0)
    )
    return np.where(rate < np.inf, by_rate, _EFFORT_SHARE * np.maximum(effort, effort.max() / 2))


def ringing_step(
    step: Update,
    limits: Limits,
    noise: ca.SX,
    kept: SimpleNamespace,
    rows: list[int],
    command_swing: ca.SX,
) -> tuple[ca.SX, ca.SX]:
    """The swings in a row, over as many as count as ringing; and the next memory.

    A swing takes the band-passed disturbance from beyond its bound on one side to beyond it on the
    other, nearly as far as any before it. A knock, or a vibration that dies away, makes only a few.
    The commands are watched likewise, unless their bound ``command_swing`` is empty.
    """
    dt, commands = step.dt, ca.vertsplit(step.applied)[: command_swing.numel()]
    mean = ca.vertcat((step.last.disturbance + step.innovation)[rows], *commands)
    share = -ca.expm1(-_CENTRE * dt)
    wave = kept.wave + share * (mean - kept.level - kept.wave)
    gain = 0.75 + 1.25 * share  # bounds the sum of the band-pass's absolute pulse response
    anything = limits.jump + limits.mean_error + 3 * share / dt * noise
    allowed = ca.vertcat((limits.rate * dt / share + gain * anything)[rows], command_swing)
    far = ca.fmax(allowed, _KEPT_UP * kept.greatest)
    side = ca.if_else(ca.fabs(wave) > far, ca.sign(wave), kept.side)
    swung = side != kept.side
    waited = (1 - swung) * (kept.waited + dt)
    swings = (waited < _LONGEST_SWING) * (kept.swings + swung)
    greatest = (swings > 0) * ca.fmax(kept.greatest, ca.fabs(wave))
    level = kept.level + share * (mean - kept.level)
    memory = ringing_memory(mean.numel()).pack(
        level=level, wave=wave, side=side, waited=waited, swings=swings, greatest=greatest
    )
    return ca.mmax(swings) / _SWINGS, memory
