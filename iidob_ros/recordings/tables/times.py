"""A table's time column as integer nanoseconds, without passing through a float."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from decimal import Decimal
from itertools import pairwise
from statistics import median_low

from iidob_ros.core.errors import RecordingError

TIME_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SPELLINGS = {
    "sec": "s",
    "secs": "s",
    "second": "s",
    "msec": "ms",
    "milliseconds": "ms",
    "seconds": "s",
    "µs": "us",
    "μs": "us",
}
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?(Z|[+-]\d\d:\d\d)?")
_STEPS = (20_000, 100_000_000)  # A joint is sampled at more than 10 Hz and at most 50 kHz.
_EPOCH = (10**18, 4 * 10**18)  # The years 2001 to 2096.


def time_parser(
    cells: Sequence[str], column: str, unit: str | None
) -> tuple[Callable[[str], int], str]:
    """A function from a cell to nanoseconds, and what it reads, from the column's first ``cells``.

    Without a ``unit``, the step between rows and the size of the times decide. Milliseconds and
    microseconds pass only as times since 1970, since a row counter looks just like them.
    """
    if any(_DATE.fullmatch(cell.strip()) for cell in cells[:3]):
        return _date, "dates"
    values = [number for cell in cells if (number := _decimal(cell)) is not None]
    steps = [later - earlier for earlier, later in pairwise(values) if later != earlier]
    if len(values) > 1 and not steps:
        raise RecordingError(
            f"The time in '{column}' stays at {cells[0]} for {len(values)} rows. "
            "A spreadsheet may have rounded it."
        )
    if steps and median_low(steps) < 0 < len(steps) - 2:
        raise RecordingError(f"The time in '{column}' runs backwards. Sort the rows by it.")
    if unit is None:
        unit = _infer_unit(median_low(values), abs(median_low(steps)), column) if steps else "s"
    unit = _SPELLINGS.get(unit, unit)
    if unit not in TIME_UNITS:
        raise RecordingError(f"'{unit}' is no unit of time. Give --time-unit: s, ms, us or ns.")
    scale = Decimal(TIME_UNITS[unit])

    def parse(cell: str) -> int:
        value = Decimal(cell)
        if value.adjusted() > 20:
            raise ValueError(cell)
        return round(value * scale)

    return parse, unit


def _infer_unit(start: Decimal, step: Decimal, column: str) -> str:
    fitting = [unit for unit, ns in TIME_UNITS.items() if _STEPS[0] <= step * ns < _STEPS[1]]
    for unit in fitting:
        if _EPOCH[0] <= start * TIME_UNITS[unit] < _EPOCH[1]:
            return unit
    if "s" in fitting or fitting == ["ns"]:
        return fitting[0]
    raise RecordingError(
        f"'{column}' is near {start} and goes in steps of {step}, which does not show its unit. "
        "Give --time-unit: s, ms, us or ns."
    )


def _decimal(cell: str) -> Decimal | None:
    try:
        value = Decimal(cell)
    except ArithmeticError:
        return None
    return value if value.is_finite() and abs(value.adjusted()) <= 30 else None


def _date(cell: str) -> int:
    if not (match := _DATE.fullmatch(cell.strip())):
        raise ValueError(cell)
    moment = datetime.fromisoformat(match[1] + (match[3] or "").replace("Z", "+00:00"))
    seconds = round(moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp())
    return seconds * 10**9 + round(Decimal(match[2] or 0) * 10**9)
