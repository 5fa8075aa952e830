"""The planners' files: fences to read, and routes to write for autopilots, a GIS and people."""
