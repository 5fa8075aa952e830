"""Whether a step's time and the memory stay flat as samples pile up."""

import tracemalloc

import numpy as np

import online_wiener as ow
from benchmarks.common import drive, header, row, seconds
from online_wiener.survey.simulated.square import simulate, square_settings

BLOCK = 1000
RUN = simulate(square_settings(1e-4), 0)
THERE_AND_BACK = np.vstack([RUN.inputs[:500], -RUN.inputs[:500][::-1]])[:-1]
SAMPLES = np.append(RUN.samples[:501], RUN.samples[499:0:-1])


def advance(estimator, blocks=1):
    for _ in range(blocks):
        drive(estimator, THERE_AND_BACK, SAMPLES).predict(-RUN.inputs[0])
    return estimator


def aged(kind, blocks, settings=RUN.settings):
    return advance(kind(ow.survey_model(settings), RUN.start), blocks)


def main() -> None:
    header("K = 69", "step at sample 100,000 over that at 1,000", "memory gained between them")
    for kind in (ow.StreamingEstimator, ow.TrackingEstimator):
        old, ratios = aged(kind, 1), []
        tracemalloc.start()
        advance(old, 99)
        gained = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        for _ in range(15):
            young = aged(kind, 1)
            ratios.append(seconds(lambda e=old: advance(e)) / seconds(lambda e=young: advance(e)))
        row(kind.__name__, f"{np.median(ratios):.2f}", f"{gained:,} bytes")
