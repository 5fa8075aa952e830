"""Plans a whole outing beforehand, for a vehicle that has position fixes all the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.budget import ERROR_POWER, FIRST_LANES
from online_wiener.planning.survey.helm.pilot import Pilot
from online_wiener.planning.survey.knowledge import Knowledge
from online_wiener.planning.survey.route.free_space import FreeSpace
from online_wiener.planning.survey.route.gap_model import GapModel
from online_wiener.planning.survey.route.route import Allowance
from online_wiener.planning.survey.route.search import RouteSearch
from online_wiener.planning.survey.spec import SurveySpec
from online_wiener.survey.field_map import FieldMap

USUAL_MOVES = 100
"""The moves of an outing that has no budget and no target."""
EFFORT_FACTOR = 4
"""An outing is searched once, so its search gets this many times the effort of a live one. A larger
value tries more patterns of lanes, and takes longer."""
TARGET_TRIES, CLOSE_TO_TARGET = 8, 0.9
"""For a target, up to TARGET_TRIES lengths are tried, until the error lies between CLOSE_TO_TARGET
times the target and the target. Higher values find a shorter route, with more searches."""
MOST_LANES = 200
"""With no budget, a target that needs more lanes across the ground than this is refused. A larger
value accepts finer targets, and takes longer to refuse one that cannot be met."""
INSTANT_TURN_RATE = 100.0
"""The turn rate, in rad/s, of a vehicle that takes up each move's velocity at once."""
MOST_MOVES = 200_000
"""A route of more moves is refused, which bounds the time to follow it and the size of its
files."""


@dataclass(frozen=True, eq=False)
class Outing:
    """A planned route, and the same as a list of moves.

    Attributes:
        corners: The corners (n, 2) of the route, in metres.
        inputs: The velocity (T, 2) to hold during each move, in m/s.
        waypoints: The position (T + 1, 2) before each move and after the last, in metres.
        errors: The map's expected rms error (T + 1,) at each waypoint, in the field's unit.
    """

    corners: Array
    inputs: Array
    waypoints: Array
    errors: Array


def plan_outing(
    survey: SurveySpec,
    prior: FieldMap | None = None,
    moves: int | None = None,
    seed: int = 0,
    report: Callable[[float], None] = lambda done: None,
) -> Outing:
    """Return the route that best improves the map `prior`, within the survey's budget.

    With `target_std`, it is about the shortest route that is expected to meet it. `moves` fixes the
    number of moves, `seed` chooses the patterns that are tried, and `report` is called with the
    share of the work that is done. Raises InputError if no route fits in the area, home is too far,
    the target cannot be met, or `min_value` or `max_value` is given without a map.
    """
    table, speed, drafts = survey.table, survey.hull.speed, _Drafts(survey, prior, seed)
    if not (moves or table.duration or table.distance or table.target_std):
        moves = USUAL_MOVES
    seconds = min(table.duration or math.inf, (moves or math.inf) * survey.period)
    most = min(seconds * speed, table.distance or math.inf)
    line, gap_model = drafts.meeting(table.target_std, most, report)
    inputs, waypoints = drafts.moves(line)
    while moves and len(inputs) > moves and survey.home is not None and line.length > speed:
        shorter = drafts.route(0.97 * line.length * moves / len(inputs))[0]
        if shorter.length >= line.length:
            raise InputError(f"home lies more than {moves} moves from the start. Give more steps.")
        line, (inputs, waypoints) = shorter, drafts.moves(shorter)
    if moves:
        inputs, waypoints = drafts.moves(line, moves)
    errors = _errors_along(line, len(inputs), gap_model, survey.settings.amplitude)
    return Outing(line.simplified(1e-6 * survey.side).corners, inputs, waypoints, errors)


def _errors_along(line: Line, moves: int, gap_model: GapModel, amplitude: float) -> Array:
    """Return the map's expected rms error at the start of `line`, and after each equal move."""
    gaps, errors = gap_model.gaps, [gap_model.error(gap_model.gaps, amplitude)]
    for k in range(moves):
        gaps = gap_model.after(line.between(*(line.length * np.array([k, k + 1]) / moves)), gaps)
        errors.append(gap_model.error(gaps, amplitude))
    return np.array(errors)


class _Drafts:
    """Plans routes of any length from one start: the settings' own, or home, or near a corner."""

    def __init__(self, survey: SurveySpec, prior: FieldMap | None, seed: int) -> None:
        self._survey, self._seed, settings = survey, seed, survey.settings
        self._known = Knowledge(survey, prior)
        if self._known.problem:
            raise InputError(self._known.problem)
        if prior is None and (survey.table.min_value, survey.table.max_value) != (None, None):
            raise InputError("min_value and max_value need a map. Give one with --prior.")
        self._clearance = survey.route_clearance(settings.fix_noise)
        corner = np.reshape(settings.region, (2, 2)) @ [0.9, 0.1]
        given = settings.start or survey.table.home
        self._start = np.array(given) if given else self._usual_start(corner)

    def route(self, metres: float) -> tuple[Line, GapModel]:
        """Return the best route of this length, and the model that scored it.

        It keeps to ground that is known to be safe, since no live map will show a shoal in time.
        """
        survey, allowance = self._survey, Allowance(math.inf, metres, self._survey.hull.speed)
        task = survey.task(self._known.safe, self._clearance, self._start, allowance)
        effort = EFFORT_FACTOR * survey.table.iterations
        found = RouteSearch(
            replace(task, chart=self._known.chart, effort=effort, number=self._seed)
        )
        return found.best().line, found.gap_model

    def meeting(
        self, target: float | None, most: float, report: Callable[[float], None]
    ) -> tuple[Line, GapModel]:
        """Return about the shortest route that meets `target`, or else one of `most` metres."""
        if target is None:
            return self.route(most)
        side, amplitude = math.sqrt(self._survey.ground.shape.area), self._survey.settings.amplitude
        too_short, longest = 0.0, min(most, MOST_LANES * side)
        metres, best = min(FIRST_LANES * side, longest), None
        for done in range(TARGET_TRIES):
            line, gap_model = self.route(metres)
            if gap_model.error(gap_model.gaps, amplitude) <= target:
                return Line(self._start[None]), gap_model
            error = gap_model.error(gap_model.after(line), amplitude)
            if error <= target:
                best, longest = (line, gap_model), metres
            else:
                too_short = metres
            is_close = CLOSE_TO_TARGET * target <= error <= target
            if is_close or too_short >= CLOSE_TO_TARGET * longest:
                break
            guess = metres * (1.05 * error / target) ** (1.0 / ERROR_POWER)
            if best is None:  # take ever longer strides until some length is enough
                guess *= 1.0 + done / 2
            is_between = best is None or too_short < guess < longest
            metres = min(guess, longest) if is_between else (too_short + longest) / 2
            report((done + 1) / TARGET_TRIES)
        if best is None and math.isinf(most):
            raise InputError(
                f"target_std cannot be met: {metres:,.0f} m of lines would leave an error "
                f"of {error:.3g}. Raise it, or give a distance."
            )
        return best or self.route(most)

    def moves(self, line: Line, count: int | None = None) -> tuple[Array, Array]:
        """Return the inputs and waypoints of `count` moves along `line`, or of all to its end."""
        survey, here = self._survey, complex(*line.corners[0])
        pilot = Pilot(survey.hull._replace(turn_rate=INSTANT_TURN_RATE, response_time=0.0), here)
        pilot.follow(line)
        places, clearance = [here], survey.clearance(survey.settings.fix_noise)
        while len(places) <= (count or MOST_MOVES) and (count or not pilot.has_arrived):
            places.append(
                places[-1] + survey.period * pilot.steer(survey.period, self._known.safe, clearance)
            )
            pilot.observe(survey.period, places[-1], 0.0)
        if len(places) > MOST_MOVES:
            raise InputError(f"The route takes over {MOST_MOVES:,} moves. Raise period.")
        waypoints = np.array(places).view(float).reshape(-1, 2)
        return np.diff(waypoints, axis=0) / survey.period, waypoints

    def _usual_start(self, corner: Array) -> Array:
        """Return the point nearest to `corner` in the largest part that can be surveyed."""
        safe = self._known.safe
        return FreeSpace(safe, self._clearance, safe.innermost).room.nearest(corner)
