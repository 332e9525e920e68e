"""Every parameter, declared once."""

from iidob_ros.settings.declarations import method, robot, simulation

PARAMETERS = {
    parameter.name: parameter
    for module in (robot, method, simulation)
    for parameter in module.PARAMETERS
}
