"""What an arm that takes position or velocity commands adds to the core."""
