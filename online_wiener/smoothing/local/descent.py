"""The search for a drifting track, from cells as wide as its error down to fine ones."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.smoothing.local.joint import Mission, Stage
from online_wiener.smoothing.local.knots import Path
from online_wiener.smoothing.navigation import Track

FINEST = 1.4
"""In the final map's cells: those of the last stage. Finer ones cost more, and gain nothing."""
COARSEST = 2.0
"""In rms errors of dead reckoning: the least cells of the first stage."""
FEWEST_CELLS = 8
"""Across the survey, at any stage but the last."""
STEP_SHARES = (1.0, 1.0, 0.6, 0.6, 0.6)
"""The steps of a stage. Whole ones would swing to and fro about the optimum."""
SETTLED = 0.5
"""Of the track's stated error: a last step that is shorter has converged."""


class Corrected(NamedTuple):
    """A track that was fitted to its samples."""

    track: Track
    hidden: Array
    """For each sample: what the fitting took off its held-out error."""
    converged: bool


def correct_track(
    mission: Mission,
    resolution: float,
    executor: Executor | None = None,
    report: Callable[[float], None] = lambda done: None,
) -> Corrected:
    """Fit the track to the map that its samples give, whose final cells have `resolution`."""
    reckoned, finest = mission.reckoned, FINEST * resolution
    error = math.sqrt(reckoned.cov[mission.nodes, 0, 0].mean())
    widest = min(COARSEST * error, mission.samples.extent / FEWEST_CELLS / 2)
    halvings = math.ceil(math.log2(max(widest / finest, 1.0)))
    widths = [finest * 2**k for k in (*range(halvings, -1, -1), 0)]
    path, work = Path(reckoned.position, reckoned.errors), np.cumsum(1.0 / np.array(widths))
    for width, done in zip(widths, work / work[-1], strict=True):
        stage = Stage(mission, path, width, executor)
        for share in STEP_SHARES:
            before, path = path, stage.step(path, share)
        report(float(done))
    cov, _, hidden = stage.appraise(path)
    if len(mission.anchors):
        # What the track was tied to may be misplaced as a whole.
        room = np.maximum(reckoned.cov[:, 0, 0] - cov[:, 0, 0], 0.0)
        cov += np.minimum(room, np.median(mission.anchors.cov[:, 0, 0]))[:, None, None] * np.eye(2)
    moved = np.square(path.position - before.position).sum()
    converged = bool(moved <= SETTLED**2 * np.trace(cov, axis1=1, axis2=2).sum())
    return Corrected(Track(path.position, cov, path.errors), hidden, converged)
