"""Build the shapes that ``spheres``, ``barriers`` and ``obstacles`` declare."""

import math

import numpy as np

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.geometry.shapes import (
    Box,
    HalfSpace,
    LinkSphere,
    Obstacle,
    SelfCollision,
    Shape,
    Solid,
    SpareObstacles,
    SpeedLimit,
    TiltLimit,
    Tracking,
)
from iidob_ros.models.geometry.workspace import Workspace
from iidob_ros.models.urdf.robot import Robot, rotation_of_rpy, rotation_to
from iidob_ros.settings.values import Settings

_ERRORS = ("position_error", "velocity_error", "acceleration")
_OBSTACLE = ("radius", "velocity", "protects", "timeout", *_ERRORS)
_KEYS = {
    "half_space": ("point", "normal", "protects"),
    "box": ("lower", "upper", "protects"),
    "sphere": ("centre", *_OBSTACLE),
    "solid_box": ("centre", "size", "rpy", *_OBSTACLE),
    "capsule": ("start", "end", *_OBSTACLE),
    "self_collision": ("protects", "against", "pairs"),
    "tilt": ("link", "axis", "direction", "angle"),
    "speed": ("link", "point", "speed"),
}


def build_workspace(settings: Settings, arm: Arm) -> Workspace:
    period = 1 / (settings["rate"] or math.inf)
    sample_age = period + settings["sensor.delay"] + settings["sensor.jitter"]
    return Workspace(arm, _shapes(settings, arm.body.robot), sample_age)


def _shapes(settings: Settings, robot: Robot) -> list[Shape]:
    """The shapes in the order of their names, which is the same from a file and from ROS."""
    spheres, entries = _Spheres(settings, robot), _entries(settings, "barriers")
    shapes = [_shape(settings, robot, name, keys, spheres) for name, keys in entries.items()]
    if capacity := settings["obstacles.capacity"]:
        if "obstacles" in entries:
            raise SettingsError("barriers.obstacles has the name of the added ones. Rename it.")
        settings.require("obstacles.timeout")
        protects, tracking = spheres.chosen("obstacles.protects"), _tracking(settings, "obstacles")
        shapes.append(SpareObstacles("obstacles", protects, capacity, tracking))
    elif "obstacles.capacity" not in settings.given and (given := settings.under("obstacles")):
        raise SettingsError(f"obstacles.{min(given)} would do nothing. Set obstacles.capacity.")
    if spheres.declared and not any(isinstance(shape, Solid) for shape in shapes):
        raise SettingsError(
            "spheres are declared, but no barriers that protect them, so they would do nothing. "
            "For self-collision add a barrier of type self_collision."
        )
    return shapes


class _Spheres:
    """The declared spheres, and the choice of some by the names of spheres and links."""

    def __init__(self, settings: Settings, robot: Robot) -> None:
        self._settings = settings
        self._choices = {
            name: _spheres(settings, robot, name, fields)
            for name, fields in _entries(settings, "spheres").items()
        }
        self.declared = tuple(
            sphere
            for name, named in self._choices.items()
            for sphere in named
            if not settings[f"spheres.{name}.patch"]
        )
        for link in robot.links:
            carried = [sphere for sphere in self.declared if sphere.link == link]
            self._choices[link] = carried or [LinkSphere(link, link)]

    def chosen(self, key: str, names: list[str] | None = None) -> tuple[LinkSphere, ...]:
        names = names or self._settings[key]
        if names is None and self.declared:
            return self.declared
        if not names:
            raise SettingsError(f"{key} must name a link or a sphere.")
        for name in names:
            if name not in self._choices:
                raise SettingsError(
                    f"{key}: '{name}' is no sphere and no link. {suggest(name, self._choices)}"
                )
        return tuple(dict.fromkeys(sphere for name in names for sphere in self._choices[name]))


def _spheres(settings: Settings, robot: Robot, name: str, given: list[str]) -> list[LinkSphere]:
    key = f"spheres.{name}"
    link = _link(settings, robot, f"{key}.link")
    if name in robot.links and name != link:
        raise SettingsError(f"{key} has the name of a link that it is not on. Rename it.")
    if "cover" not in given:
        centre, radius = _xyz(settings, f"{key}.centre"), settings.require(f"{key}.radius")
        return [LinkSphere(name, link, centre, radius)]
    if "centre" in given or "radius" in given:
        raise SettingsError(f"{key} takes either a cover, or a centre and a radius.")
    numbers = np.array(settings[f"{key}.cover"])
    if len(numbers) % 4 or (numbers[3::4] < 0).any():
        raise SettingsError(
            f"{key}.cover must be x, y, z and a radius that is not negative for each sphere, but "
            f"has {len(numbers)} numbers, with the radii {numbers[3::4].tolist()}."
        )
    return [LinkSphere(name, link, row[:3], float(row[3])) for row in numbers.reshape(-1, 4)]


def _shape(
    settings: Settings, robot: Robot, name: str, given: list[str], spheres: _Spheres
) -> Shape:
    key = f"barriers.{name}"
    kind = settings.require(f"{key}.type")
    for field in given:
        if field not in ("type", *_KEYS[kind]):
            raise SettingsError(
                f"{key}.{field} means nothing for a {kind}, which takes {', '.join(_KEYS[kind])}."
            )
    if kind == "tilt":
        axis, direction = (_direction(settings, f"{key}.{way}") for way in ("axis", "direction"))
        link = _link(settings, robot, f"{key}.link")
        return TiltLimit(name, link, axis, direction, settings.require(f"{key}.angle"))
    if kind == "speed":
        point = _xyz(settings, f"{key}.point") if "point" in given else np.zeros(3)
        link = _link(settings, robot, f"{key}.link")
        return SpeedLimit(name, link, point, settings.require(f"{key}.speed"))
    if kind == "self_collision":
        return _self_collision(settings, name, given, spheres)
    protects = spheres.chosen(f"{key}.protects")
    if kind == "half_space":
        point, normal = _xyz(settings, f"{key}.point"), _direction(settings, f"{key}.normal")
        return HalfSpace(name, protects, point, normal)
    if kind != "box":
        return _obstacle(settings, name, kind, protects)
    lower, upper = _xyz(settings, f"{key}.lower"), _xyz(settings, f"{key}.upper")
    widest = max(protects, key=lambda sphere: sphere.radius)
    if (upper - lower <= 2 * widest.radius).any():
        raise SettingsError(
            f"{key}.upper must be above {key}.lower on every axis, by more than the "
            f"{2 * widest.radius:g} m that '{widest.name}' is wide."
        )
    return Box(name, protects, lower, upper)


def _self_collision(
    settings: Settings, name: str, given: list[str], spheres: _Spheres
) -> SelfCollision:
    key, names = f"barriers.{name}", settings[f"barriers.{name}.pairs"] or ()
    if len(names) % 2:
        raise SettingsError(f"{key}.pairs must name two for each pair, but has {len(names)} names.")
    named = [spheres.chosen(f"{key}.pairs", [one]) for one in names]
    sides = list(zip(named[::2], named[1::2], strict=True))
    if not names or "protects" in given or "against" in given:
        for field in ("protects", "against"):
            settings.require(f"{key}.{field}")
        sides.append((spheres.chosen(f"{key}.protects"), spheres.chosen(f"{key}.against")))
    return SelfCollision(name, tuple(sides))


def _obstacle(
    settings: Settings, name: str, kind: str, protects: tuple[LinkSphere, ...]
) -> Obstacle:
    key, size, rotation = f"barriers.{name}", np.zeros(3), np.eye(3)
    if kind == "capsule":
        start, end = _xyz(settings, f"{key}.start"), _xyz(settings, f"{key}.end")
        centre, size[2] = (start + end) / 2, np.linalg.norm(end - start)
        rotation = rotation_to((end - start) / size[2]) if size[2] else rotation
    else:
        centre = _xyz(settings, f"{key}.centre")
    if kind == "solid_box":
        size, rotation = (
            _xyz(settings, f"{key}.size"),
            rotation_of_rpy(_xyz(settings, f"{key}.rpy")),
        )
        radius = settings[f"{key}.radius"] or 0.0
    else:
        radius = settings.require(f"{key}.radius")
    velocity, tracking = _xyz(settings, f"{key}.velocity"), _tracking(settings, key)
    return Obstacle(name, protects, centre, radius, velocity, 0.0, size, rotation, tracking)


def _tracking(settings: Settings, key: str) -> Tracking:
    errors = {field: settings[f"{key}.{field}"] for field in _ERRORS}
    tracking = Tracking(**errors, timeout=settings[f"{key}.timeout"] or math.inf)
    if (tracking.velocity_error or tracking.acceleration) and tracking.timeout == math.inf:
        raise SettingsError(
            f"With an acceleration or a velocity error, {key}.timeout must be finite: without "
            "reports the obstacle could soon be anywhere."
        )
    return tracking


def _link(settings: Settings, robot: Robot, key: str) -> str:
    link: str = settings.require(key)
    if link not in robot.links:
        raise SettingsError(f"{key}: there is no '{link}'. {suggest(link, robot.links)}")
    return link


def _direction(settings: Settings, key: str) -> Vector:
    way = _xyz(settings, key)
    if not 0 < np.linalg.norm(way) < np.inf:
        raise SettingsError(f"{key} must be a direction, but is {way.tolist()}.")
    return way


def _entries(settings: Settings, prefix: str) -> dict[str, list[str]]:
    """The keys given for each name under ``prefix``."""
    entries: dict[str, list[str]] = {}
    for key in sorted(settings.under(prefix)):
        name, _, field = key.partition(".")
        entries.setdefault(name, []).append(field)
    return entries


def _xyz(settings: Settings, key: str) -> Vector:
    numbers = settings.require(key)
    if len(numbers) != 3:
        raise SettingsError(f"{key} must be x, y and z, but has {len(numbers)} numbers.")
    return np.array(numbers)
