"""Small systems with a disturbance and gains, for the continuous and the sampled form."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from iidob_ros.core.continuous import ContinuousFilter, ContinuousObserver, NominalLaw, integrate
from iidob_ros.core.estimation.paper_bounds import ErrorBounds
from iidob_ros.core.gains import DisturbanceBounds, FilterGains, ObserverGains
from iidob_ros.core.system import System


@dataclass
class Case:
    system: System
    disturbance: ca.SX
    bounds: DisturbanceBounds
    start: list
    observer_gains: ObserverGains
    filter_gains: FilterGains

    def lowpass(self):
        observer = ContinuousObserver(self.system, self.observer_gains)
        return ContinuousFilter(observer, self.filter_gains)

    def run(self, lowpass, law, rows=(), *, times, **options):
        options |= {"disturbance": self.disturbance, "initial_state": self.start}
        return integrate(lowpass, law, rows, times=times, **options)

    def open_loop(self, times, **options):
        """The run under u = sin(3 t) on every input."""
        rate = ca.repmat(3 * ca.cos(3 * self.system.time), self.system.input_size)
        return self.run(self.lowpass(), NominalLaw(rate), times=times, **options)

    def error_bounds(self, initial_error):
        return ErrorBounds(
            self.system, self.observer_gains, self.filter_gains, self.bounds, initial_error
        )


def papers_disturbance(t):
    return 5 * ca.sin(t) + 2 * ca.cos(2 * t) + 4 * ca.sin(3 * t) + 3 * ca.cos(4 * t)


def planar(observer_gains=None):
    """The paper's Example 1."""
    x = ca.SX.sym("x", 2)
    g = ca.diag(ca.vertcat(1, 1 + ca.sin(x[0]) ** 2))
    system = System(x, ca.vertcat(x[1], x[0] * x[1]), g, x)
    w = papers_disturbance(system.time)
    gains = observer_gains or ObserverGains(eta=1000, c=0.5)
    return Case(system, w, DisturbanceBounds(9.4, 26), [-0.5, -0.5], gains, FilterGains(50, 1))


def coupled():
    """Three states, two disturbances and a psi that is no polynomial. Its r rises at the start."""
    x = ca.SX.sym("x", 3)
    f = ca.vertcat(x[1] - 2 * x[0], ca.sin(x[2]) - 2 * x[1], -2 * x[2] - x[0])
    p = ca.blockcat([[1 + x[1], 0], [ca.cos(x[0]), x[2]], [0, 1 + ca.sin(x[1])]])
    system = System(x, f, ca.DM([0, 1, 1]), p)
    w = ca.vertcat(16, 12) * ca.exp(-4 * system.time)
    gains = ObserverGains(gamma=8, eta=0.5, c=2, theta=4, k1=1, k2=1)
    bounds = DisturbanceBounds(20, 80)
    return Case(system, w, bounds, [0.5, -0.2, 0.3], gains, FilterGains(10, 0.1))


def vanishing():
    """An oscillator that swings through x_1 = 0, where p is zero."""
    x = ca.SX.sym("x", 2)
    system = System(x, ca.vertcat(x[1], -16 * x[0]), ca.DM([0, 1]), ca.vertcat(0, x[0]))
    w = 2 + ca.sin(2 * system.time)
    gains = ObserverGains(gamma=100, eta=20)
    return Case(system, w, DisturbanceBounds(3, 2), [1, 0], gains, FilterGains(50, 0.1))


def tight():
    """x' = u + w with eta / 2 = gamma and a quick, small w: |z| nearly reaches its bound."""
    x = ca.SX.sym("x")
    system = System(x, 0, 1, 1)
    w = 0.1 * ca.sin(20 * system.time)
    gains = ObserverGains(gamma=100, eta=200, theta=1)
    return Case(system, w, DisturbanceBounds(0.1, 2), [0], gains, FilterGains(100, 0.01))


def third_order():
    """A chain of three integrators with drag: x_1 has relative degree 3."""
    x = ca.SX.sym("x", 3)
    f = ca.vertcat(x[1], x[2], -ca.sin(x[1]))
    system = System(x, f, ca.vertcat(0, 0, 2 + ca.cos(x[0])), ca.vertcat(0, 0, 1 + x[0] ** 2))
    w = 2 + ca.sin(3 * system.time)
    gains = ObserverGains(gamma=100, eta=200)
    return Case(system, w, DisturbanceBounds(3, 3), [0, 0, 0], gains, FilterGains(50, 1))


def pendulum():
    """A one-joint arm, pushed sideways at its tip."""
    x = ca.SX.sym("x", 2)
    f = ca.vertcat(x[1], -9.81 * ca.sin(x[0]))
    system = System(x, f, ca.DM([0, 2]), ca.vertcat(0, 2 * ca.cos(x[0])))
    w = 2 + ca.sin(3 * system.time)
    gains = ObserverGains(gamma=100, eta=100)
    return Case(system, w, DisturbanceBounds(3, 3), [0, 0], gains, FilterGains(50, 1))


def norm(rows):
    return np.linalg.norm(rows, axis=1)


def bound_usage(case, run):
    """The greatest share of rho_z, rho_r, rho_d and rho_f that ``run`` takes."""
    error = norm(run.estimate - run.disturbance)
    bounds, later = case.error_bounds(error[0]), slice(1, None)
    t = run.time[later]
    return {
        "z": np.max((error / run.scaling)[later] / bounds.scaled_error(t)),
        "r": np.max(run.scaling[later] / bounds.scaling(t)),
        "d": np.max(error[later] / bounds.estimate_error(t)),
        "f": np.max(norm(run.filtered - run.estimate)[later] / bounds.filter_error(t)),
    }
