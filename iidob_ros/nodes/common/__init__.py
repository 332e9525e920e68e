"""What the nodes share: the base class, diagnostics, parameters and topic names."""
