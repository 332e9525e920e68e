"""The spheres, the self-collision pairs and the start that ``iidob init --collision`` proposes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.bodies import BASE
from iidob_ros.models.geometry.reach import Reach, reaches
from iidob_ros.models.geometry.shapes import Obstacle
from iidob_ros.models.meshes.contacts import Contact, Contacts, disabled_pairs
from iidob_ros.models.meshes.cover import Cover, cover
from iidob_ros.models.meshes.fingers import merge_fingers
from iidob_ros.models.meshes.furniture import split_furniture
from iidob_ros.models.meshes.surfaces import Part, read_parts, surface
from iidob_ros.models.model import Model
from iidob_ros.models.urdf.packages import Packages
from iidob_ros.models.urdf.robot import Pose, rpy_of

SPHERES_AN_ARM = 200

_RESERVED = ("floor", "self", "obstacles")  # names of other barriers
_TIGHT_ENOUGH = 0.009  # metres of overhang, below which no more spheres are spent
_ROOM = 0.05  # metres, which the start keeps free where a pair of links ever has that much
_INSET = 0.1  # of each joint's range, which the start keeps from its limits


@dataclass(frozen=True)
class CollisionOptions:
    """``budget`` is the most spheres, if not `SPHERES_AN_ARM`. ``floor`` adds a barrier below."""

    budget: int | None = None
    srdf: Path | None = None
    floor: bool = False


class Collision:
    """Covers the links of the model's ``arms``, whose joints stay within the model's limits.

    Attributes:
        surfaces, covers: Each link's triangles, and its spheres. Furniture has neither.
        contacts: What becomes of each pair of links.
        furniture: Boxes by the name of their barrier, each with the links that it keeps out.
        floor: The height of the underside of what stands still.
        notes: What is not protected.
    """

    def __init__(
        self, model: Model, arms: int, packages: Packages, options: CollisionOptions
    ) -> None:
        assert model.arm is not None
        self._arm = arm = model.arm
        self._with_floor = options.floor
        body, limits = arm.body, (model.lower[: len(arm.joints)], model.upper[: len(arm.joints)])
        disabled = disabled_pairs(options.srdf, body.robot) if options.srdf else set()
        parts, self.notes = read_parts(body.robot, packages)
        fixed = [link for link in parts if body.mounts[link].body == BASE]
        heights = [_height(body.mounts[link].pose, surface(parts[link])) for link in fixed]
        self.floor = round(float(min(heights, default=0.0)), 3) + 0.0

        swept = self._swept({link: own for link, own in parts.items() if link not in fixed})
        origins = reaches(body, *limits)
        balls = [
            Reach(origins[link].centre, origins[link].radius + np.linalg.norm(own, axis=2).max())
            for link, own in swept.items()
        ]
        parts, boxes = split_furniture(body, parts, balls)
        self.surfaces = self._swept({link: parts[link] for link in fixed if link in parts}) | swept
        budget = SPHERES_AN_ARM * arms if options.budget is None else options.budget
        self.covers = cover(self.surfaces, budget, _TIGHT_ENOUGH)
        self.links = Contacts(arm, self.surfaces, self.covers, limits)
        self.contacts = self.links.classify(disabled)
        self._pairs, self._moving = self.pairs(Contact.PROTECTED), list(swept)
        self.furniture: dict[str, tuple[Obstacle, list[str]]] = {}
        crowded = self.pairs(Contact.TOO_CLOSE) + self._furnish(boxes, disabled)
        for first, second in dict.fromkeys(crowded):
            self.notes.append(
                f"{first} and {second} may touch, but are not protected, since the spheres overlap "
                "in nearly every pose. Raise --spheres, or narrow the joints between them."
            )
        if not self.values:
            self.notes.append(
                "No two links can touch, so the spheres are commented out. Switch them on with "
                "your first barrier, or use --floor."
            )

    def pairs(self, kind: Contact) -> list[tuple[str, str]]:
        return [pair for pair, contact in self.contacts.items() if contact is kind]

    @property
    def named_covers(self) -> dict[str, tuple[str, Cover]]:
        """Each entry of ``spheres``, with its link. A name has no dot, since a key cannot."""
        found = {_name(link): (link, spheres) for link, spheres in self.covers.items()}
        for pair in filter(self.links.patches.__contains__, self._pairs):
            patches = zip(pair, self.links.patches[pair], strict=True)
            found |= dict(zip(self._sides(pair), patches, strict=True))
        return found

    @property
    def spheres(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"link": link, "cover": found.spheres.ravel().tolist()}
            | ({} if found is self.covers[link] else {"patch": True})
            for name, (link, found) in self.named_covers.items()
        }

    @property
    def named_pairs(self) -> list[tuple[str, str]]:
        """What the self-collision barrier keeps apart: two links, or a patch of each."""
        return [self._sides(pair) for pair in self._pairs]

    @property
    def floor_barrier(self) -> dict[str, Any]:
        return {"type": "half_space", "point": [0.0, 0.0, self.floor], "normal": [0.0, 0.0, 1.0]}

    @property
    def box_barriers(self) -> dict[str, dict[str, Any]]:
        """The ``furniture``, with each size rounded up by more than the rest is rounded."""
        return {
            name: {
                "type": "solid_box",
                "centre": (box.centre.round(4) + 0.0).tolist(),
                "size": (box.size + 3e-4).round(4).tolist(),
                "rpy": (rpy_of(box.rotation).round(6) + 0.0).tolist(),
                "protects": links,
            }
            for name, (box, links) in self.furniture.items()
        }

    @property
    def values(self) -> dict[str, Any]:
        """The settings by dotted key. Spheres without a barrier would be refused."""
        barriers = self.box_barriers | ({"floor": self.floor_barrier} if self._with_floor else {})
        if self._pairs:
            pairs = [name for pair in self.named_pairs for name in pair]
            barriers["self"] = {"type": "self_collision", "pairs": pairs}
        return {
            f"{group}.{name}.{key}": value
            for group, entries in (("spheres", self.spheres), ("barriers", barriers))
            for name, entry in entries.items()
            for key, value in entry.items()
            if barriers
        }

    def clear_start(self, wanted: Vector) -> Vector:
        """The pose nearest to ``wanted`` among those that keep clear of the arm and the floor."""
        lower, upper = (edge[: len(wanted)] for edge in self._arm.system.region)
        inset = _INSET * (upper - lower)
        far = np.clip(self.links.poses[:1000], lower + inset, upper - inset)
        poses = np.round(
            np.vstack([wanted, *(wanted + f * (far - wanted) for f in (0.15, 0.4, 1))]), 2
        )
        poses[0], frames = wanted, self.links.frames(np.vstack([wanted, poses[1:]]))
        room = np.ones(len(poses))
        between = [self.links.gaps(frames, *pair) for pair in self._pairs]
        for box, links in self.furniture.values():
            between += [self.links.box_gaps(frames, box, link) for link in links]
        for gaps in between:
            room = np.minimum(room, gaps / np.clip(0.5 * gaps.max(), 1e-4, _ROOM))
        above = np.ones(len(poses))
        for link in self._moving:
            heights = self.links.centres(frames, link)[..., 2] - self.covers[link].spheres[:, 3]
            gaps = (
                heights[:, np.ptp(heights, axis=0) > 1e-3].min(axis=1, initial=np.inf) - self.floor
            )
            above = np.minimum(above, gaps / np.clip(0.5 * gaps.max(), 1e-4, _ROOM))
        if self._with_floor or np.minimum(room, above).max() >= 1:  # An arm may hang from its base.
            room = np.minimum(room, above)
        if room.max() <= 0:
            self.notes.append("No pose was found that is clear of every barrier. Set `start`.")
        distance = np.linalg.norm((poses - wanted) / (upper - lower), axis=1)
        return poses[np.where(room >= room.max(), distance, np.inf).argmin()]

    def _sides(self, pair: tuple[str, str]) -> tuple[str, str]:
        if pair not in self.links.patches:
            return pair
        return _name("_near_".join(pair)), _name("_near_".join(pair[::-1]))

    def _swept(self, parts: Mapping[str, Sequence[Part]]) -> dict[str, Vector]:
        surfaces = {link: surface(own) for link, own in parts.items()}
        return merge_fingers(self._arm.body.robot, self._arm.joints, surfaces)

    def _furnish(
        self, boxes: Sequence[Obstacle], disabled: Collection[frozenset[str]]
    ) -> list[tuple[str, str]]:
        """Fill ``furniture``, and give the pairs that are too close for a barrier."""
        crowded = []
        for box in boxes:
            links = [link for link in self._moving if frozenset((box.name, link)) not in disabled]
            contacts = {link: self.links.against(box, link) for link in links}
            crowded += [(box.name, link) for link in links if contacts[link] is Contact.TOO_CLOSE]
            if kept := [link for link in links if contacts[link] is Contact.PROTECTED]:
                stem, taken = _name(box.name), {*self.furniture, *_RESERVED}
                names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
                self.furniture[next(name for name in names if name not in taken)] = box, kept
        return crowded


def _name(link: str) -> str:
    return link.replace(".", "_")


def _height(pose: Pose, triangles: Vector) -> float:
    return float((triangles @ pose.rotation[2]).min() + pose.position[2])
