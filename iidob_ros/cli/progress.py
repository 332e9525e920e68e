"""A progress bar for work through a file."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def fraction_bar() -> Iterator[Callable[[float], object]]:
    """A function that shows the part done. Without a terminal it draws only every ten seconds."""
    pause = 0.1 if sys.stderr.isatty() else 10.0
    shape = "{percentage:3.0f}%|{bar}| {remaining} left"
    with tqdm(total=1.0, bar_format=shape, leave=False, mininterval=pause, delay=pause) as bar:
        yield lambda part: bar.update(min(part, 1.0) - bar.n)
