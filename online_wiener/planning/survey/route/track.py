"""Two measures of the track so far: how densely it covers the ground, and which way it runs."""

import math

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.route.chart import Raster


def line_length(ground: Area, sounded: Array) -> float:
    """Return the metres of even lanes that would cover `ground` as well as `sounded` (n, 2) does.

    Lanes that are d apart leave a mean gap of d / 4, so this is the area over four mean gaps.
    Unlike the track's own length, it counts no ground twice.
    """
    x_min, y_min, x_max, y_max = ground.shape.bounds
    step = ground.side / 255
    grid = Raster.over((x_min, x_max, y_min, y_max), step)
    gaps = grid.distances_to(sounded, math.inf).values[ground.contains(grid.nodes)]
    return float(ground.shape.area / (4.0 * gaps.mean() + step)) if gaps.size else 0.0


def main_direction(track: Array, spacing: float, otherwise: float) -> float:
    """Return the direction in which most of `track` (n, 2) runs, in radians from east.

    Opposite directions count as one. It is judged on chords of twice the lane `spacing`, and is
    `otherwise` for a track too short to have two.
    """
    line = Line(track)
    chords = np.diff(line.at(np.arange(0.0, line.length, 2.0 * spacing)), axis=0) @ [1.0, 1j]
    if len(chords) < 2:
        return otherwise
    doubled = 2.0 * np.angle(chords)
    trials = np.linspace(0.0, 2.0 * np.pi, 72, endpoint=False)
    near = np.cos(doubled - trials[:, None]) > 0.94
    best = near[near.sum(axis=1).argmax()]
    return float(np.angle(np.sum(np.square(chords[best])))) / 2.0
