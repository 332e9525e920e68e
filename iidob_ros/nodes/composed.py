"""The nodes of the control loop in one process: those named as arguments, or else all five."""

import sys

from rclpy.utilities import remove_ros_args

from iidob_ros.core.errors import suggest
from iidob_ros.nodes.common.process import BAD_INPUT
from iidob_ros.nodes.common.runtime import run_nodes
from iidob_ros.nodes.disturbance_filter import DisturbanceFilterNode
from iidob_ros.nodes.estimator import Estimator
from iidob_ros.nodes.nominal_controller import NominalController
from iidob_ros.nodes.plant import PlantNode
from iidob_ros.nodes.safety_filter import SafetyFilterNode
from iidob_ros.settings.run import LOOP_NODES

NODES = {
    "plant": PlantNode,
    "estimator": Estimator,
    "disturbance_filter": DisturbanceFilterNode,
    "nominal_controller": NominalController,
    "safety_filter": SafetyFilterNode,
}


def main() -> int:
    names = remove_ros_args()[1:] or LOOP_NODES
    for name in names:
        if name not in NODES:
            print(f"iidob: error: No node '{name}' here. {suggest(name, NODES)}", file=sys.stderr)
            return BAD_INPUT
    return run_nodes(*(NODES[name] for name in dict.fromkeys(names)))


if __name__ == "__main__":
    sys.exit(main())
