"""A table of numbers as people save it: its encoding, its delimiter and its header row."""

import csv
import io
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Generic, TypeVar

from iidob_ros.core.errors import RecordingError
from iidob_ros.models.encodings import WIDE_MARKS
from iidob_ros.recordings.stream import LeftOut

T = TypeVar("T")

#: What a cell says in place of a number, in lower case. Spreadsheets begin their errors with "#".
MISSING = frozenset(
    ("", "na", "n/a", "nan", "null", "none", "#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!")
)

_DELIMITERS = ",;\t| "
_LINES_BEFORE_HEADER = 200
_LONGEST_LINE = 2**20
_MOST_GARBLED = 100  # rows, if they are all so far
_GARBLED = "garbled row"
_ERRORS = tuple(word for word in MISSING if word.startswith("#"))
_TOTAL = re.compile(r"(total|sum|mean|average)\b", re.IGNORECASE)
_UNIT = re.compile(r"[^\d()\[\]][^()\[\]]{0,11}")
_STARTS_AS_NUMBER = re.compile(r'[\s"]*[-+]?[.,]?\d')


class OtherForm(RecordingError):
    """A row is not the header of the form of table that is looked for."""


class Table(Generic[T]):
    """The rows under the first line that ``understand`` takes for a header without raising.

    It is given the line's cells, and those of the first lines below it.
    A row of units under the header becomes part of it, as in ``q0 [deg]``. If ``understand``
    raises only `OtherForm`, so does this.

    Args:
        loose: Rows may differ in length, and ``understand`` is also shown rows of numbers.
        lenient: A garbled row is left out. Otherwise, or if all rows are, it is an error.

    Attributes:
        columns: What ``understand`` made of the header's cells.
        left_out: The rows of the latest reading that were.
        line: The number of the line that ``rows`` read last.
        truncated: The last row was cut short, and left out.
    """

    def __init__(
        self,
        path: Path,
        understand: Callable[[list[str], Iterable[list[str]]], T],
        *,
        loose: bool = False,
        lenient: bool = False,
    ) -> None:
        self._loose, self._lenient = loose, lenient
        self.left_out = LeftOut("line")
        self._seen, self._first_flaw = 0, RecordingError()
        self.path = path
        self.line = 0
        self.progress = 0.0
        self.truncated = False
        try:
            self._size = path.stat().st_size
            self._encoding = _encoding(path)
            with self._open() as file:
                lines = list(islice(self._lines(file), _LINES_BEFORE_HEADER))
        except OSError as error:
            raise RecordingError(f"Cannot read {path}: {error.strerror}.") from error

        refusals: list[tuple[int, RecordingError]] = []
        for number, text in enumerate(lines, 1):
            for self.delimiter in _DELIMITERS:
                cells = _split(text, self.delimiter)
                words = sum(bool(c.strip()) and not _STARTS_AS_NUMBER.match(c) for c in cells)
                if len(cells) < 2 or (words < 2 and not loose):
                    continue
                self.header, self._titles, self._header_end = cells, cells, number
                self._take_units(lines)
                below = (_split(line, self.delimiter) for line in lines[self._header_end :])
                try:
                    self.columns = understand(self.header, below)
                except OtherForm:
                    continue
                except RecordingError as refusal:
                    refusals.append((words if self.delimiter != " " else 1, refusal))
                else:
                    return
        if not refusals:
            cause = "has no header row with column names" if any(lines) else "is empty"
            raise OtherForm(f"{path} {cause}.")
        raise RecordingError(f"{path}: {max(refusals, key=lambda pair: pair[0])[1]}")

    def _take_units(self, lines: list[str]) -> None:
        """If the next line that is not blank is a row of units, add it to the header."""
        first = self._header_end
        rest = enumerate(lines[first:], first + 1)
        number, text = next(((n, t) for n, t in rest if t.strip(f"{self.delimiter} \n")), (0, ""))
        units = [cell.strip(' \t"#%()[]-') for cell in _split(text, self.delimiter)]
        given = [unit for unit in units if not {unit.lower(), f"#{unit.lower()}"} & MISSING]
        is_units = len(given) > 1 or ("-" in text and not any(units))
        if len(units) != len(self.header) or not is_units or not all(map(_UNIT.fullmatch, given)):
            return
        self._header_end = number
        self.header = [
            f"{name.strip()} [{unit}]" if name.strip() and unit in given else name
            for name, unit in zip(self.header, units, strict=True)
        ]

    def rows(self, *, from_top: bool = False) -> Iterator[list[str]]:
        """The cells of each row, but for blank rows and comments."""
        skipped = 0 if from_top else self._header_end
        width, delimiter, self.truncated = len(self.header), self.delimiter, False
        named = max(index for index, cell in enumerate(self.header) if cell.strip()) + 1
        blank = f'{delimiter}" \t\r\n\x1a\0'
        self.left_out, self._seen = LeftOut("line"), 0
        titles = [] if self._loose else sorted(self._titles)
        with self._open() as file:
            for line, text in islice(enumerate(self._lines(file), 1), skipped, None):
                self.line = line
                if not line % 512:
                    self.progress = os.lseek(file.fileno(), 0, os.SEEK_CUR) / self._size
                if not (content := text.lstrip(blank)):
                    continue
                if content[0] == "#" and not content.lower().startswith(_ERRORS):
                    continue
                cells = _split(text, delimiter)
                if content[0].isalpha() and sorted(cells) == titles:
                    if cells != self._titles:
                        raise self.error("a second header has the columns in another order.")
                    continue  # Files that were joined each bring their header.
                self._seen += 1
                if content[0].isalpha() and (total := _TOTAL.match(content)):
                    self.skip(f"a '{total[0]}' row is no sample.")
                elif len(cells) == width == named or (
                    len(cells) >= named and not "".join(cells[named:]).strip()
                ):
                    yield cells
                elif len(cells) < named and not text.endswith("\n"):
                    self.truncated = True
                elif self._loose:
                    yield cells
                else:
                    self.skip(self._ragged(len(cells), named))
        if 0 < self._seen == self.left_out.counts[_GARBLED]:
            raise self._first_flaw
        self.progress = 1.0

    def skip(self, problem: str) -> None:
        """Leave out the line that was read last, as garbled."""
        if not self.left_out.counts[_GARBLED]:
            self._first_flaw = self.error(problem)
        self.left_out.add(_GARBLED, self.line, f"In line {self.line}, {problem}")
        if not self._lenient or self._seen == self.left_out.counts[_GARBLED] == _MOST_GARBLED:
            raise self._first_flaw

    def error(self, problem: str) -> RecordingError:
        """An error about the line that was read last."""
        return RecordingError(f"{self.path}, line {self.line}: {problem}")

    def _ragged(self, count: int, width: int) -> str:
        remedy = ""
        if count > width and self.delimiter == ",":
            remedy = " If its numbers have decimal commas, save the file with semicolons."
        return f"the row has {count} cells, but the header has {width}.{remedy}"

    def _open(self) -> io.TextIOWrapper:
        # Numbers are ASCII in every code page; a name that is garbled is then just not found.
        return io.TextIOWrapper(self.path.open("rb"), self._encoding, errors="replace")

    def _lines(self, file: io.TextIOWrapper) -> Iterator[str]:
        while text := file.readline(_LONGEST_LINE):
            if len(text) == _LONGEST_LINE:
                raise RecordingError(f"{self.path} has a line of over a million characters.")
            yield text


def to_number(cell: str) -> float:
    """NaN for a cell that is `MISSING`. Raises `ValueError` for any other that is no number."""
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    return math.nan if text.lower() in MISSING else float(text)


def _split(text: str, delimiter: str) -> list[str]:
    if '"' in text:
        try:
            return next(csv.reader([text.strip(" \n")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [text]
    return text.lstrip("#% ").split() if delimiter == " " else text.rstrip("\n").split(delimiter)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
    for mark, encoding in WIDE_MARKS:
        if start.startswith(mark):
            return encoding
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise RecordingError(f"{path} is a workbook or an archive. Save or unpack it as CSV.")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 3 and min(even, odd) < 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if start.startswith(b"PAR1"):
        raise RecordingError(f"{path} is a Parquet file. For a LeRobot dataset, name its folder.")
    if b"\0" in start.partition(b"\n")[0].rstrip(b"\0"):
        raise RecordingError(f"{path} is neither a bag nor a text file.")
    return "utf-8-sig"
