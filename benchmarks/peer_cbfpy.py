"""Time cbfpy on the two-link arm's four barriers, in each set-up that this Python has.

speed.py runs this with a file of states and nominal commands, and reads the times from another.
"""

import importlib.util
import os
import sys
import time

os.environ |= {  # cbfpy's own advice for speed
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}

import jax
import jax.numpy as jnp
import numpy as np
from cbfpy import CBF, CBFConfig

ROUNDS = 3  # Each sample counts with its least time, as ours do.


class TwoLink(CBFConfig):
    """Example 2, with the inverse of M written out, which is the quickest for JAX."""

    def __init__(self, backend: str, relax: bool) -> None:
        super().__init__(n=4, m=2, backend=backend, relax_qp=relax)

    def g(self, z: jax.Array) -> jax.Array:
        cosine = jnp.cos(z[1])
        a, b, c = 5 / 3 + cosine, 1 / 3 + cosine / 2, 1 / 3
        return jnp.vstack([jnp.zeros((2, 2)), jnp.array([[c, -b], [-b, a]]) / (a * c - b * b)])

    def f(self, z: jax.Array) -> jax.Array:
        swing, outer = jnp.sin(z[1]) / 2, 4.905 * jnp.cos(z[0] + z[1])
        first = -swing * (2 * z[2] + z[3]) * z[3] + 14.715 * jnp.cos(z[0]) + outer
        bias = jnp.array([first, swing * z[2] ** 2 + outer])
        return jnp.concatenate([z[2:], -self.g(z)[2:] @ bias])

    def h_2(self, z: jax.Array) -> jax.Array:
        return jnp.array([z[0] + 1, 1.5 - z[0], z[1] + 1.2, 1 - z[1]])

    def alpha_2(self, h: jax.Array) -> jax.Array:
        return 25 * h

    def alpha(self, h: jax.Array) -> jax.Array:
        return 30 * h


def main() -> None:
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    samples = np.load(sys.argv[1])
    on_host = list(zip(samples["states"], samples["nominals"], strict=True))
    on_device = [tuple(map(jnp.asarray, pair)) for pair in on_host]
    backends = [("qpax", True), ("qpax", False)]
    if importlib.util.find_spec("elastiqp"):
        backends.append(("elastiqp", True))
    results = {}
    for backend, relax in backends:
        cbf = CBF.from_config(TwoLink(backend, relax))
        jitted = jax.jit(lambda z, u, cbf=cbf: cbf.safety_filter(z, u))
        calls = {"jit": jitted, "ahead of time": jitted.lower(*on_host[0]).compile()}
        for how, call in calls.items():
            for place, pairs in (("NumPy", on_host), ("JAX", on_device)):
                times = []
                for state, nominal in pairs * ROUNDS:
                    start = time.perf_counter_ns()
                    call(state, nominal).block_until_ready()
                    times.append(time.perf_counter_ns() - start)
                name = f"JAX {jax.__version__}, {backend}{'' if relax else ' (hard)'}, {how}"
                results[f"{name}, {place} arrays"] = np.reshape(times, (ROUNDS, -1)).min(0) / 1e3
    np.savez(sys.argv[2], **results)


if __name__ == "__main__":
    main()
