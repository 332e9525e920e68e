"""``iidob init``: write a config for a URDF."""

import argparse
import shlex
import sys
from contextlib import suppress
from pathlib import Path

from iidob_ros.core.errors import SettingsError
from iidob_ros.settings.proposal.derivation import Proposal
from iidob_ros.settings.proposal.text import proposal_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "urdf",
        metavar="URDF",
        type=Path,
        help="a URDF, or a .xacro file, whose expressions are run",
    )
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the new config")
    parser.add_argument(
        "--tip", metavar="LINK", help="where the arm ends; by default the longest chain's end"
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def main(arguments: argparse.Namespace) -> int:
    out: Path = arguments.out
    proposal = Proposal(arguments.urdf, arguments.tip)
    if not arguments.urdf.is_absolute():  # Then the config can move together with the URDF.
        with suppress(ValueError):
            beside = arguments.urdf.resolve().relative_to(out.resolve().parent)
            proposal.values["model.urdf"] = str(beside)
    data = proposal_text(proposal).encode()
    if out.exists() and out.samefile(arguments.urdf):
        raise SettingsError(f"--out names the URDF itself, {out}. Choose another file.")
    if out.is_file() and not arguments.force and out.read_bytes() not in (data, b""):
        raise SettingsError(f"{out} exists. Choose another --out, or replace it with --force.")
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_bytes(data)

    arm = proposal.arm
    print(f"Wrote {out}, for the arm from {arm.body.root} to {arm.link}.")
    print(f"  joints  {', '.join(arm.joints)}")
    if arm.body.locked:
        print(f"  locked  {', '.join(arm.body.locked)} (--tip chooses another chain)")
    for note in proposal.notes:
        print(f"iidob: warning: {note}", file=sys.stderr)
    print(f"Next: iidob simulate {shlex.quote(str(out))} --out run")
    return 0
