"""Where a robot's files are, the spheres on its links, and the shapes that they must respect."""

from iidob_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P("model.package_path", "texts", None,
      "Folders that hold the ROS packages which a xacro file names, as absolute paths."),
    P("model.xacro_arguments", "texts", None, "Arguments of a xacro file, each as `name:=value`."),
    P("spheres.*.link", "text", None, "The link that carries the sphere `*`. Required."),
    P("spheres.*.centre", "floats", (0.0, 0.0, 0.0), "Its centre in that link's frame.", "m"),
    P("spheres.*.radius", "float", None, "Its radius. Required.", "m", least=0),
    P("barriers.*.type", "text", None,
      "The barrier `*` keeps spheres on one side of a plane, inside a box, out of a ball, or off "
      "each other. Required.", choices=("half_space", "box", "sphere", "self_collision")),
    P("barriers.*.protects", "texts", None,
      "Spheres, or links: a link stands for its spheres, or for its origin if it has none. Unset: "
      "every sphere; required for `self_collision`."),
    P("barriers.*.against", "texts", None,
      "For `self_collision`: the spheres or links that those must not touch."),
    P("barriers.*.point", "floats", None, "For `half_space`: a point of the plane.", "m"),
    P("barriers.*.normal", "floats", None, "For `half_space`: the direction of the safe side."),
    P("barriers.*.lower", "floats", None, "For `box`: the least x, y and z.", "m"),
    P("barriers.*.upper", "floats", None, "For `box`: the greatest.", "m"),
    P("barriers.*.centre", "floats", None, "For `sphere`: the obstacle's centre at time 0.", "m"),
    P("barriers.*.radius", "float", None, "For `sphere`: its radius.", "m", least=0),
    P("barriers.*.velocity", "floats", (0.0, 0.0, 0.0), "For `sphere`: its velocity.", "m/s"),
)
# fmt: on
