"""What a planner knows of the ground: the latest map, its own track since, and the shoals."""

import math

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.planning.survey.route.chart import Chart, NodeGrid
from online_wiener.planning.survey.route.track import TrackHistory
from online_wiener.planning.survey.spec import SurveySpec
from online_wiener.survey.field_map import FieldMap

TRAIL_STEPS = 1000
"""How many positions are kept of a track as long as the region's longer side. More measure the gaps
more finely, and take more memory and time."""


class Knowledge:
    """The planner's picture of the ground. It begins with the `prior` map, or with nothing.

    `chart` is the latest map on a grid, or None, and `trail` is the vehicle's own track.
    """

    def __init__(self, survey: SurveySpec, prior: FieldMap | None) -> None:
        self._survey, self._charted = survey, -math.inf
        self.trail = TrackHistory(survey.side / TRAIL_STEPS, survey.settings.fix_noise)
        self.chart = Chart.of(prior) if prior else None
        self.earlier = self.chart.sounded if self.chart else np.empty((0, 2))
        """The places (n, 2) that earlier missions have sampled."""
        self.safe = self.open = survey.area
        """Where the vehicle may be, and where a route may lead, as `SurveySpec.off_shoals` gives
        them."""
        self.problem = ""
        """Why the chart leaves the vehicle nowhere to go, or ""."""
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

    def charted(self, mean: NodeGrid, std: NodeGrid, time: float, track: Array | None) -> Chart:
        """Return the chart of a map's `mean` and `std`, which hold the samples up to `time`.

        Its samples are those of earlier missions and those along `track` (n, 2). With no track, the
        vehicle's own trail stands in for it.
        """
        track = self.trail.between(-math.inf, time) if track is None else track
        return Chart(mean, std, np.vstack([self.earlier, track]))

    def take(self, chart: Chart, time: float) -> None:
        """Take a `chart` that holds the samples up to `time`, and work out its shoals.

        If they leave no ground, the areas stay as they were and `problem` says why.
        """
        self.chart, self._charted = chart, time
        try:
            (self.safe, self.open), self.problem = self._survey.off_shoals(chart), ""
        except InputError as error:
            self.problem = str(error)
