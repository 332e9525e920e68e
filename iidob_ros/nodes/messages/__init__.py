"""What the nodes send each other, and how it is read and written."""
