"""The size of a local map's error, calibrated on its held-out errors.

The prior is the same everywhere and at every scale, but real ground is not, so the posterior
variance alone gives a poor band. The standard deviation is instead the product of three factors: a
calibration curve of the model's own standard deviation, a factor that grows with the slope, and the
local size of the held-out errors.
"""

import numpy as np
from scipy.spatial import KDTree

from online_wiener.core.band import BAND, WITHIN_BAND
from online_wiener.core.validation import Array, Indices
from online_wiener.fields.regression import Fit
from online_wiener.fields.soundings import Soundings

PIECE = 2.0
"""In cells: the length of track whose errors are averaged into one value. Longer pieces are more
nearly independent, and locate rough ground less sharply."""
NEIGHBOURS = 12
"""The nearest pieces that give the local size of the errors. More are steadier, and less local."""
USUAL_WEIGHT = 1.0
"""In pieces: the weight of the whole survey's mean in each local size. More guards against a few
luckily small errors, and evens out real differences."""
SLOPE_SHARES = (0.1, 0.3, 0.5, 0.7)
"""The candidates for the share of the mean variance that is proportional to the squared slope. The
likeliest is chosen. More of them fit more closely, and take longer."""
OCTAVES = np.arange(-6.0, 3.5, 0.5)
"""The points of the calibration curve: log₂ of the model's standard deviation over its median."""
CURVE_WEIGHT = 20
"""In pieces: the weight of the whole survey's quantile at each point of the curve. More make the
curve flatter, and fewer make it noisy where there are few errors."""
MOST_JUDGED = 20_000
"""The most soundings on which the band is calibrated. More give steadier quantiles, and take
longer."""


class Band:
    """The standard deviation of a new sounding about the map: `roughness` times `shape`.

    It is scaled so that BAND times it holds WITHIN_BAND of the held-out errors in `fit`, which is
    the map of `soundings` under a prior of this `smoothness`.
    """

    def __init__(self, soundings: Soundings, fit: Fit, smoothness: int) -> None:
        self._surface, piece = fit.surface, PIECE * fit.surface.lattice.resolution
        # Unless the curve shows otherwise, the error falls with the gap more slowly than modelled.
        self._power = 0.5 + 1.0 / (3.0 * smoothness)
        inner = fit.inner
        soundings = soundings[inner]
        stretches, variances = fit.stretches[inner], fit.variances[inner]
        is_first = np.diff(soundings.pieces(piece) + stretches, prepend=-1) > 0
        pieces = np.cumsum(is_first) - 1
        self._tree = KDTree(soundings.mean_of(soundings.position, pieces))
        self._usual_variance, self._curve = float(np.median(variances)), np.ones(len(OCTAVES))
        errors = np.abs(fit.errors[inner] + soundings.hidden) + 1e-3 * np.sqrt(variances)
        errors /= self._expected(variances)
        slopes = self._slopes(soundings.position)
        self._mean_slope = float(slopes.mean()) or 1.0

        # Each error is compared with the local size that only the other stretches give.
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
        signs = np.sign(fit.errors[inner][judged])
        self.scores: Array = signs * ratios / self._on_curve(variances[judged])
        """Held-out errors in order of time, each over the standard deviation that the band
        gives."""

    def __call__(self, points: Array, variances: Array) -> Array:
        """Return the standard deviation (n,) at `points`, where the model expects `variances`."""
        return self.roughness(points) * self.shape(points, variances)

    def roughness(self, points: Array) -> Array:
        """Return the slowly varying factor (n,) from the held-out errors near `points` (n, 2)."""
        return _shrunk(self._local, *neighbours(self._tree, points))

    def shape(self, points: Array, variances: Array) -> Array:
        """Return the product (n,) of the calibration curve and the slope's factor at `points`.

        `variances` (n,) are those that the model expects of a sounding's error there.
        """
        return self._expected(variances) * self._steepness(self._slopes(points), self._share)

    def _octaves(self, variances: Array) -> Array:
        return np.asarray(np.log2(variances / self._usual_variance) / 2)

    def _expected(self, variances: Array) -> Array:
        octaves = self._octaves(variances)
        plain = 2.0 ** np.maximum(octaves, self._power * octaves)
        return np.asarray(plain * self._on_curve(variances))

    def _on_curve(self, variances: Array) -> Array:
        return np.asarray(np.interp(self._octaves(variances), OCTAVES, self._curve))

    def _slopes(self, points: Array) -> Array:
        return np.asarray(np.square(self._surface.slope(points)).sum(axis=1))

    def _steepness(self, slopes: Array, share: float) -> Array:
        return np.sqrt(1.0 - share + share * slopes / self._mean_slope)


def neighbours(tree: KDTree, points: Array) -> tuple[Indices, Array]:
    """Return the indices of the tree's points nearest to `points` (n, 2), and their weights.

    Both are (n, NEIGHBOURS), or narrower for a small tree. The weights fall to nearly 0 at the
    farthest, so an average with them changes smoothly from place to place.
    """
    distances, near = tree.query(points, np.arange(1, min(NEIGHBOURS, tree.n) + 1))
    return near, 1.001 - np.square(distances / (distances[:, -1:] + 1e-300))


def _shrunk(local: Array, near: Indices, weights: Array) -> Array:
    """Return the weighted mean of `local` over each row of `near`, shrunk to its overall mean."""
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
