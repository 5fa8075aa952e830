"""The local model written as dense matrices, with SciPy's splines."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve

from online_wiener.model.lattice import TILE

BUMP = BSpline.basis_element([-1.5, -0.5, 0.5, 1.5], extrapolate=False)


class Dense:
    def __init__(self, tiles, prior, resolution):
        square = np.indices((prior.side,) * 2).reshape(2, -1).T
        patches = TILE * np.array(tiles)[:, None] - 1 + square
        self.cells, index = np.unique(patches.reshape(-1, 2), axis=0, return_inverse=True)
        self.information, self.resolution = np.zeros((len(self.cells),) * 2), resolution
        for patch in index.reshape(len(tiles), -1):
            self.information[np.ix_(patch, patch)] += prior.information(resolution)

    def rows(self, points):
        offsets = np.asarray(points)[:, None] / self.resolution - (self.cells + 0.5)
        return np.nan_to_num(BUMP(offsets)).prod(axis=2)

    def posterior(self, places, values, variances, points):
        S, asked = self.rows(places), self.rows(points)
        gain = cho_solve(cho_factor(self.information + S.T / variances @ S), asked.T).T
        return gain @ (S.T @ (values / variances)), (gain * asked).sum(axis=1)
