"""A map in the formats that other programs read."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing
from online_wiener.core.validation import Array
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.geography import LocalFrame
from online_wiener.survey.picture import draw_map


def write_map(folder: Path, field_map: FieldMap, track: Array | None = None) -> None:
    """Write map.npz, map.nc and map.png."""
    field_map.save(folder / "map.npz")
    write_netcdf(folder / "map.nc", field_map)
    draw_map(folder / "map.png", field_map, track)


def write_netcdf(path: Path, field_map: FieldMap) -> None:
    """Write the map on a grid, following the CF conventions."""
    settings, grid = field_map.settings, field_map.grid()
    name = settings.value_name
    with replacing(path) as scratch, netcdf_file(scratch, "w", version=2) as file:

        def add(key: str, values: Any, dimensions: tuple[str, ...], **attributes: Any) -> None:
            variable = file.createVariable(key, values.dtype, dimensions)
            variable[...] = values
            for label, value in attributes.items():
                value = value.encode() if isinstance(value, str) else np.asarray(value)
                setattr(variable, label, value)

        file.Conventions, file.source = "CF-1.8", "online-wiener"
        file.title = f"Map of {name}".encode()
        for axis, values, side in (("y", grid.y, "north"), ("x", grid.x, "east")):
            file.createDimension(axis, len(values))
            standard = {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper()}
            add(axis, values, (axis,), units="m", long_name=f"distance {side}", **standard)
        plane, placed = ("y", "x"), {}
        if settings.origin:
            frame = LocalFrame(settings.origin)
            latitude, longitude = frame.to_geographic(*np.meshgrid(grid.x, grid.y))
            add("crs", np.array(0, np.int32), (), **frame.crs.to_cf())
            add("lat", latitude, plane, units="degrees_north", standard_name="latitude")
            add("lon", longitude, plane, units="degrees_east", standard_name="longitude")
            placed = {"grid_mapping": "crs", "coordinates": "lat lon"}
        shared = placed | {"units": settings.value_units or "1"}
        add("mean", grid.mean, plane, long_name=name, ancillary_variables="std surveyed", **shared)
        add("std", grid.std, plane, long_name=f"standard deviation of {name}", **shared)
        flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "not_surveyed surveyed"}
        add(
            "surveyed", np.int8(grid.surveyed), plane, long_name="near the track", **flags, **placed
        )


def require_geotiff(origin: object) -> None:
    """Refuse a GeoTIFF that cannot be written, before any long work."""
    if origin is None:
        raise InputError("A GeoTIFF needs latitude and longitude, or an origin in the config.")
    try:
        import rasterio  # noqa: F401
    except ImportError:
        raise InputError("A GeoTIFF needs: pip install 'online-wiener[geotiff]'.") from None


def write_geotiff(path: Path, field_map: FieldMap) -> None:
    """Write the bands mean and std, with NaN where nothing was surveyed."""
    origin, (x_min, x_max, y_min, y_max) = field_map.settings.origin, field_map.settings.region
    require_geotiff(origin)
    import rasterio

    grid = field_map.grid()
    bands = np.where(grid.surveyed, [grid.mean, grid.std], np.nan)[:, ::-1].astype(np.float32)
    dx, dy = (x_max - x_min) / len(grid.x), (y_max - y_min) / len(grid.y)
    layout = {"width": len(grid.x), "height": len(grid.y), "count": 2, "dtype": "float32"}
    place = {
        "crs": LocalFrame(origin or (0.0, 0.0)).crs.to_wkt(),
        "transform": rasterio.Affine(dx, 0.0, x_min, 0.0, -dy, y_max),
    }
    with (
        replacing(path) as scratch,
        rasterio.open(scratch, "w", "GTiff", nodata=np.nan, **layout, **place) as file,
    ):
        file.write(bands)
        file.descriptions = ("mean", "std")
