"""Reads ROS 1 and ROS 2 bags.

`files`, `stores` and `storage` find a bag's raw messages, and `decoding` decodes them. `chooser`
picks the topics from a sample that `looking` takes, `frames` follows /tf, and `source` times the
messages, which `online_wiener.sensors.ros` turns into readings.
"""
