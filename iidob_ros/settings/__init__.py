"""One declaration of every parameter, and the core objects built from their values."""
