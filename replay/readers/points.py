"""Reads the table of points at which `online-wiener query` evaluates a map."""

from pathlib import Path

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables.table import TextTable
from online_wiener.core.validation import Array
from replay.readers.delimited.quantities import ColumnChooser
from replay.readers.options import LogOptions


def read_points(path: Path, options: LogOptions, geographic_map: bool) -> tuple[Array, bool]:
    """Return the points, (P, 2), and whether they are latitude and longitude, or else x and y.

    They are in degrees or metres. A table with both is read in degrees if the map has an origin, as
    `geographic_map` says.

    Raises:
        InputError: The table has no such columns, or a row is no point.
    """
    table = TextTable(path, options)
    if not table.has_header:
        if len(table.columns) != 2 or geographic_map:
            raise InputError(f"{path} has no header. Add x,y or lat,lon, or use --columns.")
        table = TextTable(path, options.replace(columns=("x", "y")))
    chooser = ColumnChooser(table, options)
    metres = chooser.metric()
    degrees = chooser.geographic() if geographic_map or not metres else None
    pair = degrees or metres
    if pair is None:
        raise InputError(f"{path} needs columns x and y, or lat and lon. It has {table.listing()}.")
    points = []
    for number, cells, fault in table.rows():
        point = [each.one(cells) * each.scale for each in pair]
        usable = all(abs(value) < 1e15 for value in point) and fault != "row: too many cells"
        if usable and (degrees is None or (abs(point[0]) <= 90 and abs(point[1]) <= 360)):
            points.append(point)
        elif not table.is_header(number, cells):
            shown = table.delimiter.join(cells)[:80]
            raise InputError(f'{path} line {number}: "{shown}" is no point. Mend or remove it.')
    return np.array(points).reshape(-1, 2), degrees is not None
