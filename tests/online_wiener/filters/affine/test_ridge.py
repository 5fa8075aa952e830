import numpy as np
import pytest

import online_wiener as ow
from online_wiener.paper import experiment
from tests.online_wiener.systems import (
    assert_mean,
    lifted,
    plain_statistics,
    random_system,
    simulate,
)

METHODS = ("dls", "mls")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_solves_the_normal_equations(method, seed):
    model, start, inputs, y = random_system(seed).data
    columns = plain_statistics(model, start, inputs)[0]
    if method == "dls":
        columns = model.basis(lifted(model, start, inputs)[0]).T
    expected = np.linalg.solve(columns @ columns.T + 0.3 * np.eye(len(columns)), columns @ y)
    result = ow.ridge_estimate(model, start, inputs, y, method=method, penalty=0.3)
    np.testing.assert_allclose(result.coefficients, expected, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_monte_carlo_confirms_the_expected_error_of_two_trajectories(method):
    model, start, inputs, _ = random_system(5, relief=True).data
    result = ow.ridge_estimate(model, [start] * 2, [inputs, -inputs[:3]], method=method, penalty=1)
    theta, _, first = simulate(model, start, inputs, 40_000)
    other, phi, second = simulate(model, start, -inputs[:3], 40_000, seed=1)
    second += np.einsum("rtk,rk->rt", phi, theta - other)  # the same field as in the first
    error = np.hstack([first, second]) @ result.gain.T - theta
    assert_mean(np.square(error).sum(axis=1), result.expected_error)


@pytest.mark.parametrize("method", METHODS)
def test_the_default_penalty_is_the_best_and_still_loses_to_the_affine_estimator(method):
    setting = experiment.model(0.001), experiment.start(0.001), experiment.sinusoid(40)
    best = ow.ridge_estimate(*setting, method=method)
    for factor in (0.0, 0.01, 0.9, 1.1, 100.0):
        other = ow.ridge_estimate(*setting, method=method, penalty=factor * best.penalty)
        assert other.expected_error > best.expected_error
    assert best.expected_error > ow.batch_estimate(*setting).expected_error


def test_too_few_samples_give_the_solution_of_least_norm():
    model, start, inputs = experiment.model(0.0), experiment.start(0.0), experiment.sinusoid(2)
    y = np.array([1.0, -2.0, 0.5])
    expected = np.linalg.lstsq(model.basis(lifted(model, start, inputs)[0]), y)[0]
    result = ow.ridge_estimate(model, start, inputs, y, penalty=0.0)
    np.testing.assert_allclose(result.coefficients, expected, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_no_samples_give_zero(method):
    model, start = experiment.model(0.0), experiment.start(0.0)
    result = ow.ridge_estimate(model, start, [], [None], method=method)
    assert not result.coefficients.any()
    assert result.expected_error == pytest.approx(11 * (5**2 + 3))


@pytest.mark.parametrize("bad", [{"method": "ols"}, {"penalty": -1.0}, {"penalty": np.nan}])
def test_bad_input_is_named(bad):
    with pytest.raises(ow.InputError, match=f"{next(iter(bad))} must be"):
        ow.ridge_estimate(*random_system(0).data, **bad)
