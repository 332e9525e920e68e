"""Which processes a run needs, and starting and watching them."""
