"""Writes contour lines as GeoJSON (RFC 7946)."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from online_wiener.core.files import replacing
from online_wiener.core.text import printable
from online_wiener.data.geography import LocalFrame, cut_at_antimeridian
from online_wiener.survey.export.contours import Contour
from online_wiener.survey.settings import Settings

DEGREE_DECIMALS, METRE_DECIMALS = 8, 4
"""Decimals of a coordinate: about 1 mm in degrees, and 0.1 mm in metres, for a survey as small as a
table top. More only lengthen the file."""

LOCAL_CRS = (
    'LOCAL_CS["Local metres",LOCAL_DATUM["Origin of the survey",32767],UNIT["metre",1],'
    'AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
)
NOT_ON_EARTH = {
    "description": "Coordinates are local metres east and north, not longitude and latitude.",
    # RFC 7946 has only degrees. GDAL, and so QGIS, still obeys the crs of the 2008 format.
    "crs": {"type": "name", "properties": {"name": LOCAL_CRS}},
}
"""The members that tell a reader that a map with no origin is not in degrees."""


def write_contours(path: Path, settings: Settings, contours: Iterable[Contour]) -> None:
    """Write a LineString for each contour, with the properties `level`, `quantity` and `unit`.

    Coordinates are longitude and latitude if `settings` has an origin, and otherwise local metres.
    """
    head = {"type": "FeatureCollection"} | ({} if settings.origin else NOT_ON_EARTH)
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(_to_json(head).removesuffix("}") + ',"features":[')
        for number, feature in enumerate(_features(settings, contours)):
            file.write((",\n" if number else "\n") + _to_json(feature))
        file.write("\n]}\n")


def _features(settings: Settings, contours: Iterable[Contour]) -> Iterator[dict[str, Any]]:
    frame = LocalFrame(settings.origin) if settings.origin else None
    names = {"quantity": printable(settings.value_name), "unit": printable(settings.value_units)}
    for level, points in contours:
        if frame:
            degrees = np.column_stack(frame.to_geographic(*points.T)[::-1])
            lines = [line.round(DEGREE_DECIMALS) for line in cut_at_antimeridian(degrees)]
        else:
            lines = [points.round(METRE_DECIMALS)]
        for line in lines:
            if (line != line[0]).any():  # a level that only touches a peak is no line
                yield {
                    "type": "Feature",
                    "properties": {"level": level, **names},
                    "geometry": {"type": "LineString", "coordinates": line.tolist()},
                }


def _to_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
