"""Compiles the survey planner's kernels beforehand, so that no command has to wait for that."""

import numpy as np

from online_wiener.core.moments import Moments
from online_wiener.planning.survey.planner import SurveyPlanner
from online_wiener.survey.settings import Settings


def warm_up() -> None:
    """Plan a small survey, from a place near enough to its edge for the guard to step in."""
    planner = SurveyPlanner(Settings(region=(0.0, 100.0, 0.0, 100.0)), distance=300.0, iterations=1)
    for time in range(2):
        planner.command(time, Moments([1.0, 1.0], np.eye(2)))
