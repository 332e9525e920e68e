"""Where a robot's files are, the spheres on its links, and the shapes that they must respect."""

from iidob_ros.settings.parameter import Parameter as P


# fmt: off
def _tracking(group: str, scope: str) -> tuple[P, ...]:
    return (
        P(f"{group}.timeout", "float", None,
          f"{scope}: the longest time between reports, or .inf for one that needs none.", "s",
          above=0, infinite=True),
        P(f"{group}.position_error", "float", 0.0,
          f"{scope}: a bound on the error of the reported place of any point of it.", "m", least=0),
        P(f"{group}.velocity_error", "float", 0.0,
          f"{scope}: a bound on the error of its reported velocity.", "m/s", least=0),
        P(f"{group}.acceleration", "float", 0.0, f"{scope}: a bound on its acceleration.", "m/s^2",
          least=0),
    )


PARAMETERS = (
    P("model.package_path", "texts", None,
      "Folders that hold the ROS packages which a xacro file names, as absolute paths."),
    P("model.xacro_arguments", "texts", None, "Arguments of a xacro file, each as `name:=value`."),
    P("spheres.*.link", "text", None, "The link that carries the sphere `*`. Required."),
    P("spheres.*.centre", "floats", (0.0, 0.0, 0.0), "Its centre in that link's frame.", "m"),
    P("spheres.*.radius", "float", None, "Its radius. Required.", "m", least=0),
    P("spheres.*.cover", "floats", None,
      "In place of `centre` and `radius`: x, y, z and the radius of each of several spheres, which "
      "are reported as one.", "m"),
    P("spheres.*.patch", "bool", False,
      "Whether it counts only where a barrier names it, and not as one of its link's spheres."),
    P("barriers.*.type", "text", None,
      "The barrier `*` keeps spheres on one side of a plane, inside a box, out of an obstacle "
      "(`sphere`, `solid_box`, `capsule`) or off each other; or it limits a link's tilt or speed. "
      "Required.", choices=("half_space", "box", "sphere", "solid_box", "capsule",
                            "self_collision", "tilt", "speed")),
    P("barriers.*.protects", "texts", None,
      "Spheres, or links: a link stands for its spheres, or for its origin if it has none. Unset: "
      "every sphere; required for `self_collision`."),
    P("barriers.*.against", "texts", None,
      "For `self_collision`: the spheres or links that those must not touch."),
    P("barriers.*.pairs", "texts", None,
      "For `self_collision`, in place of those two: spheres or links, two for each pair."),
    P("barriers.*.point", "floats", None,
      "For `half_space`: a point of the plane. For `speed`: the point in the link's frame; unset, "
      "its origin.", "m"),
    P("barriers.*.normal", "floats", None, "For `half_space`: the direction of the safe side."),
    P("barriers.*.lower", "floats", None, "For `box`: the least x, y and z.", "m"),
    P("barriers.*.upper", "floats", None, "For `box`: the greatest.", "m"),
    P("barriers.*.centre", "floats", None, "For `sphere` and `solid_box`: the centre at time 0.",
      "m"),
    P("barriers.*.radius", "float", None,
      "For `sphere` and `capsule`: the radius. For `solid_box`: padding all round.", "m", least=0),
    P("barriers.*.size", "floats", None, "For `solid_box`: its three edges.", "m", least=0),
    P("barriers.*.rpy", "floats", (0.0, 0.0, 0.0),
      "For `solid_box`: its roll, pitch and yaw, as in a URDF.", "rad"),
    P("barriers.*.start", "floats", None, "For `capsule`: one end of its axis at time 0.", "m"),
    P("barriers.*.end", "floats", None, "For `capsule`: the other end.", "m"),
    P("barriers.*.velocity", "floats", (0.0, 0.0, 0.0), "For an obstacle: its velocity.", "m/s"),
    *_tracking("barriers.*", "For an obstacle that a tracker reports"),
    P("barriers.*.link", "text", None, "For `tilt` and `speed`: the link."),
    P("barriers.*.axis", "floats", (0.0, 0.0, 1.0), "For `tilt`: an axis in the link's frame."),
    P("barriers.*.direction", "floats", None, "For `tilt`: where that axis is to point."),
    P("barriers.*.angle", "float", None, "For `tilt`: how far it may lean from there.", "rad",
      above=0, most=3.1),
    P("barriers.*.speed", "float", None, "For `speed`: the limit.", "m/s", above=0),
    P("obstacles.capacity", "int", 0, "How many obstacles can be added at run time.", least=0,
      most=10_000),
    P("obstacles.protects", "texts", None,
      "The spheres or links that keep out of those. Unset: every sphere."),
    *_tracking("obstacles", "For added obstacles"),
)
# fmt: on
