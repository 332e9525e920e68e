"""Your own system: a drone in gusts, which must stay clear of a mast and above the ground.

iidob simulate examples/drone.yaml --out runs/drone
"""

import casadi as ca

from iidob_ros import Barrier, System


def drone() -> tuple[System, list[Barrier]]:
    x, z, vx, vz = (ca.SX.sym(name) for name in ("x", "z", "vx", "vz"))
    system = System(
        state=ca.vertcat(x, z, vx, vz),
        drift=ca.vertcat(vx, vz, -0.3 * vx, -0.3 * vz - 9.81),
        input_matrix=ca.blockcat([[0, 0], [0, 0], [1, 0], [0, 1]]),
        disturbance_matrix=ca.vertcat(0, 0, 1 + 0.2 * z, 0.3),  # the wind grows with height
        input_names=["forward", "up"],
    )
    mast = Barrier("mast", ca.hypot(x - 2, z - 2) - 0.6, unit="m")
    return system, [mast, Barrier("ground", z, unit="m")]
