"""The ``iidob`` command, a file a verb."""
