"""Writes the files that every finished map gets, from a replay, a merge or a live run."""

from pathlib import Path

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.survey.export.contours import trace_contours, write_contours
from online_wiener.survey.export.netcdf import write_netcdf
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.picture import draw_map

MAP_FILES = ("map.npz", "map.nc", "map.png", "contours.geojson")


def write_map(
    folder: Path,
    field_map: FieldMap,
    track: Array | None = None,
    contour_interval: float | None = None,
) -> None:
    """Write the MAP_FILES into an existing `folder`.

    Args:
        folder: Files of the same names in it are replaced.
        field_map: The map.
        track: The x and y to draw on the picture, (n, 2) in metres, with a row of NaN between legs.
        contour_interval: The step between contours, in the map's unit. None chooses a round one.

    Raises:
        InputError: The interval cannot be used. So that the map is not lost, all four files are
            written first, with contours at the default interval.
    """
    archive, netcdf, picture, geojson = (folder / name for name in MAP_FILES)
    field_map.save(archive)
    grid = field_map.grid()
    write_netcdf(netcdf, field_map, grid)
    draw_map(picture, field_map, track, grid)
    try:
        contours = trace_contours(field_map, grid, contour_interval)
    except InputError as error:
        write_contours(geojson, field_map.settings, trace_contours(field_map, grid))
        raise InputError(
            f"{error} The map is in {folder}, with contours at the default interval."
        ) from None
    write_contours(geojson, field_map.settings, contours)
