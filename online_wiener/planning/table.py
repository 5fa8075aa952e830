"""The planner's part of mission.toml."""

from typing import Annotated

from pydantic import Field

from online_wiener.core.config import Table
from online_wiener.survey.settings import NotNegative, Positive


class PlannerTable(Table):
    """[live.planner]: what the vehicle can do, and how hard to think about it."""

    speed: Positive | None = None
    """In m/s. None means the survey's `speed`."""
    acceleration: Positive | None = None
    boundary: tuple[tuple[float, float], ...] | None = None
    """The corners (east, north) of where the vehicle may go. None means the region."""
    margin: NotNegative = 2.0
    """How many standard deviations of the position to keep inside the boundary."""
    horizon: Annotated[int, Field(ge=1, le=1000)] = 15
    period: Positive | None = None
    """The seconds that a move lasts, and so between plans. None means by the length scale."""
    samples_per_move: Annotated[int, Field(ge=1, le=100)] | None = None
    """None means one a second, and at most five."""
    iterations: Annotated[int, Field(ge=1)] = 10
    """The effort of a plan. Unless in lock-step, it is cut off after half a second."""
