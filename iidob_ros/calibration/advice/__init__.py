"""What a replay measures, and the settings and warnings that follow from it."""
