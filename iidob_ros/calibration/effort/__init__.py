"""Calibration of an arm that takes torques."""
