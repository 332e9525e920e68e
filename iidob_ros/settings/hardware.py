"""What the settings must say before they may command a real arm."""

from iidob_ros.core.errors import SettingsError
from iidob_ros.models.model import Model
from iidob_ros.settings.arm.loopholes import loopholes
from iidob_ros.settings.interfaces import builder_for
from iidob_ros.settings.model import build_model
from iidob_ros.settings.run import allowed_latency, nominal_source
from iidob_ros.settings.values import Settings

#: The share of ``hardware.timeout`` that the bridge waits. In the rest its fallback must go out.
TIMEOUT_SHARE = 0.9

#: The speed in rad/s or m/s from which an arm moves. Less may be a simulator's rounding.
MOVING = 1e-4
#: By what share the rate of the joint states may differ from the config's.
RATE_TOLERANCE = 0.2

_LEAST_REPEAT_PERIOD = 0.02
# A torque winds up quickly on a frozen state; a hobby servo's coarse readings repeat for a while.
_REPEATS_FOR_TORQUES, _REPEATS_FOR_SERVOS = 0.05, 0.2


def hardware_problems(settings: Settings, model: Model | None = None) -> list[str]:
    """A sentence for each setting that hardware cannot run with, naming the key and its values.

    Without ``model`` it is built here, unless the URDF is still to come on a topic.
    """
    if (kind := settings["model.type"]) != "urdf":
        return [f"model.type must be urdf, not {kind}: the fallback needs an arm."]
    problems = []
    if nominal_source(settings) == "applied":
        problems.append(
            "nominal.source is applied, which would feed the measured input back as the command. "
            "Set it to builtin or topic, or only watch the arm with plant.type none."
        )
    if model is None and not settings["model.urdf_topic"]:
        model = build_model(settings)
    problems += builder_for(settings).hardware_problems(model)
    if model is not None:
        problems += [found.sentence for found in loopholes(settings, model) if found.wrong_unit]
    least = (allowed_latency(settings) + 2 / settings.require("rate")) / TIMEOUT_SHARE
    if (timeout := settings["hardware.timeout"]) < least:
        problems.append(
            f"hardware.timeout must be at least {least:.4g} s, to leave room for sensor.delay, "
            f"sensor.jitter and two periods, but is {timeout:g}."
        )
    return problems


def require_hardware(settings: Settings, model: Model | None = None) -> None:
    """Raise a `SettingsError` that lists `hardware_problems`, if there are any."""
    if problems := hardware_problems(settings, model):
        raise SettingsError("\n  ".join(["These settings cannot run on hardware:", *problems]))


def hardware_warnings(settings: Settings, model: Model) -> list[str]:
    """A sentence for each setting that hardware can run with, but that should not go unnoticed."""
    method = settings["safety.method"]
    conditions = {
        "safety.method is none: no barrier protects the arm.": method == "none",
        "safety.use_estimate is false: the barriers will not hold against a disturbance.": (
            method == "iidob" and not settings["safety.use_estimate"]
        ),
        "reference.initial is sine: once armed, the arm moves by itself.": (
            settings["reference.initial"] == "sine"
        ),
        "sensor.delay is 0, which no real loop achieves. Set it from the measured latency.": (
            not settings["sensor.delay"]
        ),
        f"hardware.controller is forward, and not trajectory. {left_behind(settings)}": (
            settings["hardware.controller"] == "forward" and not model.interface.is_position
        ),
    }
    found = [sentence for sentence, holds in conditions.items() if holds]
    found += [loophole.sentence for loophole in loopholes(settings, model)]
    return found + builder_for(settings).hardware_warnings(model)


def left_behind(settings: Settings) -> str:
    """What the arm is left with once the bridge is gone, whether it ended or died."""
    return builder_for(settings).left_behind()


def longest_repeat(settings: Settings) -> float:
    """For how many seconds a moving arm's state may repeat, before it counts as frozen."""
    longest = _REPEATS_FOR_TORQUES if settings.interface.is_torque else _REPEATS_FOR_SERVOS
    return max(longest, 2.5 / float(settings["rate"]))


def repeat_period(settings: Settings) -> float:
    """After how many seconds without a safe command an armed bridge repeats the last torque."""
    return max(2.5 / float(settings["rate"]), _LEAST_REPEAT_PERIOD)
