"""What a planner knows of the ground: the latest map, its own track since, and the shoals."""

import math

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.planning.survey.route.chart import Chart, Raster
from online_wiener.planning.survey.route.trail import Trail
from online_wiener.planning.survey.spec import Survey
from online_wiener.survey.field_map import FieldMap

TRAIL_STEPS = 1000
"""Positions that are kept on a way as long as the region's side."""


class Knowledge:
    """Begins with a `prior` map, or with nothing."""

    def __init__(self, survey: Survey, prior: FieldMap | None) -> None:
        self._survey, self._charted = survey, -math.inf
        self.trail = Trail(survey.side / TRAIL_STEPS, survey.settings.fix_noise)
        self.chart = Chart.of(prior) if prior else None
        self.earlier = self.chart.sounded if self.chart else np.empty((0, 2))
        """Where earlier missions have sampled."""
        self.safe = self.open = survey.area
        """Where the vehicle may be, and where a route may lead."""
        self.problem = ""
        """Why the chart leaves it nowhere to go, if so."""
        if self.chart:
            self.take(self.chart, -math.inf)

    @property
    def fresh(self) -> Array:
        """The places (n, 2) that have been sampled since the chart was made."""
        return self.trail.between(self._charted, math.inf)

    @property
    def sounded(self) -> Array:
        """All places (n, 2) that have been sampled."""
        return np.vstack([self.chart.sounded, self.fresh]) if self.chart else self.fresh

    def charted(self, mean: Raster, std: Raster, time: float, track: Array | None) -> Chart:
        """Return the chart of a grid that holds the samples up to `time`, along `track` (n, 2)."""
        track = self.trail.between(-math.inf, time) if track is None else track
        return Chart(mean, std, np.vstack([self.earlier, track]))

    def take(self, chart: Chart, time: float) -> None:
        """Take a `chart` that holds the samples up to `time`."""
        self.chart, self._charted = chart, time
        try:
            (self.safe, self.open), self.problem = self._survey.off_shoals(chart), ""
        except InputError as error:
            self.problem = str(error)
