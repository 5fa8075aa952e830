"""How wrong a local map may be, measured by its held-out errors instead of taken from its prior.

The prior is the same everywhere and at every scale, and real ground is not. So the size of an
error is the product of three factors: a curve of what the model expects, one that grows with the
slope, and the size of the errors nearby.
"""

import numpy as np
from scipy.spatial import KDTree

from online_wiener.core.validation import Array, Indices
from online_wiener.smoothing.coverage import BAND, WITHIN_BAND
from online_wiener.smoothing.local.regression import Fit
from online_wiener.smoothing.local.soundings import Soundings

PIECE = 2.0
"""In cells: the length of track whose errors count as one."""
NEIGHBOURS = 12
"""The pieces that tell the size at a place."""
USUAL_WEIGHT = 1.0
"""In pieces: the say that the whole survey has at every place."""
SLOPE_SHARES = (0.1, 0.3, 0.5, 0.7)
"""Of the mean variance: how much may go with the squared slope."""
OCTAVES = np.arange(-6.0, 3.5, 0.5)
"""The points of the curve: what the model expects, in powers of two of its median."""
CURVE_WEIGHT = 20
"""In pieces: the say that the whole survey has at each point of the curve."""
MOST_JUDGED = 20_000


class Band:
    """The error to expect of a new sounding at any place, in a map of this `smoothness`."""

    def __init__(self, soundings: Soundings, fit: Fit, smoothness: int) -> None:
        self._surface, piece = fit.surface, PIECE * fit.surface.lattice.resolution
        # Until crossing lines show otherwise, a narrower gap helps less than the prior thinks.
        self._power = 0.5 + 1.0 / (3.0 * smoothness)
        inner = fit.inner
        soundings, stretches, variances = (
            soundings[inner],
            fit.stretches[inner],
            fit.variances[inner],
        )
        is_first = np.diff(soundings.pieces(piece) + stretches, prepend=-1) > 0
        pieces = np.cumsum(is_first) - 1
        self._tree = KDTree(soundings.mean_of(soundings.position, pieces))
        self._usual_variance, self._curve = float(np.median(variances)), np.ones(len(OCTAVES))
        errors = np.abs(fit.errors[inner] + soundings.hidden) + 1e-3 * np.sqrt(variances)
        errors /= self._expected(variances)
        slopes = self._slopes(soundings.position)
        self._mean_slope = float(slopes.mean()) or 1.0

        # Each sounding is judged by the size that the other stretches give it.
        judged = np.unique(np.linspace(0, len(errors) - 1, MOST_JUDGED).astype(int))
        near, weights = neighbours(self._tree, soundings.position[judged])
        weights *= stretches[is_first][near] != stretches[judged, None]
        trials = []
        for share in SLOPE_SHARES:
            steepness = self._steepness(slopes, share)
            local = soundings.mean_of(errors / steepness, pieces)
            sizes = steepness[judged] * _shrunk(local, near, weights)
            ratios = errors[judged] / sizes
            trials.append((np.log(sizes).mean() + np.log(ratios.mean()), share, local, ratios))
        _, self._share, self._local, ratios = min(trials, key=lambda trial: trial[0])
        self._curve = _curve(self._octaves(variances[judged]), ratios, pieces[judged])

    def roughness(self, points: Array) -> Array:
        """Return the factor of the error that changes slowly."""
        return _shrunk(self._local, *neighbours(self._tree, points))

    def shape(self, points: Array, variances: Array) -> Array:
        """Return the other two, where the model expects a sounding's error to have `variances`."""
        return self._expected(variances) * self._steepness(self._slopes(points), self._share)

    def _octaves(self, variances: Array) -> Array:
        return np.asarray(np.log2(variances / self._usual_variance) / 2)

    def _expected(self, variances: Array) -> Array:
        octaves = self._octaves(variances)
        plain = 2.0 ** np.maximum(octaves, self._power * octaves)
        return np.asarray(plain * np.interp(octaves, OCTAVES, self._curve))

    def _slopes(self, points: Array) -> Array:
        return np.asarray(np.square(self._surface.slope(points)).sum(axis=1))

    def _steepness(self, slopes: Array, share: float) -> Array:
        return np.sqrt(1.0 - share + share * slopes / self._mean_slope)


def neighbours(tree: KDTree, points: Array) -> tuple[Indices, Array]:
    """Return the nearest of a tree's points, with weights that fall to nearly 0 at the farthest."""
    distances, near = tree.query(points, np.arange(1, min(NEIGHBOURS, tree.n) + 1))
    return near, 1.001 - np.square(distances / (distances[:, -1:] + 1e-300))


def _shrunk(local: Array, near: Indices, weights: Array) -> Array:
    total = (weights * local[near]).sum(axis=1) + USUAL_WEIGHT * local.mean()
    return np.asarray(total / (weights.sum(axis=1) + USUAL_WEIGHT))


def _curve(octaves: Array, ratios: Array, pieces: Indices) -> Array:
    """Return at each of OCTAVES the factor with which the band holds its share of `ratios`."""
    overall, curve = np.quantile(ratios, WITHIN_BAND, method="higher"), []
    for octave in OCTAVES:
        near = np.abs(octaves - octave) <= 0.5
        count = len(np.unique(pieces[near]))
        own = np.quantile(ratios[near], WITHIN_BAND, method="higher") if count else overall
        curve.append((count * own + CURVE_WEIGHT * overall) / (count + CURVE_WEIGHT))
    return np.array(curve) / BAND
