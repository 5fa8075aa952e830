"""Logs of ArduPilot and PX4: DataFlash, MAVLink telemetry and ULog."""
