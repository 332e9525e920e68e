"""Settings as text: a parameter file's sections, YAML values, and the manual's table."""
