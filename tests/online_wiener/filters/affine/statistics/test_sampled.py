import numpy as np
import pytest

import online_wiener as ow
from tests.online_wiener.systems import FAMILIES, changed, random_covariance, random_system

pytestmark = pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")


def disguised(model):
    return changed(model, basis=ow.FunctionBasis(model.basis, model.basis.size))


@pytest.mark.parametrize("noise", FAMILIES)
@pytest.mark.parametrize("correlated", [False, True])
def test_agrees_with_the_closed_form(noise, correlated):
    model, start, inputs, y = random_system(5, steps=3, noise=noise, relief=True).data
    y, size = [y[0], None, *y[2:]], 4 * len(start.mean)
    cov = random_covariance(np.random.default_rng(0), size, 0.2) if correlated else None
    exact = ow.batch_estimate(model, start, inputs, y, noise_cov=cov)
    sampled = ow.batch_estimate(disguised(model), start, inputs, y, noise_cov=cov, draws=100_000)
    ours, theirs = sampled.statistics[0], exact.statistics[0]
    np.testing.assert_allclose(ours.phi_bar, theirs.phi_bar, atol=0.015)
    np.testing.assert_allclose(ours.M, theirs.M, atol=0.02 * theirs.M.max())
    assert sampled.expected_error == pytest.approx(exact.expected_error, rel=0.01)


@pytest.mark.parametrize(("noise", "kurtosis"), [("gaussian", 3), ("uniform", 1.8), ("laplace", 6)])
def test_gives_the_known_moments_of_a_polynomial(noise, kurtosis):
    model = ow.WienerModel(
        ow.LinearDynamics([[1.0]], [[1.0]], [[0.0]], noise),
        ow.FunctionBasis(lambda x: x ** [1, 2], size=2),
        ow.Moments([0.0, 0.0], np.eye(2)),
        0.1,
    )
    result = ow.batch_estimate(model, ow.Moments([0.0], [[1.0]]), [], draws=400_000)
    np.testing.assert_allclose(result.statistics[0].phi_bar[:, 0], [0.0, 1.0], atol=0.02)
    assert result.statistics[0].M[0, 0] == pytest.approx(kurtosis, rel=0.06)  # Var x + Var x²


def test_the_seed_decides_the_draws():
    model, *rest = random_system(1).data
    first, again, other = (
        ow.batch_estimate(disguised(model), *rest, draws=100, seed=seed).expected_error
        for seed in (1, 1, 2)
    )
    assert first == again != other
