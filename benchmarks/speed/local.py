"""Whether a step of LocalEstimator costs the same on a large map, and what a reading costs."""

from itertools import islice

import numpy as np

import online_wiener as ow
from benchmarks.common import header, row, seconds
from online_wiener.survey.simulated import terrain

BLOCK = 1000
TRACK = terrain.lanes(9000)


class Survey:
    """Goes on along the lanes, so that every block covers new ground."""

    def __init__(self, count) -> None:
        start, track = ow.Moments(TRACK[0], np.zeros((2, 2))), TRACK[: count + 20 * BLOCK]
        self.estimator = ow.LocalEstimator(start, length_scale=160.0, amplitude=15.0, mean=55.0)
        self.steps = zip(np.diff(track, axis=0), terrain.seabed(track[1:]), strict=True)
        self.advance(count)

    def advance(self, count=BLOCK) -> None:
        for move, depth in islice(self.steps, count):
            self.estimator.predict(move)
            self.estimator.update(depth)

    def read(self) -> None:
        self.estimator.field(self.estimator.position.mean)


def main() -> None:
    Survey(BLOCK).read()
    old = Survey(10**6)
    pairs = [(seconds(Survey(BLOCK).advance), seconds(old.advance)) for _ in range(15)]
    early, late = np.median(pairs, axis=0) * 1e6 / BLOCK
    first = seconds(old.read)
    old.advance(1)
    again = seconds(old.read)
    header("a step at sample 1,000", "at 1,000,000", "the first reading then", "a sample later")
    cells = f"{early:.0f} µs", f"{late:.0f} µs, {late / early:.2f}×"
    row(*cells, f"{first:.1f} s", f"{again:.2f} s, {again / first:.2f}×")
