"""scikit-learn's Gaussian process, as a rival on surveys that are too large for it whole."""

import math

import numpy as np
from scipy.spatial import KDTree
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

MOST_FITTED, NEAREST = 4000, 2000


def regressor(**options):
    kernel = ConstantKernel(1.0) * Matern(100.0, nu=1.5) + WhiteKernel(0.01)
    return GaussianProcessRegressor(kernel, normalize_y=True, **options)


def best_process(places, values, points, error):
    """Return the mean, the field's std and a sample's std at `points`, of the better of two GPs.

    The kernel is fitted to an even share of the soundings. One GP predicts from that share, and the
    other from all the soundings near each patch of points. `error` scores a mean.
    """
    stride = math.ceil(len(values) / MOST_FITTED)
    whole = regressor().fit(places[::stride], values[::stride])
    level, scale, tree = values[::stride].mean(), values[::stride].std(), KDTree(places)
    local = np.empty((2, len(points)))
    for patch, near in _patches(tree, points, np.arange(len(points))):
        process = GaussianProcessRegressor(whole.kernel_, optimizer=None)
        process.fit(places[near], (values[near] - level) / scale)
        mean, std = process.predict(points[patch], return_std=True)
        local[:, patch] = level + scale * mean, scale * std
    mean, std = min(whole.predict(points, return_std=True), local, key=lambda each: error(each[0]))
    noise = scale**2 * whole.kernel_.k2.noise_level
    return mean, np.sqrt(np.maximum(std**2 - noise, 0.0)), std


def _patches(tree, points, chosen):
    """Halve the `chosen` points until each part lies well inside its NEAREST soundings."""
    low, high = points[chosen].min(axis=0), points[chosen].max(axis=0)
    distances, near = tree.query((low + high) / 2, NEAREST)
    if math.dist(low, high) <= distances[-1]:
        yield chosen, near
        return
    axis = np.argmax(high - low)
    is_low = points[chosen, axis] <= (low + high)[axis] / 2
    for half in (chosen[is_low], chosen[~is_low]):
        yield from _patches(tree, points, half)
