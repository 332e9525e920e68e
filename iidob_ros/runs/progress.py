"""The progress bar of a run, whether simulated in one process or over ROS."""

import math
import sys

from tqdm import tqdm


def progress_bar(duration: float) -> tqdm:
    """A bar over the seconds of a run, which may be endless, drawn only on a terminal."""
    total = duration if duration < math.inf else None
    shape = "{percentage:3.0f}%|{bar}| {n:.1f} of {total:g} s" if total else "{n:.1f} s"
    return tqdm(total=total, bar_format=shape, leave=False, disable=not sys.stderr.isatty())
