"""CasADi expressions as compiled C, bound to fixed buffers."""
