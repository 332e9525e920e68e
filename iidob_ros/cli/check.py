"""``iidob check``: test a config before anything moves."""

import argparse
import textwrap

from iidob_ros.calibration.check import Level, run_checks
from iidob_ros.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)


def main(arguments: argparse.Namespace) -> int:
    levels = []
    for topic, findings in run_checks(options.settings_from(arguments)).items():
        print(topic)
        for finding in findings:
            label = f"  {finding.level.value:9}"
            print(
                textwrap.fill(finding.text, 100, initial_indent=label, subsequent_indent=" " * 11)
            )
            levels.append(finding.level)
    failed, warned = levels.count(Level.FAIL), levels.count(Level.WARNING)
    verdict = "Do not run this" if failed else "Passed"
    print(f"\n{verdict}. Failed checks: {failed}. Warnings: {warned}.")
    return int(failed > 0)
