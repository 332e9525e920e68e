"""``iidob init``: write a config for a URDF."""

import argparse
import shlex
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from iidob_ros.calibration.proposal.collision import SPHERES_AN_ARM, Collision, CollisionOptions
from iidob_ros.calibration.proposal.derivation import Proposal
from iidob_ros.calibration.proposal.text import proposal_text
from iidob_ros.cli import options
from iidob_ros.core.errors import SettingsError
from iidob_ros.core.system import Vector
from iidob_ros.models.meshes.contacts import Contact
from iidob_ros.settings.values import declaration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "urdf",
        metavar="URDF",
        type=Path,
        help="a URDF, or a .xacro file, whose expressions are run",
    )
    # With nargs="*", argparse would refuse them after an option.
    parser.add_argument(
        "xacro", nargs="+", default=[], metavar="NAME:=VALUE", help="arguments of a xacro file"
    ).required = False
    options.add_out_file(parser, "the new config")
    parser.add_argument(
        "--interface",
        choices=declaration("model.interface").choices,
        default="effort",
        help="the commands that the arm takes (default effort)",
    )
    parser.add_argument(
        "--rotor-inertia",
        metavar="KG_M2",
        type=float,
        nargs="+",
        default=[],
        help="of the motors, at the joint: one number, or one a joint. The gains then suit common "
        "gears, and else only a rigid arm",
    )
    parser.add_argument(
        "--tip",
        metavar="LINK",
        action="append",
        help="where the arm ends; by default the longest chain's end. Give it twice for two arms",
    )
    parser.add_argument(
        "--package-path",
        metavar="DIR",
        type=Path,
        action="append",
        default=[],
        help="a folder that holds ROS packages which the file names",
    )
    group = parser.add_argument_group("collisions")
    group.add_argument(
        "--collision",
        action="store_true",
        help="cover the links with spheres, and keep them off each other",
    )
    group.add_argument(
        "--spheres",
        metavar="N",
        type=int,
        help=f"at most so many (default {SPHERES_AN_ARM} for each arm)",
    )
    group.add_argument("--srdf", metavar="FILE", type=Path, help="leave out the pairs it disables")
    group.add_argument(
        "--floor", action="store_true", help="keep the arm above its base's underside"
    )


def main(arguments: argparse.Namespace) -> int:
    for folder in arguments.package_path:
        if not folder.expanduser().is_dir():
            raise SettingsError(f"--package-path: there is no folder {folder}.")
    proposal = Proposal(
        arguments.urdf,
        arguments.tip,
        interface=arguments.interface,
        rotor_inertia=arguments.rotor_inertia,
        package_path=arguments.package_path,
        arguments=arguments.xacro,
        collision=_collision_options(arguments),
    )
    if not arguments.urdf.is_absolute():  # Then the config can move together with the URDF.
        with suppress(ValueError):
            beside = arguments.urdf.resolve().relative_to(arguments.out.resolve().parent)
            proposal.values["model.urdf"] = str(beside)
    data = proposal_text(proposal).encode()
    out = options.out_file_from(arguments, arguments.urdf, arguments.srdf, content=data)
    out.write_bytes(data)

    arm = proposal.arm
    print(f"Wrote {out}, for the arm from {arm.body.root} to {' and '.join(proposal.tips)}.")
    print(f"  joints  {', '.join(arm.joints)}")
    if arm.body.locked:
        print(f"  locked  {', '.join(arm.body.locked)} (--tip chooses another chain)")
    if proposal.model.interface.is_torque and not arguments.rotor_inertia:
        print("  gains   for a rigid arm (--rotor-inertia or `iidob calibrate` allows for gears)")
    if proposal.collision:
        _describe(proposal.collision)
        _draw(proposal.collision, np.array(proposal.values["start"]), out)
    for note in proposal.notes:
        print(f"iidob: warning: {note}", file=sys.stderr)
    print(f"Next: iidob simulate {shlex.quote(str(out))} --out run")
    return 0


def _collision_options(arguments: argparse.Namespace) -> CollisionOptions | None:
    if arguments.collision:
        return CollisionOptions(arguments.spheres, arguments.srdf, arguments.floor)
    if arguments.spheres is not None or arguments.srdf or arguments.floor:
        raise SettingsError("--spheres, --srdf and --floor need --collision.")
    return None


def _describe(collision: Collision) -> None:
    covers = collision.covers
    total, width = sum(len(cover.spheres) for cover in covers.values()), max(map(len, covers))
    worst = max(cover.overhang for cover in covers.values())
    print(f"  spheres {total}, which stick out by up to {worst * 1e3:.0f} mm")
    for link, cover in covers.items():
        print(f"    {link:{width}}  {len(cover.spheres):3}  {cover.overhang * 1e3:3.0f} mm")
    for first, second in collision.pairs(Contact.PROTECTED):
        if patches := collision.links.patches.get((first, second)):
            count = sum(len(patch.spheres) for patch in patches)
            print(f"    and {count} tighter ones where {first} and {second} can touch")
    counts = [f"{len(pairs)} {kind.value}" for kind in Contact if (pairs := collision.pairs(kind))]
    print(f"  pairs   of links: {', '.join(counts) or 'none'}")
    if boxes := Counter(box.name for box, _ in collision.furniture.values()):
        print(f"  boxes   {', '.join(f'{count} for {link}' for link, count in boxes.items())}")


def _draw(collision: Collision, pose: Vector, config: Path) -> None:
    from iidob_ros.calibration.proposal.picture import AUTHOR, draw_spheres  # matplotlib is slow

    path = config.with_name(f"{config.stem}_spheres.png")
    if path.exists() and f"Author\0{AUTHOR}".encode() not in path.read_bytes():
        print(f"iidob: warning: {path} is not from `iidob init`, so it is kept.", file=sys.stderr)
        return
    path.write_bytes(draw_spheres(collision, pose))
    print(f"  picture {path}")
