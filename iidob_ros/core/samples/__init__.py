"""The timing of samples, and which of them can be used."""
