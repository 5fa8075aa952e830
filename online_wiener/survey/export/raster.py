"""Lays out the cells of a raster in a coordinate reference system (CRS) that the user chose."""

import math
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyproj
import shapely
from pyproj.transformer import AreaOfInterest

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.data.geography import LocalFrame, distance_outside, parse_crs, transformer
from online_wiener.survey.field_map import MOST_NODES
from online_wiener.survey.settings import Region

WARNED_OUTSIDE = 50e3
"""Metres outside a CRS's area of use, beyond which there is a warning. Less would warn of the many
surveys that run over the edge of a UTM zone."""
REFUSED_OUTSIDE = 1000e3
"""Metres outside that area, beyond which the CRS is refused. Less would catch more wrong zones, but
refuse the countries that use one zone throughout."""
OUTLINE_POINTS = 256
"""Points around the region, whose straight sides are curves in another CRS. With fewer, the raster
may miss a bulge."""
MOST_CELL_RATIO = 4.0
"""How many times as many cells as its map a large raster may have, before its cells grow. A strip
that lies askew is mostly empty corners. More keeps its detail, in a larger file."""
MOST_STRETCH = 2.0
"""A region that is this many times as wide in a CRS as its diagonal counts as torn by an edge of
that CRS. A limit nearer 1 would also refuse mere distortion."""


@dataclass(frozen=True)
class ProjectedGrid:
    """A grid of `width` by `height` cells, each `dx` by `dy`, from the corner `left`, `top`.

    Lengths are in the unit of `crs`. x is east or longitude, and rows run from the top down.
    """

    crs: pyproj.CRS
    left: float
    top: float
    dx: float
    dy: float
    width: int
    height: int

    @classmethod
    def covering(
        cls, frame: LocalFrame, region: Region, resolution: float, crs: pyproj.CRS
    ) -> Self:
        """Return a raster in `crs` that covers `region`, which is in the local metres of `frame`.

        Cells are about `resolution` metres wide, and their edges lie on multiples of their size.

        Raises:
            InputError: An edge or a pole of `crs` cuts the region.
        """
        box = shapely.box(*region[::2], *region[1::2])
        outline = shapely.get_coordinates(box.segmentize(box.length / OUTLINE_POINTS))
        steps = shapely.get_coordinates(box.centroid) + np.array([[0, 0], [1, 0], [0, 1]])
        placed = np.column_stack(transformer(frame.crs, crs)(*np.vstack([steps, outline]).T))
        if not np.isfinite(placed).all():
            raise _cannot_hold(crs, frame.origin)
        if crs.is_geographic:  # longitudes go on past the antimeridian
            turn = math.tau / crs.axis_info[0].unit_conversion_factor
            placed[:, 0] = np.unwrap(placed[:, 0], period=turn)
        units_per_metre = np.hypot(*(placed[1:3] - placed[0]))
        low, high = placed[3:].min(axis=0), placed[3:].max(axis=0)
        sides = (high - low) / units_per_metre
        diagonal = math.dist(region[::2], region[1::2])
        is_open = (np.abs(placed[3] - placed[-1]) > units_per_metre).any()  # around a pole
        if is_open or sides.max() > MOST_STRETCH * diagonal:
            raise _cannot_hold(crs, frame.origin)
        most = max(MOST_CELL_RATIO * box.area / resolution**2, MOST_NODES)
        size = units_per_metre * max(resolution, math.sqrt(sides.prod() / most))
        dx, dy = (float(f"{s:.2g}") for s in (size if crs.is_geographic else [size.min()] * 2))
        first, last = np.floor(low / (dx, dy)), np.ceil(high / (dx, dy))
        width, height = (last - first).astype(int).tolist()
        return cls(crs, float(first[0] * dx), float(last[1] * dy), dx, dy, width, height)

    def centres(self, rows: range) -> tuple[Array, Array]:
        """Return x and y at the centre of each cell in `rows`, each (len(rows), width)."""
        x, y = np.meshgrid(
            self.left + (np.arange(self.width) + 0.5) * self.dx,
            self.top - (np.array(rows) + 0.5) * self.dy,
        )
        return x, y


def crs_for(origin: tuple[float, float], name: str) -> pyproj.CRS:
    """Return the CRS of this `name`, for a survey whose `origin` is a latitude and a longitude.

    Raises:
        InputError: It is unknown, is made for a distant area, or cannot be reached from WGS 84.
    """
    crs = parse_crs(name)
    if (distance := distance_outside(crs, origin)) > REFUSED_OUTSIDE:
        raise InputError(_elsewhere(crs, origin, distance))
    try:
        ProjectedGrid.covering(LocalFrame(origin), (-1.0, 1.0, -1.0, 1.0), 1.0, crs)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f'"{name}" cannot be reached from latitude and longitude. {_advice(origin)}'
        ) from None
    return crs


def warn_of_poor_fit(origin: tuple[float, float], crs: pyproj.CRS) -> None:
    """Warn if `crs` was made for another place, or if its datum cannot be placed at `origin`."""
    if (distance := distance_outside(crs, origin)) > WARNED_OUTSIDE:
        warnings.warn(_elsewhere(crs, origin, distance), stacklevel=2)
    latitude, longitude = origin
    here = AreaOfInterest(longitude, latitude, longitude, latitude)
    try:
        pyproj.Transformer.from_crs("EPSG:4326", crs, area_of_interest=here, allow_ballpark=False)
    except pyproj.exceptions.ProjError:
        warnings.warn(
            f"No shift from WGS 84 to the datum of {_title(crs)} is known here, so the GeoTIFF may "
            f"be off by hundreds of metres. {_advice(origin)}",
            stacklevel=2,
        )


def _elsewhere(crs: pyproj.CRS, origin: tuple[float, float], distance: float) -> str:
    return (
        f"{_title(crs)} is made for an area {distance / 1e3:,.0f} km from the survey, which is at "
        f"latitude {origin[0]:.2f}, longitude {origin[1]:.2f}. {_advice(origin)}"
    )


def _cannot_hold(crs: pyproj.CRS, origin: tuple[float, float]) -> InputError:
    return InputError(
        f"{_title(crs)} cannot hold the survey in one piece: it lies on or beyond an edge or a "
        f"pole of that system. {_advice(origin)}"
    )


def _title(crs: pyproj.CRS) -> str:
    return crs.srs if crs.name == "unknown" else crs.name


def _advice(origin: tuple[float, float]) -> str:
    """Return a sentence that names the UTM zone, or the polar system, of `origin`."""
    latitude, longitude = origin
    zone = int((longitude + 180.0) // 6.0) % 60 + 1 if -80.0 <= latitude <= 84.0 else 61  # UPS
    return f"EPSG:{(32600 if latitude >= 0.0 else 32700) + zone} suits this place."
