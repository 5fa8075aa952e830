"""What a search for a route is given, and what it returns."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.weave import Weave
from online_wiener.planning.survey.route.chart import Chart
from online_wiener.planning.survey.route.drift import Drift
from online_wiener.planning.survey.route.route import Allowance, Route


@dataclass(frozen=True, eq=False)
class Task:
    """All that a plan depends on. It shares nothing that changes, so a thread may work on it.

    The route starts at `position`, keeps `clearance` inside `area`, and maps the part of that in
    `region`. It spends at most `allowance`, and ends at `home` if there is one. `chart` is the
    latest map, and `drift` is None for a vehicle that has fixes. Lengths are in metres.
    """

    area: Area
    region: tuple[float, ...]
    clearance: float
    turn_radius: float
    length_scale: float
    position: Array
    allowance: Allowance
    home: Array | None = None
    chart: Chart | None = None
    fresh: Array = field(default_factory=lambda: np.empty((0, 2)))
    """The places (n, 2) that have been sampled since the chart was made."""
    drift: Drift | None = None
    ahead: Array = field(default_factory=lambda: np.empty((0, 2, 2)))
    """The lanes (n, 2, 2) that are left of the present route."""
    committed: int = 0
    """How many of those lanes every new route must begin with."""
    coarse: int = 0
    """How many of them belong to the coarse sweep."""
    half_time: float = 0.5
    """The share of the allowance at which half of the mission is over."""
    weave: Weave = field(default_factory=Weave)
    """The weave so far, with which the next one keeps in step."""
    weave_radius: float = math.inf
    """The radius of the tightest turn that a weave may have. Infinity allows none."""
    effort: int = 0
    """How hard to seek a better route. With 0, the present route is only repaired."""
    number: int = 0
    """The number of this search. Each number tries other patterns."""


class Outcome(NamedTuple):
    """The result of a search.

    Attributes:
        route: The best route that was found.
        weave: The weave that spends what that route leaves of the allowance.
        gain: The share of the map's variance that it should remove, or 1 if it was only repaired.
        error: The rms `std` of the task's chart over the ground in reach, or infinity with no
            chart.
        widest_gap: The 99th percentile of that chart's gaps, in metres.
        reachable: The share of the task's ground that the vehicle can reach.
    """

    route: Route
    weave: Weave
    gain: float
    error: float
    widest_gap: float
    reachable: float
