"""From a URDF or xacro file to a tree of links and joints."""
