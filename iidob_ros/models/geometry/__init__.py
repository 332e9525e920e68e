"""Shapes on and around an arm, and the barriers between them."""
