"""Which pairs of links need a self-collision barrier, found at sampled poses."""

from collections.abc import Collection, Mapping
from enum import Enum
from itertools import combinations
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.spatial import KDTree

from iidob_ros.core.errors import ModelError, suggest
from iidob_ros.core.system import Vector
from iidob_ros.models.dynamics.arm import Arm
from iidob_ros.models.meshes.cover import Cover
from iidob_ros.models.urdf.robot import Robot
from iidob_ros.models.urdf.text import parse_xml, read_text, without_declaration

_POSES = 3000
_AT_LIMIT = 0.25  # the share of sampled positions at a limit, where links come nearest
_FAR = 0.05  # metres, which leave room for the poses between the samples
_ALWAYS = 0.95
_DENSE = 3  # joints, whose range the samples fill closely
_MESH_POSES = 60


class Contact(Enum):
    """What becomes of a pair of links."""

    PROTECTED = "protected"
    ADJACENT = "share a joint"
    NEVER = "never touch"
    ALWAYS = "always touch"
    TOO_CLOSE = "too close for spheres"
    DISABLED = "disabled by the SRDF"


class Contacts:
    """The covered links of ``arm``, at ``poses`` spread over its range."""

    def __init__(self, arm: Arm, covers: Mapping[str, Cover]) -> None:
        self._arm, self._covers = arm, covers
        n, random = len(arm.joints), np.random.default_rng(0)
        lower, upper = (edge[:n] for edge in arm.system.region)
        share = random.uniform(-_AT_LIMIT / 2, 1 + _AT_LIMIT / 2, (_POSES, n))
        self.poses = lower + np.clip(share, 0, 1) * (upper - lower)
        frames = [ca.horzcat(*arm.body.frame(link, arm.q)) for link in covers]
        self._frames = ca.Function(
            "frames", [arm.q], [ca.densify(ca.vertcat(*frames))], {"cse": True}
        )

    def classify(self, disabled: Collection[frozenset[str]] = ()) -> dict[tuple[str, str], Contact]:
        """Each pair of links that can move against each other."""
        body, frames, found = self._arm.body, self.frames(self.poses), {}
        chains = {
            link: {
                joint.name
                for joint in body.robot.chain(link)
                if self._moves(joint.parent, joint.child)
            }
            for link in self._covers
        }
        for pair in combinations(self._covers, 2):
            if not (between := len(chains[pair[0]] ^ chains[pair[1]])):
                continue
            if frozenset(pair) in disabled:
                found[pair] = Contact.DISABLED
                continue
            gaps = self.gaps(frames, *pair)
            found[pair] = Contact.NEVER if gaps.min() > _FAR else Contact.PROTECTED
            crowded = (gaps < 0).mean() > _ALWAYS
            if crowded and between == 1:
                found[pair] = Contact.ADJACENT
            elif crowded or (np.quantile(gaps, 0.1) < _FAR and between <= _DENSE):
                touching = self._touching(frames, gaps, *pair)
                if not touching.any():
                    found[pair] = Contact.NEVER
                elif crowded:
                    found[pair] = Contact.ALWAYS if touching.all() else Contact.TOO_CLOSE
        return found

    def frames(self, poses: Vector) -> dict[str, Vector]:
        """Each link's rotation and origin side by side, at each pose."""
        stacked = self._frames(poses.T).full().reshape(len(self._covers), 3, len(poses), 4)
        return dict(zip(self._covers, stacked.swapaxes(1, 2), strict=True))

    def centres(self, frames: Mapping[str, Vector], link: str) -> Vector:
        """The centres of the link's spheres, by pose and sphere."""
        return placed(frames[link], self._covers[link].spheres[:, :3])

    def gaps(self, frames: Mapping[str, Vector], first: str, second: str) -> Vector:
        """The least gap between the spheres of two links, at each pose."""
        ones, others = self.centres(frames, first), self.centres(frames, second)
        squares, radii = (others**2).sum(axis=2), self._covers[second].spheres[:, 3]
        least = np.full(len(ones), np.inf)
        for one, radius in zip(ones.swapaxes(0, 1), self._covers[first].spheres[:, 3], strict=True):
            square = (
                squares - 2 * (others @ one[:, :, None])[..., 0] + (one**2).sum(axis=1)[:, None]
            )
            least = np.minimum(least, (np.sqrt(np.abs(square)) - radii).min(axis=1) - radius)
        return least

    def _moves(self, parent: str, child: str) -> bool:
        return self._arm.body.mounts[parent].body != self._arm.body.mounts[child].body

    def _touching(
        self, frames: Mapping[str, Vector], gaps: Vector, first: str, second: str
    ) -> np.ndarray:
        """Whether the surfaces meet, at the poses of the least gaps and at some of the others."""
        one, other = self._covers[first], self._covers[second]
        order, reach = np.argsort(gaps), one.spacing + other.spacing
        close = order[: max((gaps < 0).sum(), _MESH_POSES)]
        tree, found = KDTree(other.points), []
        low, high = other.points.min(axis=0) - reach, other.points.max(axis=0) + reach
        for pose in {*order[:_MESH_POSES], *close[:: len(close) // _MESH_POSES]}:
            frame = frames[second][pose]
            points = (placed(frames[first][pose], one.points) - frame[:, 3]) @ frame[:, :3]
            points = points[((points > low) & (points < high)).all(axis=1)]
            found.append(np.isfinite(tree.query(points, distance_upper_bound=reach)[0]).any())
        return np.array(found)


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
