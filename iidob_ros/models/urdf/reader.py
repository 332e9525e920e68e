"""Reading a URDF, from a file, from xacro or from text, and checking that it is one tree."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar
from xml.etree.ElementTree import Element

from iidob_ros.core.errors import ModelError, suggest
from iidob_ros.models.urdf.elements import XACRO_MEND, read_joint, read_link
from iidob_ros.models.urdf.packages import Packages
from iidob_ros.models.urdf.robot import Joint, Link, Mimic, Robot
from iidob_ros.models.urdf.text import expand_xacro, parse_xml, read_text, without_declaration

MAX_JOINTS = 1000

_Part = TypeVar("_Part", Link, Joint)


def load_urdf(
    path: str | Path, package_path: Sequence[str] = (), arguments: Sequence[str] = ()
) -> Robot:
    """The robot in a file. One named *.xacro is expanded first, which runs its expressions.

    Args:
        package_path: Folders in which to look for ROS packages first.
        arguments: For xacro, each as ``name:=value``.
    """
    file = Path(path)
    try:
        text = without_declaration(read_text(file))
        if file.suffix.lower() == ".xacro":
            text = expand_xacro(text, file, Packages(file, package_path), arguments)
        elif arguments:
            raise ModelError(f"Only a file named *.xacro takes arguments such as '{arguments[0]}'.")
        return parse_urdf(text)
    except ModelError as error:
        raise ModelError(f"{file}: {error}") from None


def parse_urdf(text: str) -> Robot:
    """The robot in URDF text, such as that of ``robot_description``. Nothing in it is run."""
    text = without_declaration(text)
    document = parse_xml(text)
    if document.tag != "robot":
        raise ModelError(f"A URDF starts with <robot>, but this starts with <{document.tag}>.")
    for element in document.iter():
        if element.tag.startswith("xacro:"):
            raise ModelError(f"<{element.tag}> is unexpanded xacro. {XACRO_MEND}")
    joints = _by_name(document, "joint", read_joint, MAX_JOINTS)
    links = _by_name(document, "link", read_link, MAX_JOINTS + 1)
    if not links:
        raise ModelError("The URDF has no <link>.")
    if any(joint.parent == "world" for joint in joints.values()):
        links.setdefault("world", Link("world"))
    root = _root(links, joints)
    ordered = {joint.name: _follow(joint, joints) for joint in _from_root(root, joints)}
    return Robot(document.get("name", "").strip() or "robot", root, links, ordered, text)


def _by_name(
    document: Element, tag: str, read: Callable[[Element], _Part], limit: int
) -> dict[str, _Part]:
    elements = document.findall(tag)
    if len(elements) > limit:
        raise ModelError(f"The URDF has {len(elements)} {tag}s; the limit is {limit}.")
    parts: dict[str, _Part] = {}
    for part in map(read, elements):
        if part.name in parts:
            raise ModelError(f"Two {tag}s are named '{part.name}'. Rename one.")
        parts[part.name] = part
    return parts


def _root(links: dict[str, Link], joints: dict[str, Joint]) -> str:
    carrier: dict[str, str] = {}
    for joint in joints.values():
        for link in (joint.parent, joint.child):
            if link not in links:
                raise ModelError(
                    f"Joint '{joint.name}' names the link '{link}', which is not declared. "
                    f"{suggest(link, links)}"
                )
        if carrier.setdefault(joint.child, joint.name) != joint.name:
            raise ModelError(
                f"Link '{joint.child}' is the child of both '{carrier[joint.child]}' and "
                f"'{joint.name}'. Closed loops are not supported: remove one joint."
            )
    roots = [name for name in links if name not in carrier]
    if not roots:
        raise ModelError("The joints form a loop: every link is a child. Remove one joint.")
    if len(roots) > 1:
        raise ModelError(
            f"The links '{roots[0]}' and '{roots[1]}' are both without a parent. "
            "Join them with a fixed joint, or remove one."
        )
    return roots[0]


def _from_root(root: str, joints: dict[str, Joint]) -> list[Joint]:
    """The joints depth first, and siblings in the file's order."""
    children: dict[str, list[Joint]] = {}
    for joint in reversed(joints.values()):
        children.setdefault(joint.parent, []).append(joint)
    ordered, waiting = [], children.pop(root, [])
    while waiting:
        ordered.append(waiting.pop())
        waiting += children.pop(ordered[-1].child, [])
    if children:
        stray = next(iter(children.values()))[0]
        raise ModelError(
            f"Joint '{stray.name}' hangs from a loop, not from '{root}'. Correct its parents."
        )
    return ordered


def _follow(joint: Joint, joints: dict[str, Joint]) -> Joint:
    """``joint``, with a mimic of a mimic traced to the joint that leads both."""
    if joint.mimic is None:
        return joint
    mimic, seen = joint.mimic, {joint.name}
    while True:
        leader = joints.get(mimic.joint)
        if leader is None:
            raise ModelError(
                f"Joint '{joint.name}' mimics '{mimic.joint}', which is not declared. "
                f"{suggest(mimic.joint, joints)}"
            )
        if leader.name in seen:
            raise ModelError(f"Joint '{leader.name}' mimics itself. Remove a <mimic>.")
        if not leader.movable:
            return Joint(joint.name, "fixed", joint.parent, joint.child, joint.pose(mimic.offset))
        if leader.mimic is None:
            return replace(joint, mimic=mimic)
        seen.add(leader.name)
        mimic = Mimic(
            leader.mimic.joint,
            mimic.multiplier * leader.mimic.multiplier,
            mimic.multiplier * leader.mimic.offset + mimic.offset,
        )
