"""Writes a route as files for an autopilot, a chart plotter and a GIS."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from online_wiener.core.errors import InputError
from online_wiener.core.files import replacing
from online_wiener.core.validation import Array, as_array, as_number
from online_wiener.data.geography import LocalFrame
from online_wiener.planning.files.autopilot_fence import (
    MOST_FENCE_CORNERS,
    piece_with,
    simplified_fence,
)
from online_wiener.planning.files.route_formats import as_geojson, as_gpx, as_plan
from online_wiener.planning.geometry.area import Area

MOST_ITEMS = 500
"""A plan with more items brings a warning. PX4 stores 500 by default, and ArduPilot about 650 on
most boards."""


def write_route_files(
    folder: Path, corners: Array, origin: tuple[float, float], speed: float, area: Area
) -> list[Path]:
    """Write mission.plan, mission.gpx and mission.geojson into `folder`, and return their paths.

    `corners` (n, 2) is the route from the launch point on. Like `area`, it is in metres east and
    north of `origin`, a WGS 84 latitude and longitude. `speed` is in m/s. The plan ends at the last
    corner, because an autopilot's own return to launch would take no notice of islands.

    It warns of a route that leaves the area, and of a plan or a fence that an autopilot may not
    hold. Raises InputError if there is no corner, or the speed is not positive.
    """
    route = as_array(corners, "corners", (None, 2))
    if not len(route):
        raise InputError("corners must hold at least the launch point.")
    route = route[np.append(True, np.diff(route, axis=0).any(axis=1))]
    speed, frame = as_number(speed, "speed", least=0.0, strict=True), LocalFrame(origin)
    line = shapely.LineString(route) if len(route) > 1 else shapely.Point(route[0])
    water = piece_with(line, area.shape)
    fence = simplified_fence(water, line)
    _warn_of_limits(water, line, len(route) + 1, sum(map(len, fence)))
    texts = {
        "mission.plan": _to_json(as_plan(route, speed, fence, frame)),
        "mission.gpx": as_gpx(route, frame),
        "mission.geojson": _to_json(as_geojson(route, speed, water, frame)),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        with replacing(folder / name) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8", newline="\n")
    return [folder / name for name in texts]


def _warn_of_limits(water: Any, line: Any, items: int, fence_corners: int) -> None:
    problems = []
    if not water.buffer(0.01).covers(line):
        problems.append(
            "The route leaves the area, which an autopilot takes for a breach of the fence in "
            "mission.plan. Launch inside the area, or widen it."
        )
    if items > MOST_ITEMS:
        problems.append(
            f"mission.plan has {items:,} items, and some autopilots hold only {MOST_ITEMS}. "
            "If the upload fails, plan a shorter outing."
        )
    if fence_corners > MOST_FENCE_CORNERS:
        problems.append(
            f"The fence in mission.plan needs {fence_corners:,} corners to clear the route, and "
            f"some autopilots hold only {MOST_FENCE_CORNERS}. If the upload fails, draw a simpler "
            "boundary, or keep the route further from it."
        )
    for problem in problems:
        warnings.warn(problem, stacklevel=3)


def _to_json(document: dict[str, Any]) -> str:
    return json.dumps(document, indent=1, allow_nan=False)
