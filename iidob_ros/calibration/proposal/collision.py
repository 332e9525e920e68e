"""The spheres, the self-collision pairs and the start that ``iidob init --collision`` proposes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.meshes.contacts import Contact, Contacts, disabled_pairs, placed
from iidob_ros.models.meshes.cover import cover
from iidob_ros.models.meshes.fingers import merge_fingers
from iidob_ros.models.meshes.surfaces import read_surfaces
from iidob_ros.models.urdf.packages import Packages

_TIGHT_ENOUGH = 0.009  # metres of overhang, below which no more spheres are spent
_ROOM = 0.05  # metres, which the start keeps free where a pair of links ever has that much
_INSET = 0.1  # of each joint's range, which the start keeps from its limits


@dataclass(frozen=True)
class CollisionOptions:
    """``floor`` adds a barrier under the base."""

    budget: int = 200
    srdf: Path | None = None
    floor: bool = False


class Collision:
    """Covers the links of ``arm``, whose joints stay within its system's region.

    Attributes:
        surfaces, covers: Each link's triangles, and its spheres.
        contacts: What becomes of each pair of links.
        floor: The height of the underside of what stands still.
        notes: What is not protected.
    """

    def __init__(self, arm: Arm, packages: Packages, options: CollisionOptions) -> None:
        self._arm, self._with_floor, robot = arm, options.floor, arm.body.robot
        disabled = disabled_pairs(options.srdf, robot) if options.srdf else set()
        surfaces, self.notes = read_surfaces(robot, packages)
        self.surfaces = merge_fingers(robot, arm.joints, surfaces)
        self.covers = cover(self.surfaces, options.budget, _TIGHT_ENOUGH)
        self.links = Contacts(arm, self.covers)
        self.contacts = self.links.classify(disabled)
        self._pairs = self.pairs(Contact.PROTECTED)
        self._moving = [link for link in self.covers if arm.body.mounts[link].body >= 0]

        frames = self.links.frames(self.links.poses[:1])
        fixed = [link for link in self.covers if link not in self._moving]
        heights = [placed(frames[link][0], self.surfaces[link])[..., 2].min() for link in fixed]
        self.floor = round(float(min(heights, default=0.0)), 3) + 0.0
        for first, second in self.pairs(Contact.TOO_CLOSE):
            self.notes.append(
                f"{first} and {second} can touch, but are not protected, since their spheres "
                "overlap in nearly every pose. Raise --spheres, or narrow the joints between them."
            )
        if not self.values:
            self.notes.append(
                "No two links can touch, so the spheres are commented out. Switch them on with "
                "your first barrier, or use --floor."
            )

    def pairs(self, kind: Contact) -> list[tuple[str, str]]:
        return [pair for pair, contact in self.contacts.items() if contact is kind]

    @property
    def spheres(self) -> dict[str, dict[str, Any]]:
        """By name: that of the link, unless it has a dot, which a key cannot."""
        return {
            link.replace(".", "_"): {"link": link, "cover": found.spheres.ravel().tolist()}
            for link, found in self.covers.items()
        }

    @property
    def floor_barrier(self) -> dict[str, Any]:
        return {"type": "half_space", "point": [0.0, 0.0, self.floor], "normal": [0.0, 0.0, 1.0]}

    @property
    def values(self) -> dict[str, Any]:
        """The settings by dotted key. Spheres without a barrier would be refused."""
        barriers = {"floor": self.floor_barrier} if self._with_floor else {}
        if self._pairs:
            pairs = [link for pair in self._pairs for link in pair]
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
        for pair in self._pairs:
            gaps = self.links.gaps(frames, *pair)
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
