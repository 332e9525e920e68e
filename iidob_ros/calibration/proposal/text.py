"""A `Proposal` as a short, commented config file."""

import textwrap
from typing import Any

import numpy as np

from iidob_ros.calibration.proposal.collision import Collision
from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.calibration.proposal.servo import SERVO_METHOD, SERVO_MODEL
from iidob_ros.core.servo.limits import CommandLimits
from iidob_ros.settings.text.yaml_text import yaml_value

_TEMPLATE = """\
{heading}
/**:
  ros__parameters:
    format_version: {format_version}
    rate: {rate}  # Hz; make it the driver's
    start: {start}  # of simulations, and for `iidob check`

    model:
      urdf: {model_urdf}
{xacro}\
      joints: {model_joints}
{locked}\
{model}\

    # A line that is commented out shows the limits that apply.
{limits}

{method}
{workspace}

    # FOR SIMULATION ONLY: this swings every joint past its limits, blind to the surroundings.
    # Delete it before you connect a real arm.
    reference:
      offset: {reference_offset}
      amplitude: {reference_amplitude}
      frequency: {reference_frequency}
      phase: {reference_phase}

    plant:  # the simulated arm is pushed within the bounds
{friction}\
      push:
        torque: {plant_push_torque}
        frequencies: {plant_push_frequencies}
        sin: {plant_push_sin}
"""

_TORQUE_MODEL = """\
      {rotors}  # kg m^2; URDFs leave it out, and it outweighs a light wrist
      # payload: {{mass: 1.0, centre: [0.0, 0.0, 0.05]}}
"""

_TORQUE_METHOD = """\
    # The unknown torques to withstand: friction, a payload, a touch. These take at most a tenth
    # of each motor and of each speed limit. `iidob calibrate` measures yours from a recording.
    disturbance:
      torque: {disturbance_torque}  # N m (N if prismatic), on any one joint
      bound: {disturbance_bound}  # times those
      rate_bound: {disturbance_rate_bound}  # times those, a second
{jump}\
      link: {disturbance_link}  # where the wrench is estimated

    # A real arm has noise and delay. Declare them, or the margin leaves them out.
    # sensor: {{velocity_noise: 0.002, delay: 0.002}}

    observer:  # a bandwidth of at most gamma makes the gain constant, which is fastest
      gamma: {observer_gamma}
      max_bandwidth: {observer_max_bandwidth}  # rad/s; lower it against noise
    safety:
      margin: {safety_margin}
      solver: {safety_solver}
      lambdas: {safety_lambdas}
"""


def proposal_text(proposal: Proposal) -> str:
    """The file, which both `load_settings` and ROS read."""
    values, arm = proposal.values, proposal.arm
    body = arm.body
    heading = [f"The arm of {yaml_value(body.robot.name)}, from `iidob init`.", *proposal.notes]
    from_urdf = {
        "limits.lower": body.lower,
        "limits.upper": body.upper,
        "limits.velocity": body.velocity_limit,
    }
    if isinstance(command := proposal.model.limits, CommandLimits):
        model, method = SERVO_MODEL, SERVO_METHOD
        from_urdf["limits.acceleration"] = np.round(command.acceleration, 2)
    else:
        model, method = _TORQUE_MODEL, _TORQUE_METHOD
        from_urdf["limits.effort"] = body.effort_limit
    limits = [
        f"    {key}: {yaml_value(values[key])}"
        if key in values
        else f"    # {key}: {yaml_value(numbers)}"
        for key, numbers in from_urdf.items()
    ]
    locked = ""
    if body.locked:
        name, position = next(iter(body.locked.items()))
        locked = (
            "      # The other joints are locked at 0, or the limit nearest to it, unless set:\n"
            f"      # locked: {{{yaml_value(name)}: {yaml_value(position)}}}\n"
        )
    rotors = "# rotor_inertia: 0.1"
    if "model.rotor_inertia" in values:
        rotors = f"rotor_inertia: {yaml_value(values['model.rotor_inertia'])}"
    return (
        _TEMPLATE.replace("{model}", model)
        .replace("{method}", method)
        .format(
            heading="\n".join(f"# {line}" for text in heading for line in textwrap.wrap(text, 98)),
            limits="\n".join(limits),
            locked=locked,
            rotors=rotors,
            xacro=_optional(values, "model.package_path")
            + _optional(values, "model.xacro_arguments"),
            jump=_optional(values, "disturbance.joint_jump", "  # N m of dry friction"),
            friction=_optional(values, "plant.friction"),
            workspace=_covered(proposal.collision) if proposal.collision else _example(proposal),
            **{key.replace(".", "_"): yaml_value(value) for key, value in values.items()},
        )
    )


def _optional(values: dict[str, Any], key: str, remark: str = "") -> str:
    return (
        f"      {key.partition('.')[2]}: {yaml_value(values[key])}{remark}\n"
        if key in values
        else ""
    )


def _example(proposal: Proposal) -> str:
    arm = proposal.arm
    tip_height = float(arm.body.point(arm.link, np.zeros(3), proposal.values["start"])[2])
    point = yaml_value([0.0, 0.0, min(0.0, round(tip_height - 0.3, 1))])
    return f"""\
    # Walls, boxes and obstacles are declared like this, in the root's frame. To cover the whole
    # arm with spheres, and keep it off itself, use `iidob init --collision`.
    # spheres:
    #   tool: {{link: {yaml_value(arm.link)}, radius: 0.05}}
    # barriers:
    #   floor: {{type: half_space, point: {point}, normal: [0.0, 0.0, 1.0]}}"""


def _covered(collision: Collision) -> str:
    values, floor = collision.values, collision.floor_barrier
    pairs = [", ".join(map(yaml_value, pair)) for pair in collision.named_pairs]
    point, normal = yaml_value(floor["point"]), yaml_value(floor["normal"])
    plane = f"type: half_space, point: {point}, normal: {normal}"
    optional = "# " if values and "barriers.floor.type" not in values else ""
    lines = ["barriers:", f"  {optional}floor: {{{plane}}}"]
    for name, box in collision.box_barriers.items():
        lines += [f"  {yaml_value(name)}:", *(f"    {k}: {yaml_value(v)}" for k, v in box.items())]
    if pairs:
        lines += ["  self:", "    type: self_collision", *_listed("pairs", pairs)]
    lines.append("spheres:")
    for name, (link, cover) in collision.named_covers.items():
        lines.append(
            f"  {yaml_value(name)}:  # these stick out by up to {cover.overhang * 1e3:.0f} mm"
        )
        lines.append(f"    link: {yaml_value(link)}")
        lines += ["    patch: true"] * (cover is not collision.covers[link])
        lines += _listed("cover", [yaml_value(sphere)[1:-1] for sphere in cover.spheres])
    heading = "    # Add your walls and obstacles here, in the root's frame.\n"
    return heading + "\n".join(f"    {'' if values else '# '}{line}" for line in lines)


def _listed(key: str, rows: list[str]) -> list[str]:
    return [f"    {key}: [", *(f"      {row}," for row in rows[:-1]), f"      {rows[-1]}]"]
