"""The grid's spacing and the ground's prior, from how well each stretch of track is predicted.

A marginal likelihood would be ruled by detail along the track, and a map's error lies between
the lanes. So whole stretches are held out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from online_wiener.core.validation import Array, Mask
from online_wiener.estimators.local.lattice import FARTHEST, TILE, Lattice, locate, pack
from online_wiener.estimators.local.prior import LocalPrior
from online_wiener.smoothing.local.regression import Fit, Ground, Regression
from online_wiener.smoothing.local.soundings import Soundings, lane_spacing

CELLS_PER_LANE = 4
CELLS_ON_A_LINE = 200
"""Across a survey that encloses no ground."""
FREE_CELLS, CELLS_PER_SAMPLE = 50_000, 6
"""A grid that is not given has at most the first, and the second for each sample."""
WINDOW, WINDOWS = 4, 6
"""A large survey is tuned on so many squares, of so many tiles along a side."""
PREFERRED = (2, 1, 3)
"""The smoothnesses, in the order in which they are tried."""
WORTH = 0.01
"""In nats for each sounding: what another smoothness or length scale must gain."""
STEP = 3.0
ROUGHNESS_STEPS = range(-9, 7)
"""Powers of STEP: how much the field varies from cell to cell, against a sounding's noise."""
LEVEL_ROUNDS = 3
LEAST_NOISE = 0.5
"""Of the noise that the sensor leaves in a sounding: the least that is fitted."""


def choose_resolution(samples: Soundings, at_most: float = math.inf) -> float:
    """Return a cell's width in metres, to two digits: a quarter of the gap between the lanes."""
    extent, steps = samples.extent, samples.steps
    step = float(np.median(steps[steps > 0.0])) if steps.any() else 0.0
    lane = lane_spacing(samples)
    width = min(max(lane / CELLS_PER_LANE or extent / CELLS_ON_A_LINE, step / 2) or 1.0, at_most)
    width = max(width, 2.0 * float(np.abs(samples.position).max()) / FARTHEST)
    most = FREE_CELLS + CELLS_PER_SAMPLE * samples.count.sum()
    while len(Lattice.around(samples.position, width, TILE / 2).tiles) * TILE**2 > most:
        width *= 1.2
    return float(f"{width:.2g}")


def tune(
    soundings: Soundings,
    resolution: float,
    sensor_noise: float,
    smoothnesses: Sequence[int] = PREFERRED,
) -> Ground:
    """Return the ground that predicts best, scaled so that it expects errors of the size seen."""
    least_noise = LEAST_NOISE * sensor_noise / math.sqrt(soundings.count.mean())
    mean, extent = float(np.median(soundings.value)), max(soundings.extent, TILE * resolution)
    soundings = soundings[_windows(soundings.position, resolution)]
    lattice, unit = Lattice.around(soundings.position, resolution, 1.0), np.ones(len(soundings))

    @cache
    def regression(nu: int) -> Regression:
        return Regression(soundings, lattice, LocalPrior(nu, 1.0, 1.0).side)

    def ground(nu: int, rough: float, shorter: float) -> Ground:
        longest = resolution / LocalPrior(nu, 1.0, 1.0).finest_resolution
        length = max(min(extent, longest) / STEP**shorter, 2.0 * resolution)
        amplitude = STEP**rough * (length / resolution / math.sqrt(2 * nu)) ** nu
        return Ground(mean, LocalPrior(nu, length, amplitude), 1.0 + TILE * STEP**rough, 1.0)

    @cache
    def fit(nu: int, rough: float, shorter: float) -> Fit:
        return regression(nu).fit(ground(nu, rough, shorter), unit)

    def cost(nu: int, rough: float, shorter: float) -> float:
        found = fit(nu, rough, shorter)
        return misfit(found, least_noise, np.isfinite(found.variances))

    def with_best_roughness(nu: int, start: float) -> tuple[int, float, float]:
        return nu, _descend(lambda rough: cost(nu, rough, 0.0), round(start), ROUGHNESS_STEPS), 0.0

    best = with_best_roughness(smoothnesses[0], 0.0)
    for nu in smoothnesses[1:]:
        other = with_best_roughness(nu, best[1])
        # The smoothness decides the error between the lanes, and little else.
        ours, theirs = (misfit(fit(*each), least_noise, fit(*each).inner) for each in (best, other))
        if theirs < ours - WORTH:
            best = other
            break
    while cost(*(shorter := (*best[:2], best[2] + 1.0))) < cost(*best) - WORTH:
        best = shorter
    found, last = ground(*best), fit(*best)
    for _ in range(LEVEL_ROUNDS if last.levels.any() else 0):
        found = replace(found, level=level_of(last, found, spread_of(last, least_noise)))
        last = regression(best[0]).fit(found, unit)
    return found.scaled(spread_of(last, least_noise))


def misfit(fit: Fit, least: float, chosen: Mask) -> float:
    """Return the mean negative log density of held-out errors, under the best Laplace law."""
    if not chosen.any():
        return math.inf
    scale = spread_of(fit, least, chosen)
    return math.log(scale) + 0.5 * float(np.log(fit.variances[chosen]).mean())


def spread_of(fit: Fit, least: float, chosen: Mask | slice = slice(None)) -> float:
    """Return the factor, of at `least` so much, by which the errors exceed what is expected."""
    sizes = np.abs(fit.errors[chosen]) / np.sqrt(fit.variances[chosen])
    return max(math.sqrt(math.pi / 2) * float(sizes.mean()), least)


def level_of(fit: Fit, ground: Ground, spread: float = 1.0) -> float:
    """Return a better guess of the levels' standard deviation, by MacKay's update."""
    variances = fit.level_variances[fit.level_variances > 0.0]
    measured = float((1.0 - variances / ground.level**2).sum())
    found = math.sqrt(np.square(fit.levels).sum() / max(measured, 0.5)) / spread
    return max(found, ground.noise / 100)


def _descend(cost: Callable[[float], float], start: int, within: range) -> float:
    """Walk downhill in whole steps, and then in one half step."""
    here = float(start)
    for direction in (1, -1):
        while here + direction in within and cost(here + direction) < cost(here) - WORTH / 10:
            here += direction
    if here + 1 in within and here - 1 in within:
        return min(here, here + math.copysign(0.5, cost(here - 1) - cost(here + 1)), key=cost)
    return here


def _windows(places: Array, resolution: float) -> Mask:
    """Return which places lie in squares that share the survey out between them."""
    tiles = locate(places, resolution)[0]
    most = WINDOWS * WINDOW**2
    if len(np.unique(pack(tiles))) <= 1.5 * most:
        return np.ones(len(places), dtype=bool)
    squares = pack((tiles - tiles.min(axis=0)) // WINDOW)
    ranked, chosen, count = np.sort(squares), np.zeros(len(places), dtype=bool), 0
    # Steps of the golden ratio spread evenly, and favour the squares with more soundings.
    while len(np.unique(pack(tiles[chosen]))) < most:
        count += 1
        chosen |= squares == ranked[int(count * (math.sqrt(5) - 1) / 2 % 1 * len(ranked))]
    return chosen
