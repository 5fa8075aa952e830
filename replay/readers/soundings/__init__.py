"""Files of points that each carry their own position: GPX and GeoJSON."""
