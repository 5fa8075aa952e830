"""The planner of a survey, from its settings."""

from collections.abc import Callable

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.mission.events import Fix
from online_wiener.planning.area import rectangle
from online_wiener.planning.horizon.planner import HorizonPlanner, cell_centres
from online_wiener.planning.limits import Limits
from online_wiener.planning.table import PlannerTable
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.mapper import Mapper
from online_wiener.survey.prior import resolve
from online_wiener.survey.settings import Settings

MOVES_PER_SCALE = 1.5
MOVES_PER_SIDE = 12
MOST_SAMPLES_PER_MOVE = 5


def survey_planner(settings: Settings, table: PlannerTable, seed: int = 0) -> HorizonPlanner:
    """Return a planner of velocities over the region.

    By default a move lasts a whole number of seconds, in which the field changes a little.
    """
    speed, (x_min, x_max, y_min, y_max) = table.speed or settings.speed, settings.region
    side, scale = max(x_max - x_min, y_max - y_min), resolve(settings).length_scale or 0.0
    usual = min(scale / MOVES_PER_SCALE, side / MOVES_PER_SIDE) / speed
    period = table.period or max(round(usual), 1.0)
    repeats = table.samples_per_move or min(max(round(period), 1), MOST_SAMPLES_PER_MOVE)
    corners = rectangle(settings.region) if table.boundary is None else table.boundary
    return HorizonPlanner(
        Limits(speed=speed, acceleration=table.acceleration, boundary=corners, margin=table.margin),
        horizon=table.horizon,
        region=settings.region,
        duration=period / repeats,
        samples_per_move=repeats,
        seed=seed,
    )


def rehearse(
    settings: Settings,
    planner: HorizonPlanner,
    moves: int,
    prior: FieldMap | None = None,
    report: Callable[[float], None] = lambda done: None,
) -> tuple[Array, Array, Array]:
    """Plan a whole mission before it starts, with samples that come as the map expects.

    Return the inputs, the waypoints, and the map's rms standard deviation at each waypoint.
    """
    mapper, region = Mapper(settings, prior), np.reshape(settings.region, (2, 2))
    mapper.handle(Fix(0.0, *(settings.start or region @ [0.9, 0.1])))
    estimator, points = mapper.estimator, cell_centres(rectangle(settings.region), 24)
    inputs, waypoints, errors = [], [estimator.position.mean], [estimator.field(points)[1]]
    for done in range(moves):
        inputs.append(planner.plan(estimator, moves_left=moves - done).inputs[0])
        for _ in range(planner.samples_per_move):
            estimator.predict(inputs[-1], duration=planner.duration)
            estimator.update(float(estimator.field(estimator.position.mean)[0]))
        waypoints.append(estimator.position.mean)
        errors.append(estimator.field(points)[1])
        report((done + 1) / moves)
    return np.array(inputs), np.array(waypoints), np.sqrt(np.square(errors).mean(axis=1))
