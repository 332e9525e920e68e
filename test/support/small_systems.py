"""Integrator chains, and a closed loop around them whose plant is integrated by SciPy."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

import iidob_ros as iidob

RATE = 250
BOUNDS = iidob.DisturbanceBounds(size=2, rate=6)


def chain(order, gain=lambda x: 1):
    """x_0 differentiated ``order`` times is u + gain(x) w."""
    x = ca.SX.sym("x", order)
    last = ca.DM(np.eye(order)[-1])
    return iidob.System(x, ca.vertcat(x[1:, :], 0), last, last * gain(x))


def wall(system):
    return iidob.Barrier("wall", 1 - system.state[0])


def safety_filter(system, barriers=None, *, gains=None, observer=None, sampling=None, **options):
    sampling = sampling or iidob.Sampling(RATE)
    observer = iidob.Observer(system, BOUNDS, sampling, observer or iidob.ObserverGains())
    smoother = iidob.DisturbanceFilter(observer, iidob.FilterGains())
    barriers = [wall(system)] if barriers is None else barriers
    return iidob.SafetyFilter(smoother, barriers, gains or iidob.BarrierGains((10.0,)), **options)


def first_estimate(safety, state, applied=None):
    applied = np.zeros(safety.system.input_size) if applied is None else applied
    return safety.source.step(safety.observer.step(0.0, state, applied))


def drive(safety, start, nominal, seconds, push=lambda t: 2 * np.sin(3 * t)):
    """The states (five points a period), the commands and the statuses."""
    system, dt = safety.system, safety.observer.sampling.period
    w = ca.SX.sym("w")
    rate = system.dynamics + system.disturbance_matrix @ w
    rate = ca.Function("rate", [system.state, system.input, w], [rate])
    states, commands, statuses = [np.array(start, dtype=float)], [np.zeros(system.input_size)], []
    for t in np.arange(round(seconds / dt)) * dt:
        estimate = safety.source.step(safety.observer.step(dt, states[-1], commands[-1]))
        decision = safety.step(estimate, nominal(t))
        commands.append(decision.command.copy())
        statuses.append(decision.status)
        path = solve_ivp(
            lambda t, x: np.array(rate(x, commands[-1], push(t)).nonzeros()),
            (t, t + dt),
            states[-1],
            t_eval=np.linspace(t, t + dt, 6)[1:],
            first_step=0.999 * dt,
            rtol=1e-8,
            atol=1e-10,
        )
        states.extend(path.y.T)
    return np.array(states), np.array(commands), statuses
