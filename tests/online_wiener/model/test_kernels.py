import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, simpson
from scipy.special import j0
from sklearn.gaussian_process.kernels import Matern

from online_wiener.model.kernels import KERNELS

SMOOTHNESS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5, "squared_exponential": np.inf}


@pytest.mark.parametrize("name", KERNELS)
def test_the_correlation_is_scikit_learns_and_the_spectrum_is_its_transform(name):
    kernel, scale, r = KERNELS[name], 3.0, np.linspace(0.0, 90.0, 9001)
    correlation = Matern(scale, nu=SMOOTHNESS[name])(r[:, None], [[0.0]])[:, 0]
    assert_allclose(kernel.correlation(r / scale), correlation, atol=1e-12)
    f = np.array([0.0, 0.3, 1.0])
    transform = 2 * np.pi * simpson(correlation * j0(f[:, None] * r) * r, x=r)
    assert_allclose(kernel.spectrum(scale, f), transform, rtol=1e-6)
    above = quad(lambda f: f * kernel.spectrum(scale, f), 0.5, np.inf)[0] / (2 * np.pi)
    assert kernel.share_above(scale, 0.5) == pytest.approx(above)
