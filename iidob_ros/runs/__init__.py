"""A run's log, verdict, replay and report."""
