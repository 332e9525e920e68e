"""An arm's equations of motion, and what its motors can do."""
