"""The node that links the others to ROS 2."""
