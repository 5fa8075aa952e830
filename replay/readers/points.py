"""A file of points at which to query a map."""

import csv
from pathlib import Path

import numpy as np

from online_wiener.text import open_text
from online_wiener.validation import Array


def read_points(path: Path) -> tuple[Array, bool]:
    """Return the points, (P, 2), and whether they are latitude and longitude rather than x, y."""
    with open_text(path) as file:
        rows = list(csv.DictReader(file))
    names = ("lat", "lon") if "lat" in rows[0] else ("x", "y")
    return np.array([[float(row[name]) for name in names] for row in rows]), "lat" in names
