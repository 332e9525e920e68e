"""Barriers between pairs of shapes, of which there may be thousands."""
