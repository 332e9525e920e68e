"""What the recorder and the player need."""
