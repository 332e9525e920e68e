"""Every parameter, declared once."""

from iidob_ros.settings.declarations import (
    bags,
    hardware,
    method,
    robot,
    ros,
    servo,
    simulation,
    workspace,
)

PARAMETERS = {
    parameter.name: parameter
    for module in (robot, servo, workspace, method, simulation, ros, hardware, bags)
    for parameter in module.PARAMETERS
}
