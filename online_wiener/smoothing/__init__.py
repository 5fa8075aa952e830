"""The map and the track of a whole mission, estimated together."""
