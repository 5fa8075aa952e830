"""Writes a map in the formats that other programs read: NetCDF, GeoTIFF and GeoJSON contours."""

from online_wiener.survey.export.contours import require_interval
from online_wiener.survey.export.folder import MAP_FILES, write_map
from online_wiener.survey.export.geotiff import require_geotiff, write_geotiff
from online_wiener.survey.export.netcdf import write_netcdf

__all__ = [
    "MAP_FILES",
    "require_geotiff",
    "require_interval",
    "write_geotiff",
    "write_map",
    "write_netcdf",
]
