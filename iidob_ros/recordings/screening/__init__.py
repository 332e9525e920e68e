"""From a recording's rows to whole states in SI units, in episodes, without the strays."""
