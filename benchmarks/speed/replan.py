"""The time of a plan: the horizon planner's at K = 301, and the survey planner's over 3 km."""

import numpy as np

import online_wiener as ow
from benchmarks.common import drive, header, row, seconds
from benchmarks.large_survey import AREAS, planned
from benchmarks.speed.growth import RUN, SAMPLES, THERE_AND_BACK, aged
from online_wiener.planning.geometry.area import rectangle

SETTINGS = RUN.settings.replace(size=301, kernel="matern32", relief=None)
PLANS = 100


def replans(estimator):
    limits = ow.Limits(speed=5.0, acceleration=2.0, boundary=rectangle(SETTINGS.region))
    planner = ow.HorizonPlanner(limits, horizon=15, region=SETTINGS.region)
    while True:
        plans = []
        yield seconds(lambda plans=plans: plans.append(planner.plan(estimator)))
        estimator.predict(plans[0].inputs[0])
        estimator.update(float(RUN.field(estimator.position.mean)))


def horizon() -> None:
    header("K = 301", "median at sample 100", "at sample 10,000", "99th percentile of all")
    for kind in (ow.StreamingEstimator, ow.TrackingEstimator):
        young = drive(aged(kind, 0, SETTINGS), THERE_AND_BACK[:99], SAMPLES[:100])
        loops = [replans(young), replans(aged(kind, 10, SETTINGS))]
        times = np.array([[next(loop) for loop in loops] for _ in range(PLANS + 1)])[1:]
        early, late = np.median(times, axis=0)
        slowest = f"{np.quantile(times, 0.99):.3f} s"
        row(kind.__name__, f"{early:.3f} s", f"{late:.3f} s, {late / early:.2f}×", slowest)


def survey() -> None:
    header("3 km", "plans", "median", "99th percentile", "slowest", "a command alone, 99th")
    for name, area in AREAS.items():
        _, plans, commands = planned(area)
        shown = (f"{each:.2f} s" for each in np.quantile(plans, [0.5, 0.99, 1.0]))
        row(name, len(plans), *shown, f"{1e3 * np.quantile(commands, 0.99):.1f} ms")


def main() -> None:
    horizon()
    survey()
