"""The keys of [live.planner] in mission.toml, which are also those of `SurveyPlanner`.

Every node imports this module to read its config, so it must not load shapely, SciPy or numba.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from online_wiener.core.config import Table
from online_wiener.survey.settings import NotNegative, Positive

Point = tuple[float, float]


class PlannerTable(Table):
    """[live.planner]: what the vehicle can do, where it may go, and when its mission ends."""

    speed: Positive | None = None
    """The top speed through the water, in m/s. None means the survey's `speed`."""
    acceleration: Positive | None = None
    """How fast the commanded velocity may change, in m/s². None means at once."""
    turn_rate: Positive | None = None
    """The fastest turn, in degrees a second. None means that of a small boat."""
    response_time: NotNegative | None = None
    """The time constant of the vehicle: the seconds in which it makes 63% of a commanded change of
    speed. None means that of a small boat."""

    boundary: tuple[Point, ...] | None = None
    """The corners of the area in which the vehicle may go. None means the survey's region."""
    holes: tuple[tuple[Point, ...], ...] = ()
    """The corners of each island or keep-out zone."""
    fence: Path | None = None
    """A GeoJSON file or a QGroundControl plan, with a boundary, more holes, or both."""
    coordinates: Literal["metres", "degrees"] = "metres"
    """How `boundary`, `holes` and `home` are given: as (east, north), or (latitude, longitude)."""
    margin: NotNegative = 2.0
    """How many standard deviations of the position to keep from every edge."""
    min_value: float | None = None
    max_value: float | None = None
    """The vehicle keeps off ground where the map's 95% band reaches below `min_value` or above
    `max_value`. Both are in the field's unit."""

    duration: Positive | None = None
    distance: Positive | None = None
    """The mission's budget, in seconds and in metres over the ground."""
    home: Point | None = None
    """The place at which the mission ends, which the vehicle must reach within its budget."""
    target_std: Positive | None = None
    """The mission also ends once the map's rms standard deviation over the area is this low."""

    method: Literal["lanes", "horizon"] = "lanes"
    """Whether the route is lanes over the whole area, or the next `horizon` moves that lower the
    estimator's expected error most."""
    weave: bool = True
    """Whether a vehicle with fixes weaves about its lanes, with budget that buys no whole lane."""
    horizon: Annotated[int, Field(ge=1, le=1000)] = 15
    """How many moves of the route are published and, with that method, optimised."""
    period: Positive | None = None
    """The seconds that one move lasts, which is also the time between plans. None means a time that
    follows from the field's length scale."""
    samples_per_move: Annotated[int, Field(ge=1, le=100)] | None = None
    """The samples by which the method "horizon" scores a move. None means one for each command in
    it, up to four. Lanes are scored as if they were sampled all along their length."""
    iterations: Annotated[int, Field(ge=1)] = 10
    """The effort of the search for a route. Its time is about in proportion."""

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        low, high = self.min_value, self.max_value
        if low is not None and high is not None and low >= high:
            raise ValueError("min_value must be below max_value")
        return self

    @property
    def box(self) -> tuple[float, float, float, float] | None:
        """The bounding box (x_min, x_max, y_min, y_max) of `boundary`, or None without one."""
        if not self.boundary:
            return None
        x, y = zip(*self.boundary, strict=True)
        return min(x), max(x), min(y), max(y)

    @property
    def is_geographic(self) -> bool:
        """Whether it has a fence file or places in degrees, which `fences.in_metres` converts."""
        has_places = self.boundary is not None or bool(self.holes or self.home)
        return self.fence is not None or (self.coordinates == "degrees" and has_places)
