"""The errors that this package raises, all under one base class."""

import difflib
from collections.abc import Iterable


class IidobError(Exception):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class ModelError(IidobError):
    """A system, barrier or URDF that cannot be used."""


class ConditionError(IidobError):
    """Gains or limits that break a condition of the method."""


class SettingsError(IidobError):
    """A config file or parameter that cannot be used."""


class SampleError(IidobError):
    """One sample that cannot be used. The object that refused it is unchanged."""


class DivergenceError(IidobError):
    """A simulation whose numbers stopped being finite."""


class RecordingError(IidobError):
    """A bag, CSV file or run folder that cannot be read or written."""


class CalibrationError(IidobError):
    """A recording from which no usable config can be had."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to ``word``, or else lists the choices."""
    known = list(choices)
    nearest = difflib.get_close_matches(word, known, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."
