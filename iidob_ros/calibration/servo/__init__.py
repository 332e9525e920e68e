"""Calibrate an arm that takes position or velocity commands."""
