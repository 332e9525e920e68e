"""The config that ``iidob init`` proposes for a URDF."""
