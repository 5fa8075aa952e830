"""The planner's part of mission.toml."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from online_wiener.core.config import Table
from online_wiener.survey.settings import NotNegative, Positive

Point = tuple[float, float]


class PlannerTable(Table):
    """[live.planner]: what the vehicle can do, where it may go, and when its mission ends."""

    speed: Positive | None = None
    """Through the water, in m/s. None means the survey's `speed`."""
    acceleration: Positive | None = None
    """How fast the command may change, in m/s²."""
    turn_rate: Positive | None = None
    """How fast the vehicle turns, in degrees a second. None means as a small boat does."""
    response_time: NotNegative | None = None
    """The seconds in which it makes 63% of a commanded change of speed. None means the same."""

    boundary: tuple[Point, ...] | None = None
    """The corners (east, north) of where the vehicle may go. None means the region."""
    holes: tuple[tuple[Point, ...], ...] = ()
    """The corners of each island or keep-out zone."""
    fence: Path | None = None
    """A GeoJSON file or a QGroundControl plan, with a boundary, more holes, or both."""
    coordinates: Literal["metres", "degrees"] = "metres"
    """Of `boundary`, `holes` and `home`: (east, north), or (latitude, longitude)."""
    margin: NotNegative = 2.0
    """How many standard deviations of the position to keep inside the boundary."""
    min_value: float | None = None
    max_value: float | None = None
    """The vehicle keeps off ground where the map's 95% band reaches beyond these."""

    duration: Positive | None = None
    distance: Positive | None = None
    """The mission's budget, in seconds and in metres over the ground."""
    home: Point | None = None
    """Where it ends, within its budget."""
    target_std: Positive | None = None
    """It also ends once the map's rms standard deviation over the area is this low."""

    horizon: Annotated[int, Field(ge=1, le=1000)] = 15
    """How many moves of the route are published."""
    period: Positive | None = None
    """The seconds that a move lasts, and so between plans. None means by the length scale."""
    samples_per_move: Annotated[int, Field(ge=1, le=100)] | None = None
    """Has no effect: a route reckons with samples all along it."""
    iterations: Annotated[int, Field(ge=1)] = 10
    """The effort of a plan."""

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        low, high = self.min_value, self.max_value
        if low is not None and high is not None and low >= high:
            raise ValueError("min_value must be below max_value")
        return self

    @property
    def box(self) -> tuple[float, float, float, float] | None:
        """The region around a `boundary` in metres, if there is one."""
        if not self.boundary:
            return None
        x, y = zip(*self.boundary, strict=True)
        return min(x), max(x), min(y), max(y)

    @property
    def is_geographic(self) -> bool:
        """Whether it has places in degrees, which `fences.in_metres` converts."""
        has_places = self.boundary is not None or bool(self.holes or self.home)
        return self.fence is not None or (self.coordinates == "degrees" and has_places)
