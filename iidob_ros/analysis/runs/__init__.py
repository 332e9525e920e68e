"""The files, figures and verdict of a run."""
