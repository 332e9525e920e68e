"""The systems to protect: the planar example, URDF arms and their barriers."""
