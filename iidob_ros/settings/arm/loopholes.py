"""Numbers with which every barrier can hold while the arm is not protected.

A limit may be wider than the URDF's, or a number may be in degrees or in millimetres. The filter
then works as told, so no sample shows the mistake. `check`, `init`, the bridge and every verdict
ask `loopholes` instead.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.rigid_body import RigidBody
from iidob_ros.models.geometry.reach import LONGEST, WIDEST_TURN, Reach, reaches
from iidob_ros.models.geometry.shapes import Box, HalfSpace, Obstacle, Shape, SpeedLimit
from iidob_ros.models.model import Model
from iidob_ros.models.urdf.elements import Tag
from iidob_ros.models.urdf.text import parse_xml
from iidob_ros.settings.values import Settings

_ROUNDING = 1e-4
_PLACEHOLDER = 720.0  # A URDF's limit beyond this many degrees stands for none.
_FASTEST = {"rad": 29.0, "m": 20.0}  # a second
_FAR = 10.0  # times the arm's reach
_OTHER_UNIT = {"rad": ("degrees", math.pi / 180), "m": ("millimetres", 1e-3)}


class Loophole(NamedTuple):
    """``wrong_unit`` if the number can hardly be meant as it stands."""

    sentence: str
    wrong_unit: bool


def loopholes(settings: Settings, model: Model) -> list[Loophole]:
    """Each of them voids the guarantee. One with a wrong unit also keeps the bridge off."""
    if model.arm is None:
        return []
    body = model.arm.body
    return [
        *_limits(settings, model, body),
        *_turned_by_degrees(settings, body),
        *_lengths(settings, model, body),
    ]


def idle_barriers(settings: Settings, model: Model) -> list[str]:
    """A sentence for each barrier that is out of the arm's reach, though not by a unit's worth."""
    return [
        _out_of_reach(shape.name, distance, reach)
        for shape, distance, reach in _distances(settings, model)
        if reach < distance <= _FAR * reach
    ]


def likely_speeds(body: RigidBody, speeds: Vector) -> Vector:
    """The joints' ``speeds``, with those converted that seem to be in degrees or millimetres."""
    degrees = ~body.prismatic & (speeds > _FASTEST["rad"]) & (speeds <= _PLACEHOLDER)
    millimetres = body.prismatic & (speeds > _FASTEST["m"]) & (speeds < 1e4)
    return speeds * np.select([degrees, millimetres], [math.pi / 180, 1e-3], 1.0)


def _limits(settings: Settings, model: Model, body: RigidBody) -> Iterator[Loophole]:
    n = len(body.joints)
    units = ["m" if prismatic else "rad" for prismatic in body.prismatic]
    for key, values, stated, sign in (
        ("limits.lower", model.lower[:n], body.lower, -1),
        ("limits.upper", model.upper[:n], body.upper, 1),
    ):
        widest = np.where(body.prismatic, LONGEST, WIDEST_TURN)
        large = np.isfinite(values) & (np.abs(values) > widest)
        large &= (np.abs(values) <= _PLACEHOLDER) | (body.prismatic & (np.abs(values) < 1e5))
        yield from _compare(key, body, sign * values, sign * stated, large, units, sign=sign)

    # Off hardware, `.inf` asks for the ideal motors of the paper.
    ideal = settings["plant.type"] != "hardware"
    speed = model.upper[n:]
    large = ~np.isclose(likely_speeds(body, speed), speed)
    stated = np.where(ideal & np.isinf(speed), np.inf, body.velocity_limit)
    yield from _compare("limits.velocity", body, speed, stated, large, units, per="/s")
    if settings.interface.is_torque:
        effort = np.broadcast_to(model.limits.effort, n)
        for i in np.flatnonzero(np.isfinite(effort) & _is_wider(effort, body.effort_limit))[:1]:
            yield Loophole(
                f"limits.effort of {body.joints[i]} is {effort[i]:g}, above the URDF's "
                f"{body.effort_limit[i]:g}, so the filter counts on more than the motor has.",
                False,
            )


def _compare(
    key: str,
    body: RigidBody,
    values: Vector,
    stated: Vector,
    large: np.ndarray,
    units: list[str],
    sign: int = 1,
    per: str = "",
) -> Iterator[Loophole]:
    """One sentence for all joints whose limit is too ``large``, or wider than the ``stated``."""
    wider = _is_wider(values, stated)
    factors = np.array([_OTHER_UNIT[unit][1] for unit in units])
    fits = ~_is_wider(0.99 * values * factors, stated)
    mistaken = large | (wider & fits & np.isfinite(values) & (np.abs(values) > 4 * np.abs(stated)))
    if not len(found := np.flatnonzero(wider | large)):
        return
    i = found[mistaken[found].argmax()]
    others = ", ".join(body.joints[other] for other in found if other != i)
    value, unit = sign * values[i], units[i] + per
    text = f"{key} of {body.joints[i]} is {value:g} {unit}, "
    if wider[i]:
        text += f"beyond the URDF's {sign * stated[i]:g}, so the arm can pass that limit."
    else:
        source = "as in the URDF, and " if values[i] == stated[i] else ""
        text += f"{source}more than an arm can do, so it limits nothing."
    if mistaken[i]:
        name = _OTHER_UNIT[units[i]][0] + " a second" * bool(per)
        text += f" If that is in {name}, write {value * factors[i]:.4g}."
    # A URDF's own huge speed often means "not known".
    certain = mistaken[i] and not (per and values[i] == stated[i])
    yield Loophole(text + f" Likewise for {others}." * bool(others), bool(certain))


def _is_wider(values: Vector, stated: Vector) -> np.ndarray:
    return np.greater(values, stated + _ROUNDING * np.clip(np.abs(stated), 1, 1e9))


def _turned_by_degrees(settings: Settings, body: RigidBody) -> Iterator[Loophole]:
    angles = {key: settings[key] for key in settings.given if key.endswith(".rpy")}
    for joint in parse_xml(body.robot.text).findall("joint"):
        origin = Tag(joint, "").child("origin")
        angles[f"The rpy of the URDF's joint '{joint.get('name')}'"] = origin.numbers(
            "rpy", 3, np.zeros(3)
        )
    for place, rpy in angles.items():
        if (most := max(rpy, key=abs)) and abs(most) > WIDEST_TURN:
            yield Loophole(
                f"{place} has {most:g} rad. If that is in degrees, write {math.radians(most):.4g}.",
                True,
            )


def _lengths(settings: Settings, model: Model, body: RigidBody) -> Iterator[Loophole]:
    millimetres = "Lengths are in metres: is this in millimetres?"
    size = max(reach.radius for reach in reaches(body, *np.zeros((2, len(body.joints)))).values())
    if size > LONGEST:
        yield Loophole(f"The URDF's arm is {size:.4g} m long. {millimetres}", True)
    if model.workspace is None:
        return
    widest = max(_FAR * size, 2.0)
    lengths = {
        f"spheres.{sphere.name}": length
        for sphere in model.workspace.spheres
        if (length := sphere.radius + float(np.linalg.norm(sphere.centre))) > widest
    }
    for shape in model.workspace.declared:
        if isinstance(shape, Obstacle) and shape.radius > widest:
            lengths[f"barriers.{shape.name}.radius"] = shape.radius
        if isinstance(shape, SpeedLimit) and shape.speed > _FASTEST["m"]:
            yield Loophole(
                f"barriers.{shape.name}.speed is {shape.speed:g} m/s, more than an arm can do. If "
                f"that is in millimetres a second, write {shape.speed / 1000:g}.",
                True,
            )
    for key, length in lengths.items():
        yield Loophole(f"{key} measures {length:.4g} m, which dwarfs the arm. {millimetres}", True)
    for shape, distance, reach in _distances(settings, model):
        if distance > _FAR * reach and f"barriers.{shape.name}.radius" not in lengths:
            text = f"{_out_of_reach(shape.name, distance, reach)} {millimetres}"
            later = " If it is moved there later, give it a timeout."
            yield Loophole(text + later * isinstance(shape, Obstacle), True)


def _out_of_reach(name: str, distance: float, reach: float) -> str:
    return (
        f"The barrier '{name}' can never bind: it is {distance:.3g} m from the arm's first joint, "
        f"and the arm reaches {reach:.3g} m."
    )


def _distances(settings: Settings, model: Model) -> Iterator[tuple[Shape, float, float]]:
    """Each shape that stays put, its distance from the arm, and the reach of what comes nearest."""
    if model.arm is None or model.workspace is None:
        return
    links = reaches(model.arm.body, model.lower, model.upper)
    for shape in model.workspace.declared:
        if not isinstance(shape, HalfSpace | Box | Obstacle):
            continue
        tracked = f"barriers.{shape.name}.timeout" in settings.given
        if isinstance(shape, Obstacle) and (tracked or shape.velocity.any()):
            continue
        moving = [s for s in shape.protects if model.arm.body.mounts[s.link].body >= 0]
        balls = [
            Reach(links[s.link].centre, links[s.link].radius + math.hypot(*s.centre) + s.radius)
            for s in moving
        ]
        gaps = [(_distance(shape, ball), ball.radius) for ball in balls]
        yield shape, *min(gaps, key=lambda gap: gap[0] - gap[1])


def _distance(shape: HalfSpace | Box | Obstacle, ball: Reach) -> float:
    if isinstance(shape, Obstacle):
        return float(shape.distances(ball.centre[None], shape.time)[0])
    if isinstance(shape, HalfSpace):
        return float((ball.centre - shape.point) @ shape.normal / np.linalg.norm(shape.normal))
    faces = np.append(ball.centre - shape.lower, shape.upper - ball.centre)
    # A face at 0 is where it is in any unit, so it does not vouch for the others.
    telling = faces[np.append(shape.lower, shape.upper) != 0]
    return float(telling.min() if telling.min() > _FAR * ball.radius else faces.min())
