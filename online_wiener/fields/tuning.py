"""Chooses the prior of a map by cross-validation.

A marginal likelihood would be dominated by detail along the track, whereas a map's error lies
between the lanes. So the prior is judged by how well it predicts whole stretches that are held out.

A stretch is short, and says nothing of how far the field strays over the distance that a map must
bridge. That has a prior of its own: it is seldom much more than the spread of the soundings. This
decides between models that a few stretches cannot tell apart, and fades out as more come.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from online_wiener.core.validation import Array, Mask
from online_wiener.fields.regression import FieldModel, Fit, Regression
from online_wiener.fields.site import OPEN_GROUND, Site
from online_wiener.fields.soundings import Soundings
from online_wiener.model.lattice import TILE, Lattice, locate, pack
from online_wiener.model.matern import LocalPrior

WINDOW_SIDE = 4
"""In tiles: a large survey is tuned on squares of this side. Larger ones lose less at their edges,
and cost more."""
LEAST_IMPROVEMENT = 0.01
"""In nats for each sounding: how much better another smoothness or length scale must predict to be
chosen. Less follows chance, and takes more trials. More keeps a prior that fits worse."""
HOPELESS = 0.1
"""In the same unit: another smoothness is given up if its first trial is this much worse. Less
saves more trials, and misses a better prior more often."""
SEARCH_FACTOR = 3.0
"""The factor by which a trial changes the roughness or the length scale. A smaller one finds a
closer optimum, in more trials."""
ROUGHNESS = (-9.0, 6.0)
"""The range of the roughness, in powers of SEARCH_FACTOR. Roughness is the field's variation from
cell to cell, over a sounding's noise. A wider range admits worse-conditioned systems."""
BANKS = (4.0, 16.0, 64.0)
"""The ratios along a shore that are tried in turn, or else 1. More fit closer, in more trials."""
GOLDEN = (math.sqrt(5) - 1) / 2
"""The fractions of its multiples spread evenly."""
SPREAD_DOUBT = 1.0
"""The standard deviation of the logarithm of the factor by which a field strays beyond the spread
of its known values. More lets a short survey carry a slope on, far beyond what it has seen. Less
needs more stretches to accept the smooth prior that a long slope deserves."""
ENOUGH_STRETCHES = 64
"""That prior has faded out at this many stretches. More also restrain a larger survey far from its
track, and overrule held-out errors that know better between the lanes."""
LEVEL_ROUNDS = 3
"""The most updates of the levels' standard deviation. Each brings it nearer to its optimum, for one
more fit."""
LEAST_NOISE = 0.5
"""The least noise that is fitted, as a share of the sensor's noise in an average sounding. A lower
floor lets the map follow noise, and a higher one smooths it if `sensor_noise` is overstated."""


@dataclass(frozen=True)
class Search:
    """How widely `tune` looks. Each trial is a pass of the tree over up to about `tiles` tiles.

    Attributes:
        smoothnesses: The values of ν to try. The first stays unless it is beaten.
        tiles: More represent varied ground better, and slow every trial.
        shortens: Whether to try length scales that are shorter than the survey.
        roughness: Where the search for it starts.
        reach: The cells from the track over which the map will be used.
    """

    smoothnesses: tuple[int, ...] = (2, 1, 3)
    tiles: int = 96
    shortens: bool = True
    roughness: float = 0.0
    reach: float = TILE


def roughness_of(model: FieldModel, resolution: float) -> float:
    """Return the roughness of a tuned `model` on cells this wide, in powers of SEARCH_FACTOR."""
    prior = model.prior
    ratio = (
        prior.amplitude
        / model.noise
        / _cells_spanned(prior.smoothness, prior.length_scale / resolution)
    )
    return round(2.0 * math.log(ratio, SEARCH_FACTOR)) / 2.0


class _Candidate(NamedTuple):
    """A smoothness, a ratio along the banks, and two powers of SEARCH_FACTOR."""

    nu: int
    banks: float
    rough: float
    shorter: float = 0.0


def tune(
    soundings: Soundings,
    resolution: float,
    sensor_noise: float,
    search: Search,
    site: Site = OPEN_GROUND,
) -> FieldModel:
    """Return the model that predicts held-out stretches best.

    The map depends only on ratios of standard deviations, so the search is made with a noise of 1.
    It finds the roughness, the ratio along any shore, and the smoothness, then shortens the length
    scale, then fits the levels. The result is scaled so that it expects errors of the size that was
    seen.

    Args:
        soundings: The survey. Only some windows of a large one are used.
        resolution: The width of a cell, in metres.
        sensor_noise: The standard deviation of one sample's noise, in the field's unit.
        search: What to try.
        site: The shore and the spot values.
    """
    least_noise = LEAST_NOISE * sensor_noise / math.sqrt(soundings.count.mean())
    mean, extent = float(np.median(soundings.value)), max(soundings.extent, TILE * resolution)
    values = soundings.value
    soundings = soundings[windows(soundings.position, resolution, search.tiles)]
    lattice = site.cut(Lattice.around(soundings.position, resolution, site.bridge(resolution)))
    regression, unit = Regression(soundings, lattice, site=site), np.ones(len(soundings))
    spread = math.hypot(np.append(values, site.known(lattice)[:, 2]).std(), least_noise)
    weight = max(1.0 / int(regression.stretches[-1] + 1) - 1.0 / ENOUGH_STRETCHES, 0.0)

    def model(trial: _Candidate) -> FieldModel:
        nu, banks, rough, shorter = trial
        longest = resolution / LocalPrior(nu, 1.0, 1.0).finest_resolution
        length = max(min(extent, longest) / SEARCH_FACTOR**shorter, 2.0 * resolution)
        amplitude = SEARCH_FACTOR**rough * _cells_spanned(nu, length / resolution)
        level = 1.0 + TILE * SEARCH_FACTOR**rough
        return FieldModel(mean, LocalPrior(nu, length, amplitude), level, 1.0, banks)

    @cache
    def fit(trial: _Candidate) -> Fit:
        return regression.fit(model(trial), unit)

    def cost(trial: _Candidate) -> float:
        return misfit(fit(trial), least_noise, np.isfinite(fit(trial).variances))

    def excess(trial: _Candidate) -> float:
        """Return the negative log prior of how far it strays, in the unit of `cost`."""
        prior = model(trial).scaled(spread_of(fit(trial), least_noise)).prior
        ratio = max(prior.spread_over(search.reach * resolution) / spread, 1.0)
        return weight * (math.log(ratio) / SPREAD_DOUBT) ** 2 / 2

    def with_best_roughness(start: _Candidate) -> _Candidate:
        return start._replace(rough=_least(lambda x: cost(start._replace(rough=x)), start.rough))

    def beats(other: _Candidate, by: float = LEAST_IMPROVEMENT) -> bool:
        """The smoothness and the direction decide the error between the lanes, and little else."""
        ours, theirs = (
            misfit(fit(each), least_noise, fit(each).inner) + excess(each) for each in (best, other)
        )
        return theirs < ours - by

    has_banks = len(site.sections) + len(site.edge(lattice)[0]) > 0
    best = _Candidate(search.smoothnesses[0], BANKS[0] if has_banks else 1.0, search.roughness)
    best = with_best_roughness(best)
    for banks in BANKS[1:] * has_banks:
        if not beats(other := with_best_roughness(best._replace(banks=banks))):
            break
        best = other
    if best.banks == BANKS[0] and beats(other := best._replace(banks=1.0)):
        best = other
    for nu in search.smoothnesses[1:]:
        # A smoother field has smaller differences of a higher order.
        other = best._replace(nu=nu, rough=best.rough + (best.nu - nu) / 2)
        if beats(other, -HOPELESS) and beats(other := with_best_roughness(other)):
            best = other
            break
    while search.shortens:
        other = best._replace(shorter=best.shorter + 1.0)
        if not cost(other) + excess(other) < cost(best) + excess(best) - LEAST_IMPROVEMENT:
            break
        best = other
    found, last = model(best), fit(best)
    for _ in range(LEVEL_ROUNDS if last.levels.any() else 0):
        before, found = (
            found,
            replace(found, level=level_of(last, found, spread_of(last, least_noise))),
        )
        if math.isclose(found.level, before.level, rel_tol=0.2):
            break
        last = regression.fit(found, unit)
    return found.scaled(spread_of(last, least_noise))


def _cells_spanned(nu: int, cells: float) -> float:
    """Return a field's amplitude over its variation from cell to cell, for a scale of `cells`."""
    return float((cells / math.sqrt(2 * nu)) ** nu)


def misfit(fit: Fit, least: float, chosen: Mask) -> float:
    """Return the mean negative log density of the `chosen` held-out errors, up to a constant.

    The density is the Laplace distribution that fits them best, with a `spread_of` at least
    `least`.
    """
    if not chosen.any():
        return math.inf
    scale = spread_of(fit, least, chosen)
    return math.log(scale) + 0.5 * float(np.log(fit.variances[chosen]).mean())


def spread_of(fit: Fit, least: float, chosen: Mask | slice = slice(None)) -> float:
    """Return the factor by which held-out errors exceed their expected size, or `least` if more.

    It comes from their mean absolute value, which outliers disturb less than an rms.
    """
    sizes = np.abs(fit.errors[chosen]) / np.sqrt(fit.variances[chosen])
    return max(math.sqrt(math.pi / 2) * float(sizes.mean()), least)


def level_of(fit: Fit, model: FieldModel, spread: float = 1.0) -> float:
    """Return a better estimate of the levels' standard deviation, by MacKay's evidence update.

    `spread` is the `spread_of` the fit, if `ground` has not been scaled by it yet.
    """
    variances = fit.level_variances[fit.level_variances > 0.0]
    measured = float((1.0 - variances / model.level**2).sum())
    found = math.sqrt(np.square(fit.levels).sum() / max(measured, 0.5)) / spread
    return max(found, model.noise / 100)


def _least(cost: Callable[[float], float], here: float) -> float:
    """Walk downhill from a roughness in whole steps, and then in a half step if that promises."""
    low, high = ROUGHNESS
    for step in (1.0, -1.0):
        while (
            low <= here + step <= high and cost(here + step) < cost(here) - LEAST_IMPROVEMENT / 10
        ):
            here += step
    if not low + 1.0 <= here <= high - 1.0:
        return here
    # What the parabola through the three costs expects a half step to gain.
    slope = (cost(here + 1) - cost(here - 1)) / 2
    bend = cost(here + 1) + cost(here - 1) - 2 * cost(here)
    if not abs(slope) / 2 - bend / 8 > 0.0:
        return here
    return min(here, here - math.copysign(0.5, slope), key=cost)


def windows(places: Array, resolution: float, most: int) -> Mask:
    """Return a mask of the places in squares that are spread over the survey, of `most` tiles."""
    tiles = locate(places, resolution)[0]
    if len(np.unique(pack(tiles))) <= 1.5 * most:
        return np.ones(len(places), dtype=bool)
    squares = pack((tiles - tiles.min(axis=0)) // WINDOW_SIDE)
    ranked, chosen, count = np.sort(squares), np.zeros(len(places), dtype=bool), 0
    # This favours the squares with more soundings.
    while len(np.unique(pack(tiles[chosen]))) < most:
        count += 1
        chosen |= squares == ranked[int(count * GOLDEN % 1 * len(ranked))]
    return chosen
