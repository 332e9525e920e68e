"""Recording topics, and playing a bag over ROS."""

from iidob_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P("record.exclude", "texts", None,
      "Topics to leave out of the recording, as patterns for the whole name: `/camera/*`."),
    P("bag.topic", "text", None, "The bag's JointState topic, if it has several."),
    P("bag.speed", "float", 1.0,
      "The most recorded seconds for each real one. The player waits for nodes that fall behind.",
      above=0, infinite=True),
    P("bag.loop", "bool", False, "Whether the bag starts again at its end."),
)
# fmt: on
