"""Reads files of points that each carry their own position: GPX and GeoJSON.

`gpx` and `geojson` decode a file into a `cloud`. `values` and `stamps` choose its value and its
time, and `source` yields the readings.
"""
