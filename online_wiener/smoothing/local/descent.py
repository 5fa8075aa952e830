"""The search for a drifting track, from cells as wide as its error down to fine ones.

There are local minima, so several descents compete on cells that are coarse enough to be cheap.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from online_wiener.core.validation import Array
from online_wiener.estimators.local.lattice import Lattice
from online_wiener.smoothing.local.joint import Stage, TrackProblem
from online_wiener.smoothing.local.knots import Path
from online_wiener.smoothing.navigation import Track

FINEST = 1.4
"""In the final map's cells: those of the last stage. Finer ones cost more, and gain nothing."""
COARSEST = 2.0
"""In rms errors of dead reckoning: the least cells of the first stage."""
FEWEST_CELLS = 16
"""Across the survey, in a descent's usual first stage."""
MOST_TILES = 64
"""About so many are in a stage of the competing descents."""
GROWTH = (0.2, 0.35, 0.5, 0.65, 0.8)
"""Shares of the problem, which one descent takes in turn to learn the slow errors early."""
STEP_SHARES = (0.6, 1.0, 1.0, 0.6, 0.6, 0.6)
"""The steps of a stage. Whole ones would swing to and fro about the optimum."""
ALIKE = 4.0
"""So many held-out errors count as one when descents are compared."""
DOUBT = 5.0
"""In nats: a rival that is behind by so much keeps 1/e of the winner's say in the covariance."""
SETTLED = 0.5
"""Of the track's stated error: a last step that is shorter has converged."""


class Descent(NamedTuple):
    """The `path` after the last `stage`, and that `before` its last step."""

    stage: Stage
    before: Path
    path: Path
    rivals: Array
    """At each node, the covariance that other minima, which fit nearly as well, add."""


class Corrected(NamedTuple):
    """A track that was fitted to its samples."""

    track: Track
    hidden: Array
    """For each sample: what the fitting took off its held-out error."""
    converged: bool


def correct_track(
    problem: TrackProblem,
    resolution: float,
    executor: Executor | None = None,
    report: Callable[[float], None] = lambda done: None,
) -> Corrected:
    """Fit the track to the map that its samples give, whose final cells have `resolution`."""
    stage, before, path, rivals = descend(problem, resolution, executor, report)
    cov, hidden = stage.appraise(path)
    if len(problem.at_known_positions):
        # What the track was tied to may be misplaced as a whole.
        room = np.maximum(problem.reckoned.cov[:, 0, 0] - cov[:, 0, 0], 0.0)
        cov += np.minimum(room, np.median(problem.at_known_positions.cov[:, 0, 0]))[
            :, None, None
        ] * np.eye(2)
    moved = np.square(path.position - before.position).sum()
    converged = bool(moved <= SETTLED**2 * np.trace(cov, axis1=1, axis2=2).sum())
    return Corrected(Track(path.position, cov + rivals, path.errors), hidden, converged)


def descend(
    problem: TrackProblem,
    resolution: float,
    executor: Executor | None,
    report: Callable[[float], None],
) -> Descent:
    """Go down from the best of the competing descents. Level k has cells 2^k times the finest."""
    reckoned, finest = problem.reckoned, FINEST * resolution
    error = math.sqrt(reckoned.cov[problem.nodes, 0, 0].mean())
    widest = min(COARSEST * error, problem.samples.extent / FEWEST_CELLS)
    top = math.ceil(math.log2(max(widest / finest, 1.0)))
    cheap = max(round(math.log(tile_count(problem, resolution) / MOST_TILES, 4)), 0)
    path, rivals = Path(reckoned.position, reckoned.errors), 0.0 * reckoned.cov
    if top > cheap:
        path, rivals = _compete(problem, path, finest * 2**cheap, top - cheap)
        levels = [*range(cheap, -1, -1)]
    else:
        levels = [*range(top, -1, -1), 0]
    work = np.cumsum(0.5 ** np.array(levels))
    for level, done in zip(levels, work / work[-1], strict=True):
        stage = Stage(problem, path, finest * 2**level, executor)
        for share in STEP_SHARES:
            before, path = path, stage.step(path, share)
        report(float(done))
        if stage.is_resolved:
            break
    return Descent(stage, before, path, rivals)


def tile_count(problem: TrackProblem, resolution: float) -> int:
    """Return about how many tiles the last stage has, for a final map of this `resolution`."""
    return len(Lattice.around(problem.samples.position, FINEST * resolution, 1.0).tiles)


def _compete(problem: TrackProblem, start: Path, width: float, top: int) -> tuple[Path, Array]:
    """Return the best path on cells of `width`, and the covariance of the others about it."""

    def settle(part: TrackProblem, path: Path, level: int, shares: tuple[float, ...]) -> Path:
        stage = Stage(part, path, width * 2**level)
        for share in shares:
            path = stage.step(path, share)
        return path

    grown, rank = start, np.arange(len(problem.nodes))
    for early in (rank < share * len(rank) for share in GROWTH):
        part = problem.part(early)
        grown = settle(part, grown, 1, STEP_SHARES[:3])
    paths = []
    for path, first in ((start, top + 1), (grown, top), (start, 0)):
        for level in range(first, -1, -1):
            path = settle(problem, path, level, STEP_SHARES)
        paths.append(path)
    stages = [Stage(problem, path, width) for path in paths]
    count = min(len(stage.log_errors) for stage in stages) / ALIKE
    costs = np.array(
        [count * s.log_errors.mean() + s.motion_cost(p) for s, p in zip(stages, paths, strict=True)]
    )
    best = paths[int(costs.argmin())]
    apart = np.array([path.position - best.position for path in paths])
    return best, np.einsum("k,kni,knj->nij", softmax(-costs / DOUBT), apart, apart)
