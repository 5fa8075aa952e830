import numpy as np

from online_wiener.filters.affine.statistics.gaussian import decay


def test_decay_is_expm1():
    x = -np.concatenate([[0.0], np.logspace(-20, 300, 200), np.linspace(0, 50, 1000)])
    np.testing.assert_allclose([decay(value) for value in x], np.expm1(x), rtol=2e-15, atol=0)
