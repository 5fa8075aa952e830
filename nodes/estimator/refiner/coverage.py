"""What a map covers of the mission's area, as a Coverage message."""

from contextlib import suppress
from typing import Any

import numpy as np
import shapely

from nodes.messaging import messages
from nodes.messaging.config import MissionConfig
from nodes.messaging.schemas import Message
from online_wiener.core.errors import InputError
from online_wiener.planning.geometry.area import as_polygon, rectangle
from online_wiener.survey.field_map import FieldMap, Grid
from online_wiener.survey.report.gaps import surveyed_area

MOST_CELLS_ALONG = 400
"""Cells along the region's longer side, unless the map's own grid has fewer, as the report's does.

More find narrower gaps in a large survey, and cost their square in time and bytes with each map.
"""


def coverage_of(mission: MissionConfig, field_map: FieldMap, time: float) -> Message:
    """Return the Coverage of a map of one channel, stamped `time` in seconds."""
    area, grid = _area(mission, field_map), _surveyed_cells(field_map)
    found = surveyed_area(field_map, grid, area)
    is_covered = (found.wanted | grid.surveyed) & ~found.missed
    cells = messages.IN_AREA * found.wanted + messages.COVERED * is_covered
    return {
        "header": messages.header(time, mission.live.frame_id),
        "region": list(field_map.settings.region),
        "width": len(grid.x),
        "height": len(grid.y),
        "cells": cells.astype(np.uint8).tobytes(),
        "has_area": area is not None,
        "gap_x": [gap.x for gap in found.gaps],
        "gap_y": [gap.y for gap in found.gaps],
        "gap_area": [gap.area for gap in found.gaps],
    }


def _area(mission: MissionConfig, field_map: FieldMap) -> Any:
    """Return the boundary or the given region, within any shore and less the holes, or None."""
    table, region = mission.live.planner, mission.settings.region
    area = field_map.shore.water if field_map.shore else None
    with suppress(InputError):  # an area that cannot be steered in is the planner's to report
        if mission.water:
            return mission.water.shape
        if table.boundary or region:
            outline = as_polygon(table.boundary or rectangle(region or ()), "boundary")
            area = outline if area is None else area & outline
        if area is not None:
            area -= shapely.union_all([as_polygon(hole, "holes") for hole in table.holes])
    return area


def _surveyed_cells(field_map: FieldMap) -> Grid:
    """Return a grid that says which cells are surveyed. Its values are zeros, to save time."""
    x_min, x_max, y_min, y_max = field_map.settings.region
    scale = min(MOST_CELLS_ALONG / max(field_map.shape), 1.0)
    ny, nx = (max(round(scale * count), 2) for count in field_map.shape)
    x = x_min + (np.arange(nx) + 0.5) * (x_max - x_min) / nx
    y = y_min + (np.arange(ny) + 0.5) * (y_max - y_min) / ny
    zeros = np.zeros((ny, nx))
    return Grid(x, y, zeros, zeros, field_map.is_surveyed(np.dstack(np.meshgrid(x, y))))
