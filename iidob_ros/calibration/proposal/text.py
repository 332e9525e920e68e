"""A `Proposal` as a short, commented config file."""

from typing import Any

import numpy as np

from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.settings.text.yaml_text import Example, config_text, yaml_value

_COMMENTS = {
    "rate": "Hz; make it the driver's",
    "start": "of simulations, and for `iidob check`",
    "model.locked": "unless set, the other joints are locked at 0, or the limit nearest to it",
    "limits": "A line that is commented out shows the limits that apply.",
    "barriers": "Add your walls and obstacles here, in the root's frame.",
    "reference": "FOR SIMULATION ONLY: this swings every joint past its limits, blind to the "
    "surroundings. Delete it before you connect a real arm.",
    "plant": "the simulated arm is pushed within the bounds",
}
_WITHOUT_COVER = (
    "Barriers keep spheres out. To cover the whole arm with them, and keep it off itself, use "
    "`iidob init --collision`."
)


def proposal_text(proposal: Proposal) -> str:
    """The file, which both `load_settings` and ROS read."""
    values, body, proposer = proposal.values, proposal.arm.body, proposal.proposer
    examples: dict[str, Any] = {
        "limits.lower": body.lower,
        "limits.upper": body.upper,
        "limits.velocity": body.velocity_limit,
        **proposer.examples(proposal),
    }
    if body.locked:
        examples["model.locked"] = dict([next(iter(body.locked.items()))])
    comments = _COMMENTS | proposer.comments
    if collision := proposal.collision:
        examples["barriers.floor"] = collision.floor_barrier
        for name, entry in collision.spheres.items():
            examples |= {f"spheres.{name}.{key}": value for key, value in entry.items()}
            overhang = collision.named_covers[name][1].overhang
            comments[f"spheres.{name}"] = f"these stick out by up to {overhang * 1e3:.0f} mm"
    else:
        tip = float(body.point(proposal.arm.link, np.zeros(3), values["start"])[2])
        point, up = [0.0, 0.0, min(0.0, round(tip - 0.3, 1))], [0.0, 0.0, 1.0]
        examples["barriers.floor"] = {"type": "half_space", "point": point, "normal": up}
        examples["spheres.tool"] = {"link": proposal.arm.link, "radius": 0.05}
        comments["spheres"] = _WITHOUT_COVER
    unset = {
        key: Example(value)
        for key, value in examples.items()
        if not any(f"{given}.".startswith(f"{key}.") for given in values)
    }
    limits = dict.fromkeys(key for key in examples if key.startswith("limits."))  # for their order
    heading = [f"The arm of {yaml_value(body.robot.name)}, from `iidob init`.", *proposal.notes]
    return config_text(limits | values | unset, heading, comments)
