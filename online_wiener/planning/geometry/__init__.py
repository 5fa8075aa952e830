"""Plane geometry that the planners share: areas, polylines, shortest paths and limits."""
