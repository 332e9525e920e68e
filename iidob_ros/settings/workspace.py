"""Build the shapes that ``spheres`` and ``barriers`` declare."""

import numpy as np

from iidob_ros.core.errors import SettingsError, suggest
from iidob_ros.core.system import Vector
from iidob_ros.models.geometry.shapes import (
    Box,
    HalfSpace,
    LinkSphere,
    Obstacle,
    SelfCollision,
    Shape,
)
from iidob_ros.models.urdf.robot import Robot
from iidob_ros.settings.values import Settings

_KEYS = {
    "half_space": ("point", "normal"),
    "box": ("lower", "upper"),
    "sphere": ("centre", "radius", "velocity"),
    "self_collision": ("against",),
}


def build_shapes(settings: Settings, robot: Robot) -> list[Shape]:
    """The shapes in the order of their names, which is the same from a file and from ROS."""
    spheres = _Spheres(settings, robot)
    shapes = [
        _shape(settings, name, keys, spheres)
        for name, keys in _entries(settings, "barriers").items()
    ]
    if spheres.declared and not shapes:
        raise SettingsError(
            "spheres are declared, but no barriers that protect them, so they would do nothing. "
            "For self-collision add a barrier of type self_collision."
        )
    return shapes


class _Spheres:
    """The declared spheres, and the choice of some by the names of spheres and links."""

    def __init__(self, settings: Settings, robot: Robot) -> None:
        self._settings = settings
        self.declared: dict[str, LinkSphere] = {}
        for name in _entries(settings, "spheres"):
            key = f"spheres.{name}"
            link = settings.require(f"{key}.link")
            if link not in robot.links:
                raise SettingsError(
                    f"{key}.link: there is no '{link}'. {suggest(link, robot.links)}"
                )
            if name in robot.links and name != link:
                raise SettingsError(f"{key} has the name of a link that it is not on. Rename it.")
            centre, radius = _xyz(settings, f"{key}.centre"), settings.require(f"{key}.radius")
            self.declared[name] = LinkSphere(name, link, centre, radius)
        self._choices = {name: [sphere] for name, sphere in self.declared.items()}
        for link in robot.links:
            carried = [sphere for sphere in self.declared.values() if sphere.link == link]
            self._choices[link] = carried or [LinkSphere(link, link)]

    def chosen(self, key: str) -> tuple[LinkSphere, ...]:
        names = self._settings[key]
        if names is None and self.declared:
            return tuple(self.declared.values())
        if not names:
            raise SettingsError(f"{key} must name a link or a sphere.")
        for name in names:
            if name not in self._choices:
                raise SettingsError(
                    f"{key}: '{name}' is no sphere and no link. {suggest(name, self._choices)}"
                )
        return tuple(dict.fromkeys(sphere for name in names for sphere in self._choices[name]))


def _shape(settings: Settings, name: str, given: list[str], spheres: _Spheres) -> Shape:
    key = f"barriers.{name}"
    kind = settings.require(f"{key}.type")
    for field in given:
        if field not in ("type", "protects", *_KEYS[kind]):
            raise SettingsError(
                f"{key}.{field} means nothing for a {kind}, which takes {', '.join(_KEYS[kind])}."
            )
    protects = spheres.chosen(f"{key}.protects")
    if kind == "self_collision":
        for field in ("protects", "against"):
            settings.require(f"{key}.{field}")
        return SelfCollision(name, protects, spheres.chosen(f"{key}.against"))
    if kind == "sphere":
        centre, velocity = _xyz(settings, f"{key}.centre"), _xyz(settings, f"{key}.velocity")
        return Obstacle(name, protects, centre, settings.require(f"{key}.radius"), velocity)
    first, second = (_xyz(settings, f"{key}.{field}") for field in _KEYS[kind])
    if kind == "half_space":
        if not 0 < np.linalg.norm(second) < np.inf:
            raise SettingsError(f"{key}.normal must be a direction, but is {second.tolist()}.")
        return HalfSpace(name, protects, first, second)
    widest = max(protects, key=lambda sphere: sphere.radius)
    if (second - first <= 2 * widest.radius).any():
        raise SettingsError(
            f"{key}.upper must be above {key}.lower on every axis, by more than the "
            f"{2 * widest.radius:g} m that '{widest.name}' is wide."
        )
    return Box(name, protects, first, second)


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
