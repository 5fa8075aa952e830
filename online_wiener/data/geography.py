"""The plane on which a survey in latitude and longitude is mapped.

pyproj is imported where it is used, since a survey in metres never needs it.
"""

import math
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array

if TYPE_CHECKING:
    from pyproj import CRS, Geod


@cache
def earth() -> "Geod":
    """Return the WGS 84 ellipsoid, for distances and bearings on it."""
    import pyproj

    return pyproj.Geod(ellps="WGS84")


class LocalFrame:
    """Metres east (x) and north (y) of `origin`, a WGS 84 latitude and longitude in degrees.

    It is the transverse Mercator projection centred on the origin, whose scale is true to one
    part in a million within 9 km of it. Both directions take numbers or arrays.
    """

    def __init__(self, origin: tuple[float, float]) -> None:
        import pyproj

        self.origin = origin
        self._projection = pyproj.Proj(
            proj="tmerc", lat_0=origin[0], lon_0=origin[1], datum="WGS84", units="m"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.origin,)

    @property
    def crs(self) -> "CRS":
        """The frame as a coordinate reference system."""
        return self._projection.crs

    def to_local(self, latitude: Any, longitude: Any) -> tuple[Any, Any]:
        """Return x and y in metres, of a `latitude` and a `longitude` in degrees."""
        x, y = self._projection(longitude, latitude)
        return x, y

    def to_geographic(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Return the latitude and the longitude in degrees, of `x` and `y` in metres."""
        longitude, latitude = self._projection(x, y, inverse=True)
        return latitude, longitude


def origin_at(latitude: float, longitude: float) -> tuple[float, float]:
    """Return the origin that a first fix sets: to a centimetre, and within ±180°."""
    return round(latitude, 7), round(longitude - 360.0 * (longitude > 180.0), 7)


def parse_crs(name: str) -> "CRS":
    """Return the horizontal part of the system that a user names, such as "EPSG:32633".

    Raises InputError if it is unknown, or neither projected nor geographic.
    """
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(name.strip()).to_2d()
    except pyproj.exceptions.CRSError:
        raise InputError(f'"{name}" is no known CRS. Name one such as EPSG:32633.') from None
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f'"{name}" is {crs.name}, which places nothing on a map.')
    return crs


def distance_outside(crs: "CRS", origin: tuple[float, float]) -> float:
    """Return about how many metres lie between `origin` and the CRS's area of use."""
    if crs.area_of_use is None:
        return 0.0
    (latitude, longitude), (west, south, east, north) = origin, crs.area_of_use.bounds
    span = east - west if west <= east else east - west + 360.0
    is_between = (longitude - west) % 360.0 <= span
    nearest = min(max(latitude, south), north)
    meridians = (longitude,) if is_between else (west, east)
    return float(min(earth().inv(longitude, latitude, side, nearest)[2] for side in meridians))


def transformer(source: "CRS | str", target: "CRS | str" = "EPSG:4326") -> Any:
    """Return a function from x and y in `source` to those in `target`; x is east or longitude."""
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform


def cut_at_antimeridian(line: Array) -> list[Array]:
    """Split a `line` (n, 2) of longitudes and latitudes at ±180°, as GeoJSON asks."""
    pieces = np.split(line, np.flatnonzero(np.abs(np.diff(line[:, 0])) > 180.0) + 1)
    for i in range(len(pieces) - 1):
        before, after = pieces[i][-1], pieces[i + 1][0]
        edge = math.copysign(180.0, before[0])
        near, far = abs(edge - before[0]), abs(edge + after[0])
        latitude = before[1] + (after[1] - before[1]) * (near / (near + far) if near else 0.0)
        pieces[i] = np.vstack([pieces[i], [edge, latitude]])
        pieces[i + 1] = np.vstack([[-edge, latitude], pieces[i + 1]])
    if len(pieces) > 1 and (line[0] == line[-1]).all():  # a ring's start is no place for a cut
        pieces[0] = np.vstack([pieces.pop()[:-1], pieces[0]])
    return pieces
