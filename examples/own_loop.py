"""The filter inside a loop of your own: a cart, floored towards a wall, with a push from behind."""

import casadi as ca
import numpy as np

import iidob_ros as iidob

x = ca.SX.sym("x", 2)  # position and velocity
cart = iidob.System(x, drift=ca.vertcat(x[1], 0), input_matrix=[0, 1], disturbance_matrix=[0, 1])
wall = iidob.Barrier("wall", 1 - x[0])

bounds, sampling = iidob.DisturbanceBounds(size=2, rate=6), iidob.Sampling(rate=500)
observer = iidob.Observer(cart, bounds, sampling, iidob.ObserverGains())
smoother = iidob.DisturbanceFilter(observer, iidob.FilterGains())
safety = iidob.SafetyFilter(
    smoother, [wall], iidob.BarrierGains(), limits=iidob.InputLimits(effort=10), braking_rate=6
)

dt, state, applied, furthest = sampling.period, np.zeros(2), np.zeros(1), 0.0
for step in range(2000):
    estimate = smoother.step(observer.step(dt, state, applied))
    applied = safety.step(estimate, nominal=[10.0]).command

    acceleration = applied[0] + 2 * np.sin(3 * step * dt)  # the filter is not told of this push
    state += dt * np.array([state[1] + acceleration * dt / 2, acceleration])
    furthest = max(furthest, state[0])

print(f"The cart came to {furthest:.5f}; the wall is at 1.")
