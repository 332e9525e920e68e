"""``iidob calibrate``: from a recording of the arm to a config that protects it."""

import argparse
import sys
import textwrap
import time

from iidob_ros.calibration.pipeline import calibrate, flaws_of
from iidob_ros.calibration.plot import plot_residuals
from iidob_ros.cli import options
from iidob_ros.core.errors import CalibrationError, SettingsError
from iidob_ros.settings.model import build_model
from iidob_ros.settings.text.yaml_text import config_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_recording(parser)
    options.add_out_file(parser, "the config to write; a plot goes beside it")


def main(arguments: argparse.Namespace) -> int:
    settings = options.settings_from(arguments)
    out = options.out_file_from(arguments, arguments.recording)
    picture = out.with_name(f"{out.stem}_residuals.png")
    model = build_model(settings)
    if model.arm is None:
        raise SettingsError("Only a URDF arm can be calibrated. For others, see `iidob replay`.")
    started = time.monotonic()

    def progress(step: str) -> None:
        print(f"[{time.monotonic() - started:3.0f} s] {step}", file=sys.stderr, flush=True)

    progress("reading the recording")
    recording = options.recording_from(arguments, settings, model)
    progress(f"read {len(recording.time):,} samples: {recording.description}")
    flaws = flaws_of(recording)
    try:
        calibrated, result = calibrate(settings, recording, options.given_keys(arguments), progress)
    except CalibrationError as error:
        print("\n".join([f"iidob: no config was written. {error}", *flaws]), file=sys.stderr)
        return 1
    warnings = [*flaws, *result.warnings]
    heading = [f"From `iidob calibrate` on {arguments.recording.absolute().name}.", *warnings]
    out.write_text(config_text(calibrated.given, heading, result.comments), encoding="utf-8")
    print("\n".join(result.lines), end="\n\n")
    for warning in warnings:
        print(textwrap.fill(f"Warning: {warning}", 100, subsequent_indent="  "))
    print(f"Wrote {out}, which passes `iidob check`.")
    if result.residuals is not None:
        plot_residuals(result.residuals, model.arm.joints, picture)
        print(f"{picture} shows the residuals.")
    return 0
