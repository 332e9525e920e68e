"""From the collision geometry of a URDF to spheres that cover it."""
