"""The errors of dead reckoning and of the fixes, from how the two disagree."""

import math
from collections.abc import Collection

import numpy as np

from online_wiener.mission.record import Record
from online_wiener.smoothing.robust import weigh_fixes
from online_wiener.survey.fitting import guess
from online_wiener.survey.fitting.optimise import Unknown, Values, most_likely
from online_wiener.survey.prior import survey_model
from online_wiener.survey.refining.refine import survey_problem
from online_wiener.survey.settings import Settings

FEWEST_FIXES = 20
"""With fewer, the map must tell the errors of dead reckoning."""
MOST_FIXES = 4000
SLOW_ERRORS = ("current", "scale_error", "heading_error")
SLOW_ERROR = 0.05
"""The first guess of each slow error, as a share of the speed."""
WORTH = 3.0
"""In nats: what the slow errors must explain to be kept."""
FINEST = 1e-5
"""Of the region's side: the least error of a position."""


def motion_unknowns(record: Record, side: float) -> dict[str, Unknown]:
    """Return the settings of dead reckoning, each with a guess and limits."""
    speed = guess.usual_speed(record) or FINEST * side
    duration = max(float(record.nodes["duration"].sum() / record.nodes["first"].sum()), 1.0)
    # Over one leg, a drift of `unit` adds up to the region's side.
    unit = side / math.sqrt(duration)
    drift = min(max(guess.velocity_noise(record), 0.01 * unit), unit)
    current = SLOW_ERROR * speed
    return {
        "drift": Unknown(drift, FINEST * unit, 10 * unit, 1.0),
        "current": Unknown(current, current / 100, 20 * current, 1.0),
        "scale_error": Unknown(SLOW_ERROR, SLOW_ERROR / 100, 0.5, 1.0),
        "heading_error": Unknown(SLOW_ERROR, SLOW_ERROR / 100, 1.0, 1.0),
        "error_time": Unknown(duration / 2, duration / 100, 100 * duration, 1.0),
    }


def has_many_fixes(record: Record) -> bool:
    """Return whether fixes alone can tell the errors of dead reckoning."""
    return len(record.fixes) - int(record.nodes["first"].sum()) >= FEWEST_FIXES


def fit_to_fixes(record: Record, settings: Settings, given: Collection[str], side: float) -> Values:
    """Return the settings of navigation that are not `given`."""
    unknowns = motion_unknowns(record, side)
    jitter = guess.spread(np.diff(record.fixes["position"], 2, axis=0)) / math.sqrt(6)
    unknowns["fix_noise"] = Unknown(max(jitter, FINEST * side), FINEST * side, side)
    if _velocities_follow_fixes(record, jitter):
        # Agreement says nothing then, and the fixes' own roughness is all that shows.
        noise = max(min(jitter, side / 500), FINEST * side)
        interval = float(record.nodes["duration"].sum()) / len(record.fixes)
        values = {"fix_noise": noise, "drift": noise / math.sqrt(interval)}
        return {name: value for name, value in values.items() if name not in given}

    unknowns = {name: unknown for name, unknown in unknowns.items() if name not in given}
    start = {name: unknown.guess for name, unknown in unknowns.items()}
    model, everything = survey_model(settings.replace(size=3)), len(record.nodes)
    record = record.thinned(everything, 1 + len(record.fixes) // MOST_FIXES, everything)
    loose = survey_problem(record, settings.replace(**start), model)
    tame = weigh_fixes(loose)[0].fixes.variances == loose.fixes.variances

    def cost(values: Values) -> float:
        problem = survey_problem(record, settings.model_copy(update=values), model)
        problem.fixes.variances[~tame] = side**2
        kalman, misses = problem.navigation(), problem.fixes.values[:, None].copy()
        kalman.whiten(misses)
        return 0.5 * (float(np.square(misses).sum()) + kalman.log_determinant)

    plain = {name: unknown for name, unknown in unknowns.items() if name in ("drift", "fix_noise")}
    simple, simple_cost = most_likely(cost, plain, start)
    full, full_cost = most_likely(cost, unknowns, start | simple)
    return full if full_cost < simple_cost - WORTH else simple


def _velocities_follow_fixes(record: Record, jitter: float) -> bool:
    """Return whether the velocities were worked out from the fixes, or are missing altogether."""
    nodes, fixes = record.nodes, record.fixes
    if (nodes["blind"] > 0.0).mean() > 0.9:
        return True
    reckoned = np.cumsum(nodes["move"], axis=0)[fixes["node"]]
    misses = np.diff(fixes["position"] - reckoned, axis=0)[~nodes["first"][fixes["node"][1:]]]
    step = guess.spread(np.diff(fixes["position"], axis=0))
    return guess.spread(misses) <= min(0.1 * jitter, 0.02 * step) + 1e-9 * step
