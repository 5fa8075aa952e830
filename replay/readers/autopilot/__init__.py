"""Reads the logs of ArduPilot and PX4: DataFlash, MAVLink telemetry (tlog) and ULog.

`dataflash`, `tlog` and `ulog` each decode a file into `streams`, and `clock` times them.
`vocabularies` lists which messages hold a fix, a depth and so on, in the terms of `meanings`.
`navigation` and `values` choose among those messages, and `source` yields the readings.
"""
