"""The node that stands in for a vehicle."""
