"""The coarse-to-fine search for a drifting track, from cells as wide as its error to fine ones.

The cost has local minima, so several descents compete on cells that are coarse enough to be cheap.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from online_wiener.core.validation import Array
from online_wiener.fields.local.joint import Stage, TrackProblem
from online_wiener.fields.local.knots import Path
from online_wiener.model.lattice import Lattice
from online_wiener.solve.navigation import Track

LAST_CELL_RATIO = 1.4
"""The last stage's cells, in multiples of the final map's. Finer ones cost more and gain nothing,
and much coarser ones place the track less well."""
FIRST_CELL_RATIO = 2.0
"""The least width of the first stage's cells, in rms errors of dead reckoning. Wider cells recover
from a larger error, and add stages."""
FEWEST_CELLS = 16
"""Limits the first stage's cells to about this many across the survey. With fewer, the map has too
little shape to match. More may start too fine to recover from a large error."""
MOST_TILES = 64
"""About this many tiles are in the finest stage of the competing descents. More tell the descents
apart better, and slow each of them."""
GROWING_SHARES = (0.2, 0.35, 0.5, 0.65, 0.8)
"""The shares of the samples that one descent takes in turn, so that it learns the slow errors
before they have moved the track far. More steps are safer, and slower."""
STEP_LENGTHS = (0.6, 1.0, 1.0, 0.6, 0.6, 0.6)
"""The share of a Gauss-Newton step that is taken at each iteration of a stage. Whole steps
throughout would oscillate about the optimum, and shorter ones need more iterations."""
CORRELATED_ERRORS = 4.0
"""This many held-out errors count as one independent error when descents are compared. A larger
number gives navigation more weight against the soundings."""
RIVAL_TEMPERATURE = 5.0
"""In nats: a descent whose cost is this much above the best has 1/e of the best's weight in the
covariance. A larger value widens the stated error more for rivals that are probably wrong."""
CONVERGED_STEP = 0.5
"""A last step that is shorter than this share of the track's stated rms error counts as converged.
It changes only that report: a smaller share says "not converged" more often."""


class Descent(NamedTuple):
    """The `path` after the last `stage`, and the path `before` that stage's last step."""

    stage: Stage
    before: Path
    path: Path
    rival_cov: Array
    """(T, 2, 2): the covariance that other minima, which fit nearly as well, add at each node."""


class Corrected(NamedTuple):
    """A track that was fitted to its samples, and whether the fit `converged`."""

    track: Track
    hidden: Array
    """For each sample: the part of its held-out error that the fit absorbed, as in `Soundings`."""
    converged: bool


def correct_track(
    problem: TrackProblem,
    resolution: float,
    executor: Executor | None = None,
    report: Callable[[float], None] = lambda done: None,
) -> Corrected:
    """Fit the track to the map that its own samples give, and estimate its covariance.

    Args:
        problem: The navigation and the samples.
        resolution: The width of the final map's cells, in metres.
        executor: Solves the parts of a large system.
        report: Is called with the share of the work that is done, from 0 to 1.
    """
    stage, before, path, rival_cov = descend(problem, resolution, executor, report)
    cov, hidden = stage.uncertainty(path)
    if len(problem.at_known_positions):
        # The soundings that the track was matched to may all be misplaced together.
        shared = np.median(problem.at_known_positions.cov[:, 0, 0])
        room = np.maximum(problem.reckoned.cov[:, 0, 0] - cov[:, 0, 0], 0.0)
        cov += np.minimum(room, shared)[:, None, None] * np.eye(2)
    moved = np.square(path.position - before.position).sum()
    converged = bool(moved <= CONVERGED_STEP**2 * np.trace(cov, axis1=1, axis2=2).sum())
    return Corrected(Track(path.position, cov + rival_cov, path.errors), hidden, converged)


def descend(
    problem: TrackProblem,
    resolution: float,
    executor: Executor | None,
    report: Callable[[float], None],
) -> Descent:
    """Take the best of the competing descents, and refine it on ever finer cells.

    The arguments are those of `correct_track`. Level k has cells 2^k times as wide as the finest.
    The descents compete only if the track's error calls for cells wider than the finest cheap ones.
    """
    reckoned, finest = problem.reckoned, LAST_CELL_RATIO * resolution
    error = math.sqrt(reckoned.cov[problem.nodes, 0, 0].mean())
    widest = min(FIRST_CELL_RATIO * error, problem.samples.extent / FEWEST_CELLS)
    top = math.ceil(math.log2(max(widest / finest, 1.0)))
    cheap = max(round(math.log(tile_count(problem, resolution) / MOST_TILES, 4)), 0)
    path, rival_cov = Path(reckoned.position, reckoned.errors), 0.0 * reckoned.cov
    if top > cheap:
        path, rival_cov = _compete(problem, path, finest * 2**cheap, top - cheap)
        levels = [*range(cheap, -1, -1)]
    else:
        levels = [*range(top, -1, -1), 0]
    work = np.cumsum(0.5 ** np.array(levels))
    for level, done in zip(levels, work / work[-1], strict=True):
        stage = Stage(problem, path, finest * 2**level, executor)
        for share in STEP_LENGTHS:
            before, path = path, stage.step(path, share)
        report(float(done))
        if stage.is_resolved:
            break
    return Descent(stage, before, path, rival_cov)


def tile_count(problem: TrackProblem, resolution: float) -> int:
    """Return about how many tiles the last stage has, for a final map of this `resolution`."""
    return len(Lattice.around(problem.samples.position, LAST_CELL_RATIO * resolution, 1.0).tiles)


def _compete(problem: TrackProblem, start: Path, width: float, top: int) -> tuple[Path, Array]:
    """Return the best of three descents to cells of `width`, and the others' covariance about it.

    One starts on the widest cells, one grows the mission in time, and one uses `width` alone.
    """

    def settle(part: TrackProblem, path: Path, level: int, shares: tuple[float, ...]) -> Path:
        stage = Stage(part, path, width * 2**level)
        for share in shares:
            path = stage.step(path, share)
        return path

    grown, rank = start, np.arange(len(problem.nodes))
    for early in (rank < share * len(rank) for share in GROWING_SHARES):
        part = problem.part(early)
        grown = settle(part, grown, 1, STEP_LENGTHS[:3])
    paths = []
    for path, first in ((start, top + 1), (grown, top), (start, 0)):
        for level in range(first, -1, -1):
            path = settle(problem, path, level, STEP_LENGTHS)
        paths.append(path)
    stages = [Stage(problem, path, width) for path in paths]
    count = min(len(stage.log_errors) for stage in stages) / CORRELATED_ERRORS
    costs = np.array(
        [count * s.log_errors.mean() + s.motion_cost(p) for s, p in zip(stages, paths, strict=True)]
    )
    best = paths[int(costs.argmin())]
    apart = np.array([path.position - best.position for path in paths])
    return best, np.einsum("k,kni,knj->nij", softmax(-costs / RIVAL_TEMPERATURE), apart, apart)
