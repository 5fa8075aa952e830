"""Recordings of the live loop, as ROS 2 MCAP bags."""
