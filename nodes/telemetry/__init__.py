"""Talking to a vehicle that knows no ZeroMQ: `urls`, their `ports`, and MAVLink over those."""
