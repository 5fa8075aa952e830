"""The paper's planner within a survey: a route whose moves minimise the estimator's expected error.

The `HorizonPlanner` keeps to the room that a route of lanes has. Each of its moves then counts as
one lane, so the budget, the way home and the guard treat both kinds of route alike.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.filters.base import Estimator
from online_wiener.planning.geometry.limits import Limits
from online_wiener.planning.horizon.planner import HorizonPlanner
from online_wiener.planning.survey.route.free_space import FreeSpace
from online_wiener.planning.survey.route.search import RouteSearch
from online_wiener.planning.survey.route.task import Outcome, Task
from online_wiener.planning.survey.spec import SurveySpec

MOST_SAMPLES_PER_MOVE = 4
"""By default, a move is scored by a sample for each command in it, up to this many. More forecast a
fast sensor more truly, and a plan's time grows with their square."""


@dataclass(frozen=True, eq=False)
class NextMoves:
    """What a plan of moves depends on, besides its `Task`. It shares nothing that changes.

    Attributes:
        survey: Gives the vehicle's limits, and the keys.
        estimator: The state to plan from.
        velocity: The vehicle's velocity (2,) over the ground, in m/s.
        interval: The seconds between two commands.
        reach: The metres that are left of the budget, or infinity.
    """

    survey: SurveySpec
    estimator: Estimator
    velocity: Array
    interval: float
    reach: float

    def search(self, task: Task) -> Outcome:
        """Return the route of the best moves, with the first one's speed as its pace.

        Raises InputError if the clearance leaves no room, or the estimator cannot be planned for.
        """
        inputs = self._inputs(task)
        corners = task.position + self.survey.period * np.vstack([[0.0, 0.0], inputs.cumsum(0)])
        moves = np.stack([corners[:-1], corners[1:]], axis=1)
        found = RouteSearch(replace(task, ahead=moves, committed=0, coarse=0, effort=0))
        return found.outcome(replace(found.best(), pace=float(np.hypot(*inputs[0]))))

    def _inputs(self, task: Task) -> Array:
        """Return the velocity (moves, 2) over the ground of each move, in m/s."""
        table, hull, period = self.survey.table, self.survey.hull, self.survey.period
        boundary, *holes = FreeSpace(task.area, task.clearance, task.position).room.rings
        acceleration = min(hull.acceleration, hull.speed * hull.turn_rate)
        commands = max(round(period / self.interval), 1)
        samples = table.samples_per_move or min(commands, MOST_SAMPLES_PER_MOVE)
        planner = HorizonPlanner(
            Limits(
                speed=hull.speed,
                acceleration=acceleration,
                boundary=boundary,
                holes=holes,
                margin=0.0,
            ),
            horizon=table.horizon,
            region=task.region,
            duration=period / samples,
            samples_per_move=samples,
            seed=task.number,
        )
        excess = max(float(np.hypot(*self.velocity)) / hull.speed, 1.0)
        moves_left = math.ceil(min(self.reach / (hull.speed * period), table.horizon))
        plan = planner.plan(
            self.estimator,
            last_input=self.velocity / excess,
            guess=(task.ahead[:, 1] - task.ahead[:, 0]) / period if len(task.ahead) else None,
            moves_left=max(moves_left, 1),
            iterations=table.iterations,
        )
        return plan.inputs
