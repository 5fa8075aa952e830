"""Reads the logs of ArduPilot and PX4 into the streams of `online_wiener.sensors.mavlink`."""
