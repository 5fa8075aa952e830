"""The survey planner of a live mission, with the budget that it keeps over a restart."""

import math
from concurrent.futures import Executor

import numpy as np

from nodes.messaging.config import MissionConfig
from nodes.messaging.health import ERROR, OK, WARN, Health
from nodes.planner.spending import Spending
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.planner import SurveyPlanner, warm_up
from online_wiener.planning.survey.route.chart import NodeGrid
from online_wiener.planning.survey.route.route import Allowance
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.settings import Region, Settings


class MissionPlanner:
    """Turns positions and maps into commands and waypoints. It knows no socket.

    `settings` cover the area to survey, and `prior` is a map of earlier missions to fill in. With
    an `executor`, routes are searched there while commands go on.
    """

    def __init__(
        self,
        mission: MissionConfig,
        settings: Settings,
        prior: FieldMap | None,
        executor: Executor | None,
    ) -> None:
        live = self._live = mission.live
        self._out = mission.out
        keys = dict(live.planner)
        keys["weave"] &= live.steer or not live.links  # a person at the helm follows straight lanes
        self.planner = SurveyPlanner(settings, prior, executor=executor, **keys)
        self.planner.lets_go = live.steer  # the link ends with a stop
        budget = self.planner.budget
        if "simulator" in live.nodes:
            self.planner.interval = live.simulator.period
            budget.expect((live.simulator.steps or math.inf) * live.simulator.period)
        warm_up(live.planner.method, settings.estimator)
        self._spent_before = Spending.load(self._out) if budget.is_limited else None
        """What an earlier process had spent, until the first command counts it."""

    def command(self, stamp: float, position: Moments) -> Array:
        """Return the velocity (east, north) in m/s for the `position` at `stamp` seconds."""
        self._resume_budget(stamp)
        return self.planner.command(stamp, position)

    def take_map(
        self, stamp: float, region: Region, mean: Array, std: Array, track: Array | None
    ) -> None:
        """Plan on a new map from here on.

        Args:
            stamp: The time of the map's last event, in seconds.
            region: x_min, x_max, y_min and y_max of the grid, in metres.
            mean: The field (height, width), in its own units.
            std: Its standard deviation (height, width).
            track: The corrected track (n, 2) in metres, or None if the map has none.
        """
        knowledge = self.planner.knowledge
        if track is not None and len(track):
            knowledge.trail.correct(stamp, track[-1])
        chart = knowledge.charted(NodeGrid(region, mean), NodeGrid(region, std), stamp, track)
        self.planner.take_chart(chart, stamp)

    def next_moves(self) -> tuple[Array, Array]:
        """Return the next waypoints (n, 2) in metres, and the seconds (n,) to reach each.

        The first is the vehicle's position. Both are empty while there is no route.
        """
        planner, hull = self.planner, self.planner.survey.hull
        if not len(route := planner.route):
            return route, np.empty(0)
        moves = Line(route).moves(planner.survey.period * hull.speed, self._live.planner.horizon)
        pace = Allowance(math.inf, math.inf, hull.speed, complex(*planner.current))
        return moves.corners, pace.times(moves)

    def health(self) -> Health:
        """Return why the vehicle is stopped, any warning, and whether the mission is ending."""
        planner, ending = self.planner, self.planner.budget.ending
        way = "ending" if planner.survey.home is None else "returning home"
        state = "finished" if planner.finished else way
        texts = (
            planner.problem and f"stopped: {planner.problem}",
            planner.warning,
            ending and f"{state}: {ending}",
        )
        level = ERROR if planner.problem else WARN if planner.warning else OK
        return Health(level, "; ".join(filter(None, texts)) or "running")

    def figures(self) -> dict[str, object]:
        """Return the planner's figures for its diagnostics."""
        planner = self.planner
        east, north = planner.current.round(2).tolist()
        figures: dict[str, object] = {
            "plans": planner.plans,
            "seconds": round(planner.budget.seconds),
            "metres": round(planner.budget.metres),
            "current_east": east,
            "current_north": north,
            "finished": str(bool(planner.finished)).lower(),
        }
        if math.isfinite(metres := self._metres_left()):
            figures["metres_left"] = round(metres)
            figures["seconds_left"] = round(metres / planner.survey.hull.speed)
        if (lane := planner.lane) is not None:
            figures["lane"] = " ".join(f"{each:.2f}" for each in lane.ravel())
        return figures

    def _metres_left(self) -> float:
        """Return what is left of the budget or, once the survey is over, of the way home."""
        planner = self.planner
        if not planner.budget.ending:
            return planner.budget.reach
        return Line(planner.route).length if len(planner.route) else 0.0

    def save_budget(self, stamp: float) -> None:
        """Write what was spent by `stamp`, if the budget has a limit. It may raise OSError."""
        budget = self.planner.budget
        if budget.is_limited and self._spent_before is None:
            Spending(time=stamp, seconds=budget.seconds, metres=budget.metres).save(self._out)

    def _resume_budget(self, stamp: float) -> None:
        """Count what an earlier process spent, if it stopped less than `leg_gap` before `stamp`.

        The vehicle may have gone on at full speed from the last save until its command timed out.
        """
        live, spent, self._spent_before = self._live, self._spent_before, None
        if spent and 0.0 <= (away := stamp - spent.time) < live.leg_gap:
            unsaved = min(away, live.checkpoint_period + live.command_timeout)
            metres = spent.metres + unsaved * self.planner.survey.hull.speed
            self.planner.budget.spend(spent.seconds + away, metres)
