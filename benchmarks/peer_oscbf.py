"""Time OSCBF's torque filter on its cluttered tabletop. tabletop.py runs this in OSCBF's Python.

With one file name it writes OSCBF's spheres for the Panda there. With two, it reads a scene, states
and nominal commands from the first, and writes the times to the second.
"""

import os
import sys
import time

os.environ |= {  # cbfpy's own advice for speed
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}

import numpy as np
from oscbf.core.franka_collision_model import franka_collision_data

ROUNDS = 3  # Each sample counts with its least time, as ours do.


def spheres() -> list[list[float]]:
    links = zip(franka_collision_data["positions"], franka_collision_data["radii"], strict=True)
    return [
        [link, *centre, radius]
        for link, (centres, radii) in enumerate(links, start=1)
        for centre, radius in zip(centres, radii, strict=True)
    ]


def times(given: dict[str, np.ndarray]) -> np.ndarray:
    import jax
    import jax.numpy as jnp
    from cbfpy import CBF
    from oscbf.core.manipulator import load_panda
    from oscbf.core.oscbf_configs import OSCBFTorqueConfig

    balls, table = given["balls"], float(given["table"])

    class Tabletop(OSCBFTorqueConfig):
        def h_2(self, z: jax.Array) -> jax.Array:
            own = self.robot.link_collision_data(z[:7])
            apart = jnp.linalg.norm(own[:, None, :3] - balls[:, :3], axis=2)
            gaps = apart - own[:, 3:] - balls[:, 3]
            return jnp.append(gaps, own[:, 2] - own[:, 3] - table)

        def alpha(self, h: jax.Array) -> jax.Array:
            return 10 * h

        alpha_2 = alpha

    cbf = CBF.from_config(Tabletop(load_panda()))
    call, taken = jax.jit(lambda z, u: cbf.safety_filter(z, u)), []
    samples = list(zip(given["states"], given["nominals"], strict=True))
    for state, nominal in samples * ROUNDS:
        start = time.perf_counter_ns()
        call(state, nominal).block_until_ready()
        taken.append(time.perf_counter_ns() - start)
    return np.reshape(taken, (ROUNDS, -1)).min(axis=0) / 1e3


if __name__ == "__main__":
    np.save(sys.argv[-1], times(dict(np.load(sys.argv[1]))) if len(sys.argv) > 2 else spheres())
