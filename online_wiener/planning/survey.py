"""The planner of a survey, from its settings."""

from numpy.typing import ArrayLike

from online_wiener.planning.horizon import HorizonPlanner
from online_wiener.planning.limits import Limits
from online_wiener.planning.polygon import rectangle
from online_wiener.survey.prior import resolve
from online_wiener.survey.settings import Settings

MOVES_PER_SCALE = 2.4
MOVES_PER_SIDE = 20
MOST_SAMPLES_PER_MOVE = 5


def survey_planner(
    settings: Settings,
    *,
    speed: float | None = None,
    acceleration: float | None = None,
    boundary: ArrayLike | None = None,
    margin: float = 2.0,
    horizon: int = 15,
    period: float | None = None,
    samples_per_move: int | None = None,
    seed: int = 0,
) -> HorizonPlanner:
    """Return a planner of velocities over the region. A move lasts `period` seconds.

    By default that is a whole number of them, in which the field changes a little.
    """
    speed, (x_min, x_max, y_min, y_max) = speed or settings.speed, settings.region
    side, scale = max(x_max - x_min, y_max - y_min), resolve(settings).length_scale or 0.0
    period = period or max(round(min(scale / MOVES_PER_SCALE, side / MOVES_PER_SIDE) / speed), 1.0)
    repeats = samples_per_move or min(max(round(period), 1), MOST_SAMPLES_PER_MOVE)
    corners = rectangle(settings.region) if boundary is None else boundary
    return HorizonPlanner(
        Limits(speed=speed, acceleration=acceleration, boundary=corners, margin=margin),
        horizon=horizon,
        region=settings.region,
        duration=period / repeats,
        samples_per_move=repeats,
        seed=seed,
    )
