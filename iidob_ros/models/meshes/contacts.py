"""Which pairs of links need a self-collision barrier: all that are not proved to stay apart."""

from collections.abc import Collection, Mapping
from enum import Enum
from itertools import combinations
from pathlib import Path

import casadi as ca
import numpy as np

from iidob_ros.core.errors import ModelError, suggest
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.dynamics.bodies import BASE
from iidob_ros.models.geometry.reach import Reach, reaches
from iidob_ros.models.geometry.shapes import Obstacle
from iidob_ros.models.meshes.cover import Cover, cover_patch, near_any
from iidob_ros.models.meshes.separation import Chain, Cloud
from iidob_ros.models.meshes.voxels import Voxels
from iidob_ros.models.urdf.robot import Robot
from iidob_ros.models.urdf.text import parse_xml, read_text, without_declaration

_POSES = 3000
_AT_LIMIT = 0.25  # the share of sampled positions at a limit, where links come nearest
_ALWAYS = 0.95
_USUALLY = 0.75
_COARSE, _FINE = 100_000, 1_000_000  # voxels
_PATCH_SPHERES = 140
_MOST_JOINTS = 3  # between two links, for a proof on their surfaces to end in time


class Contact(Enum):
    """What becomes of a pair of links."""

    PROTECTED = "protected"
    ADJACENT = "share a joint"
    NEVER = "cannot touch"
    TOO_CLOSE = "too close for spheres"
    DISABLED = "disabled by the SRDF"


class Contacts:
    """The covered links of ``arm``, at ``poses`` spread between its ``limits``.

    Attributes:
        patches: For neighbours whose spheres nearly always graze, those that stand in for them.
    """

    def __init__(
        self,
        arm: Arm,
        surfaces: Mapping[str, Vector],
        covers: Mapping[str, Cover],
        limits: tuple[Vector, Vector],
    ) -> None:
        self._arm, self._surfaces, self._covers, self._limits = arm, surfaces, covers, limits
        self.patches: dict[tuple[str, str], tuple[Cover, Cover]] = {}
        self._reaches = reaches(arm.body, *limits)
        n, random = len(arm.joints), np.random.default_rng(0)
        lower, upper = (edge[:n] for edge in arm.system.region)
        share = random.uniform(-_AT_LIMIT / 2, 1 + _AT_LIMIT / 2, (_POSES, n))
        self.poses = lower + np.clip(share, 0, 1) * (upper - lower)
        frames = [ca.horzcat(*arm.body.frame(link, arm.q)) for link in covers]
        self._frames = ca.Function(
            "frames", [arm.q], [ca.densify(ca.vertcat(*frames))], {"cse": True}
        )
        self._sampled = self.frames(self.poses)

    def classify(self, disabled: Collection[frozenset[str]] = ()) -> dict[tuple[str, str], Contact]:
        """Each pair of links that can move against each other."""
        mounts = self._arm.body.mounts
        return {
            pair: Contact.DISABLED if frozenset(pair) in disabled else self._classify(*pair)
            for pair in combinations(self._covers, 2)
            if mounts[pair[0]].body != mounts[pair[1]].body
        }

    def against(self, box: Obstacle, link: str) -> Contact:
        """What becomes of a moving link and a piece of furniture."""
        centre, radius = self.reach(link)
        if box.distances(centre[None], 0.0)[0] > radius:
            return Contact.NEVER
        if not _is_crowded(self.box_gaps(self._sampled, box, link)):
            return Contact.PROTECTED
        chain = Chain(self._arm.body, link, box.name, *self._limits)
        return Contact.ADJACENT if chain.moving == 1 else Contact.TOO_CLOSE

    def reach(self, link: str) -> Reach:
        """A ball that the link's spheres never leave."""
        (centre, radius), spheres = self._reaches[link], self._covers[link].spheres
        if self._arm.body.mounts[link].body == BASE:
            middle = spheres[:, :3].mean(axis=0)
            centre, spheres = placed(self._sampled[link][0], middle)[0], spheres - [*middle, 0]
        return Reach(
            centre, radius + (np.linalg.norm(spheres[:, :3], axis=1) + spheres[:, 3]).max()
        )

    def frames(self, poses: Vector) -> dict[str, Vector]:
        """Each link's rotation and origin side by side, at each pose."""
        stacked = self._frames(poses.T).full().reshape(len(self._covers), 3, len(poses), 4)
        return dict(zip(self._covers, stacked.swapaxes(1, 2), strict=True))

    def centres(self, frames: Mapping[str, Vector], link: str) -> Vector:
        """The centres of the link's spheres, by pose and sphere."""
        return placed(frames[link], self._covers[link].spheres[:, :3])

    def gaps(self, frames: Mapping[str, Vector], first: str, second: str) -> Vector:
        """The least gap between the spheres of two links, at each pose."""
        covers = self.patches.get((first, second), (self._covers[first], self._covers[second]))
        ones, others = (
            placed(frames[link], cover.spheres[:, :3])
            for link, cover in zip((first, second), covers, strict=True)
        )
        squares, radii = (others**2).sum(axis=2), covers[1].spheres[:, 3]
        least = np.full(len(ones), np.inf)
        for one, radius in zip(ones.swapaxes(0, 1), covers[0].spheres[:, 3], strict=True):
            square = (
                squares - 2 * (others @ one[:, :, None])[..., 0] + (one**2).sum(axis=1)[:, None]
            )
            least = np.minimum(least, (np.sqrt(np.abs(square)) - radii).min(axis=1) - radius)
        return least

    def box_gaps(self, frames: Mapping[str, Vector], box: Obstacle, link: str) -> Vector:
        """The least gap between a box and the spheres of a link, at each pose."""
        centres = self.centres(frames, link)
        distances = box.distances(centres.reshape(-1, 3), 0.0).reshape(centres.shape[:2])
        return (distances - self._covers[link].spheres[:, 3]).min(axis=1)

    def _classify(self, first: str, second: str) -> Contact:
        """The samples only say which proof is worth trying, and whether spheres leave any room."""
        one, other = self.reach(first), self.reach(second)
        if np.linalg.norm(one.centre - other.centre) > one.radius + other.radius:
            return Contact.NEVER
        chain = Chain(self._arm.body, second, first, *self._limits)
        covers = self._covers[second], self._covers[first]
        gaps = self.gaps(self._sampled, first, second)
        if gaps.min() > 0 and chain.keeps_spheres_apart(covers[0].spheres, covers[1].spheres):
            return Contact.NEVER
        if _is_crowded(gaps) and chain.moving == 1:
            return Contact.ADJACENT
        overhang = sum(cover.overhang for cover in covers)
        if chain.moving <= _MOST_JOINTS and -overhang < gaps.min() < overhang:
            clouds = [_cloud(Voxels(self._surfaces[link], _COARSE)) for link in (second, first)]
            if not len(chain.touchable(*clouds, find_all=False)):
                return Contact.NEVER
        if 1 < chain.moving <= _MOST_JOINTS and np.quantile(gaps, _USUALLY) < overhang / 3:
            if not self._fit_patches(first, second):
                return Contact.NEVER
            gaps = self.gaps(self._sampled, first, second)
        return Contact.TOO_CLOSE if _is_crowded(gaps) else Contact.PROTECTED

    def _fit_patches(self, first: str, second: str) -> bool:
        """Cover only what can touch of two close neighbours, and tightly. False if nothing can."""
        one, other = (Voxels(self._surfaces[link], _FINE) for link in (first, second))
        facing, covers = _cloud(other), []
        for start, end, own in ((first, second, one), (second, first, other)):
            chain = Chain(self._arm.body, start, end, *self._limits)
            if not len(balls := chain.touchable(_cloud(own), facing)):
                return False
            covers.append(cover_patch(own, balls, _PATCH_SPHERES))
            facing = Cloud(own.points[near_any(own.points, balls, own.spacing)], own.spacing)
        self.patches[first, second] = covers[0], covers[1]
        return True


def _cloud(voxels: Voxels) -> Cloud:
    return Cloud(voxels.points, voxels.spacing)


def _is_crowded(gaps: Vector) -> bool:
    return bool((gaps < 0).mean() > _ALWAYS)


def placed(frames: Vector, points: Vector) -> Vector:
    """``points`` of a link in the root's frame, for one of its frames or for many."""
    return points @ frames[..., :3].swapaxes(-1, -2) + frames[..., None, :, 3]


def disabled_pairs(path: Path, robot: Robot) -> set[frozenset[str]]:
    """The pairs of links for which an SRDF turns collision checks off."""
    try:
        document = parse_xml(without_declaration(read_text(path)))
        if any(element.tag.startswith("xacro:") for element in document.iter()):
            raise ModelError("It is unexpanded xacro. Expand it: xacro FILE > robot.srdf")

        def pairs(tag: str) -> set[frozenset[str]]:
            return {
                frozenset(e.get(key, "").strip() for key in ("link1", "link2"))
                for e in document.findall(tag)
            }

        alone = [e.get("link", "").strip() for e in document.findall("disable_default_collisions")]
        found = pairs("disable_collisions") | {
            frozenset((a, b)) for a in alone for b in robot.links
        }
        if not any(len(pair) == 2 and pair <= robot.links.keys() for pair in found):
            unknown = sorted({link for pair in found for link in pair} - robot.links.keys())
            hint = (
                f" It names '{unknown[0]}'. {suggest(unknown[0], robot.links)}" if unknown else ""
            )
            raise ModelError(f"It disables no pair of this robot's links.{hint}")
    except ModelError as error:
        raise ModelError(f"{path}: {str(error).replace('The URDF', 'The SRDF')}") from None
    return found - pairs("enable_collisions")
