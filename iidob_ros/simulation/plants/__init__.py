"""The true dynamics, with their friction and drives."""
