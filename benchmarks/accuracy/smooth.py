"""What correcting the track on waves gains over splines, where the waves hold the whole field."""

from unittest.mock import patch

import numpy as np

import online_wiener as ow
from benchmarks.accuracy.scoring import rms
from benchmarks.common import header, row
from online_wiener.survey.simulated.square import simulate, square_settings

MISSIONS = 12
POINTS = np.mgrid[5:96:10, 5:96:10].reshape(2, -1).T


def errors(seed):
    run = simulate(square_settings(0.01), seed)
    found = ow.smooth_survey(run.settings, run.events())
    of_map = found.field_map.query(POINTS)[0] - run.field(POINTS)
    return rms(found.track[:, 2:4] - run.track), rms(of_map)


def main() -> None:
    header("the track is corrected on", "track", "map")
    for name, on_waves in (("waves", True), ("splines", False)):
        with patch("online_wiener.survey.adjust.holds_the_field", return_value=on_waves):
            track, field = np.mean([errors(seed) for seed in range(MISSIONS)], axis=0)
        row(name, f"{track:.2f} m", f"{field:.3f} m")
