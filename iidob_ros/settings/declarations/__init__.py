"""Every parameter, declared once."""

from iidob_ros.settings.declarations import method, robot, ros, simulation, workspace

PARAMETERS = {
    parameter.name: parameter
    for module in (robot, workspace, method, simulation, ros)
    for parameter in module.PARAMETERS
}
