"""The node that joins an NMEA line or an autopilot to the others."""
