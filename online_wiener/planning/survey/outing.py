"""A whole outing planned beforehand, for a vehicle that has fixes all the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.budget import FIRST_LANES, ORDER
from online_wiener.planning.survey.helm.pilot import Pilot
from online_wiener.planning.survey.knowledge import Knowledge
from online_wiener.planning.survey.route.needs import Needs
from online_wiener.planning.survey.route.route import Allowance
from online_wiener.planning.survey.route.search import Search
from online_wiener.planning.survey.route.waters import Waters
from online_wiener.planning.survey.spec import Survey
from online_wiener.survey.field_map import FieldMap

USUAL_MOVES = 100
"""With no budget and no target."""
THOROUGH = 4
"""The effort of an outing's one search, over that of a vehicle's many."""
TRIES, CLOSE = 8, 0.9
"""Lengths that are tried for a target, until the error lies within this share of it."""
MOST_LANES = 200
"""Across the ground, for a target with no budget."""
NIMBLE = 100.0
"""In rad/s: the turn rate of a vehicle that takes up each move's velocity at once."""
MOST_MOVES = 200_000


@dataclass(frozen=True, eq=False)
class Outing:
    """A route's `corners`, and the same as `inputs`, each of which is held for one move.

    `waypoints` and `errors` are the position and the map's expected rms error before each move,
    and after the last.
    """

    corners: Array
    inputs: Array
    waypoints: Array
    errors: Array


def plan_outing(
    survey: Survey,
    prior: FieldMap | None = None,
    moves: int | None = None,
    seed: int = 0,
    report: Callable[[float], None] = lambda done: None,
) -> Outing:
    """Return the route that best improves `prior`, within the survey's budget and so many `moves`.

    With a target, it is about the shortest that is expected to meet it.
    """
    table, speed, drafts = survey.table, survey.hull.speed, _Drafts(survey, prior, seed)
    if not (moves or table.duration or table.distance or table.target_std):
        moves = USUAL_MOVES
    seconds = min(table.duration or math.inf, (moves or math.inf) * survey.period)
    most = min(seconds * speed, table.distance or math.inf)
    line, needs = drafts.meeting(table.target_std, most, report)
    inputs, waypoints = drafts.moves(line)
    while moves and len(inputs) > moves and survey.home is not None and line.length > speed:
        shorter = drafts.route(0.97 * line.length * moves / len(inputs))[0]
        if shorter.length >= line.length:
            raise InputError(f"home lies more than {moves} moves from the start. Give more steps.")
        line, (inputs, waypoints) = shorter, drafts.moves(shorter)
    if moves:
        inputs, waypoints = drafts.moves(line, moves)
    gaps, errors = needs.gaps, []
    for k in range(len(waypoints)):
        places = line.length * np.array([max(k - 1, 0), k]) / max(len(inputs), 1)
        gaps = needs.after(line.between(*places), gaps) if k else gaps
        errors.append(needs.error(gaps, survey.settings.amplitude))
    return Outing(line.simplified(1e-6 * survey.side).corners, inputs, waypoints, np.array(errors))


class _Drafts:
    def __init__(self, survey: Survey, prior: FieldMap | None, seed: int) -> None:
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

    def route(self, metres: float) -> tuple[Line, Needs]:
        """Return the best route of this length. No look ahead will show it a shoal in time."""
        survey, allowance = self._survey, Allowance(math.inf, metres, self._survey.hull.speed)
        task = survey.task(self._known.safe, self._clearance, self._start, allowance)
        effort = THOROUGH * survey.table.iterations
        found = Search(replace(task, chart=self._known.chart, effort=effort, number=self._seed))
        return found.best().line, found.needs

    def meeting(
        self, target: float | None, most: float, report: Callable[[float], None]
    ) -> tuple[Line, Needs]:
        """Return about the shortest route that meets `target`, or else one of `most` metres."""
        if target is None:
            return self.route(most)
        side, amplitude = math.sqrt(self._survey.ground.shape.area), self._survey.settings.amplitude
        too_short, longest = 0.0, min(most, MOST_LANES * side)
        metres, best = min(FIRST_LANES * side, longest), None
        for done in range(TRIES):
            line, needs = self.route(metres)
            if needs.error(needs.gaps, amplitude) <= target:
                return Line(self._start[None]), needs
            error = needs.error(needs.after(line), amplitude)
            if error <= target:
                best, longest = (line, needs), metres
            else:
                too_short = metres
            if CLOSE * target <= error <= target or too_short >= CLOSE * longest:
                break
            guess = (
                metres
                * (1.05 * error / target) ** (1.0 / ORDER)
                * (1.0 + (best is None) * done / 2)
            )
            is_between = best is None or too_short < guess < longest
            metres = min(guess, longest) if is_between else (too_short + longest) / 2
            report((done + 1) / TRIES)
        if best is None and math.isinf(most):
            raise InputError(
                f"target_std cannot be met: {metres:,.0f} m of lines would leave an error "
                f"of {error:.3g}. Raise it, or give a distance."
            )
        return best or self.route(most)

    def moves(self, line: Line, count: int | None = None) -> tuple[Array, Array]:
        """Return the inputs and the waypoints that follow `line`: so many, or until its end."""
        survey, here = self._survey, complex(*line.corners[0])
        pilot = Pilot(survey.hull._replace(turn_rate=NIMBLE, response_time=0.0), here)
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
        return Waters(safe, self._clearance, safe.heart).nearest(corner)
