"""What the markers node draws."""
