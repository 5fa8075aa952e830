"""The planner in closed loop on the simulated survey, beside lawnmowers and simple rules."""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

import online_wiener as ow
from benchmarks.accuracy.simulated import POINTS
from benchmarks.common import header, row
from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.survey.simulated.square import SIDE, draw_field, follow, square_settings

SETTINGS = square_settings(0.01)
MODEL = ow.survey_model(SETTINGS)
PHI, BOUNDARY = MODEL.basis(POINTS), rectangle(SETTINGS.region)
AREA = Area.of(BOUNDARY)
BUDGET, SCORED = 600, 5
"""Metres, at one a step: in all, and between the times at which the map is scored."""
START = np.array([5.0, 5.0])


def planned(horizon, repeats):
    def policy(estimator, rng):
        limits = ow.Limits(speed=1.0, boundary=BOUNDARY, margin=1.0)
        planner = ow.HorizonPlanner(
            limits, horizon=horizon, region=SETTINGS.region, samples_per_move=repeats
        )
        for left in range(BUDGET // repeats, 0, -1):
            plan = planner.plan(estimator, moves_left=left)
            depths = AREA.signed_distances(plan.waypoints)[0]
            too_fast = np.linalg.norm(plan.inputs, axis=1).max() > 1.0
            if too_fast or depths[1:].min() < min(depths[0], 0.0):
                raise AssertionError("a planned input breaks a limit")
            yield from [plan.inputs[0]] * repeats

    return policy


def lawnmower(lanes, inset, rim):
    """Lanes that end `inset` from the sides, the outer ones `rim` spacings from the edge."""
    spacing = SIDE / (lanes - 1 + 2 * rim)
    ends = (inset, SIDE - inset)
    corners = [(x, (i + rim) * spacing) for i in range(lanes) for x in ends[:: (-1) ** i]]
    # What is left of the budget goes on lines across the lanes.
    back = [(y, x) for x, y in corners[:: -1 if lanes % 2 else 1]]
    across = back if lanes % 2 else [(x, SIDE - y) for x, y in back]
    return lambda estimator, rng: iter(follow([START, *corners, *across]))


def random_walk(estimator, rng):
    heading = np.pi / 4
    while True:
        heading += rng.normal(0.0, 0.2)
        step = np.array([np.cos(heading), np.sin(heading)])
        if np.abs(estimator.position.mean + step - SIDE / 2).max() > SIDE / 2:
            heading = np.arctan2(*(SIDE / 2 - estimator.position.mean)[::-1]) + rng.normal(0, 0.7)
        yield np.array([np.cos(heading), np.sin(heading)])


def mission(policy, seed):
    """Return the map's true rms error along the mission. Policies share the field and the noise."""
    rng = np.random.default_rng(seed)
    field = draw_field(SETTINGS, rng)
    drift, noise = rng.normal(0, SETTINGS.drift, (BUDGET + 1, 2)), rng.normal(0, 0.1, BUDGET + 1)
    estimator = ow.TrackingEstimator(MODEL, ow.Moments(START, SETTINGS.drift**2 * np.eye(2)))
    position, errors = START + drift[0], []
    estimator.update(float(field(position) + noise[0]))
    for t, u in zip(range(1, BUDGET + 1), policy(estimator, rng), strict=False):
        position = position + u + drift[t]
        estimator.predict(u)
        estimator.update(float(field(position) + noise[t]))
        if t % SCORED == 0:
            errors.append(np.sqrt(np.mean((PHI @ (estimator.posterior.mean - field.theta)) ** 2)))
    return errors


def main(seeds) -> None:
    def scores(policy):
        curve = np.mean([mission(policy, seed) for seed in seeds], axis=0)
        return np.array([curve.mean(), curve[-1]])

    shapes = [(n, inset, rim) for n in range(3, 8) for inset in (3, 10) for rim in (0.25, 0.5)]
    mowers = np.array([scores(lawnmower(*shape)) for shape in shapes])
    best = mowers.min(axis=0)
    header("policy", "mean over the mission", "at the end")

    def show(name, values):
        row(name, *(f"{v:.3f} m, {v / b:.2f}×" for v, b in zip(values, best, strict=True)))

    show(f"the best of {len(shapes)} lawnmowers, for each column", best)
    show("random walk", scores(random_walk))
    show("greedy: a horizon of one step", scores(planned(1, 1)))
    show("planner: 15 moves of 10 steps", scores(planned(15, 10)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(range(*map(int, sys.argv[1:])) if sys.argv[1:] else range(24))
