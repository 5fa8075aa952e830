"""The recursive affine estimators against the authors' results, the batch formula and chance."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import online_wiener as ow
from online_wiener.paper import experiment
from tests.online_wiener.systems import (
    FAMILIES,
    assert_mean,
    assert_same,
    changed,
    feed,
    lifted,
    plain_posterior,
    plain_relief,
    plain_statistics,
    random_start,
    random_system,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")

RECURSIVE = ("SchurEstimator", "StreamingEstimator")
CASES = [("SchurEstimator", "gaussian", False)]
CASES += [(name, noise, True) for name in RECURSIVE for noise in FAMILIES]
PUBLISHED_ERROR = {0.0: 0.058322339823564, 0.001: 5.601895132036543, 0.01: 13.830165529062853}
"""J from the authors' library."""

seeds = st.integers(0, 10_000)


def posterior(name, model, start, inputs, y):
    if name == "batch_estimate":
        return ow.batch_estimate(model, start, inputs, y).posterior
    return feed(getattr(ow, name)(model, start), inputs, y).posterior


@pytest.mark.parametrize("name", ["batch_estimate", *RECURSIVE])
@pytest.mark.parametrize("variance", PUBLISHED_ERROR)
def test_gives_the_authors_expected_error(name, variance):
    setting = experiment.model(variance), experiment.start(variance), experiment.sinusoid()
    cov = posterior(name, *setting, np.zeros(101)).cov
    assert np.trace(cov) == pytest.approx(PUBLISHED_ERROR[variance], abs=1e-9)


@pytest.mark.parametrize("name", ["batch_estimate", *RECURSIVE])
@pytest.mark.parametrize("case", range(3))
def test_gives_the_authors_estimates(data, name, case):
    reference = dict(np.load(data / "paper" / "reference.npz"))
    variance, inputs = reference["process_variance"][case], reference["inputs"]
    model, start = experiment.model(variance), experiment.start(variance)
    path = lifted(model, start, inputs)[0]
    for w, theta, v in zip(
        reference["w"][case, :5], reference["theta"], reference["v"], strict=False
    ):
        y = model.basis(path + np.cumsum(w, axis=0)) @ theta + v
        expected = reference["gain"][case] @ y + reference["offset"][case]
        estimate = posterior(name, model, start, inputs, y).mean
        np.testing.assert_allclose(estimate, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("name", "noise", "integrator"), CASES)
@given(seed=seeds, relief=st.booleans())
def test_equals_batch_after_every_sample_and_error_never_rises(
    name, noise, integrator, seed, relief
):
    system = random_system(seed, steps=5, noise=noise, integrator=integrator, relief=relief)
    model, rng = system.model, np.random.default_rng(seed)
    starts, inputs, ys = [system.start, random_start(rng, len(system.start.mean))], [], []
    estimator = getattr(ow, name)(model, starts[0])
    error = estimator.expected_error
    for leg, u in enumerate([system.inputs, -system.inputs[:2]]):
        if leg:
            estimator.new_trajectory(starts[leg])
        ys.append([])
        for t in range(len(u) + 1):
            if t:
                estimator.predict(u[t - 1])
            ys[leg].append(None if rng.random() < 0.2 else system.y[t])
            if ys[leg][t] is not None:
                estimator.update(system.y[t])
                batch = ow.batch_estimate(model, starts[: leg + 1], [*inputs, u[:t]], ys).posterior
                assert_same(estimator.posterior, batch.mean, batch.cov)
            assert estimator.expected_error <= error + 1e-12
            error = estimator.expected_error
        inputs.append(u)


@pytest.mark.parametrize("name", RECURSIVE)
@given(seed=seeds, fixes=st.sets(st.integers(1, 8)))
def test_a_fix_cuts_the_drift_but_not_the_relief(name, seed, fixes):
    system = random_system(seed, integrator=True, relief=True)
    rng, (_, B, Q) = np.random.default_rng(seed), system.model.dynamics.at(0)
    model = changed(system.model, dynamics=ow.LinearDynamics(np.eye(len(Q)), B, Q))
    firsts = [0, *sorted(fixes)]
    starts = {t: random_start(rng, len(Q)) for t in firsts}
    estimator = getattr(ow, name)(model, starts[0])
    for t, sample in enumerate(system.y):
        if t:
            estimator.predict(system.inputs[t - 1])
        if t in fixes:
            estimator.fix(starts[t])
        estimator.update(sample)

    parts = [
        plain_statistics(model, starts[first], system.inputs[first : end - 1])
        for first, end in zip(firsts, [*firsts[1:], 9], strict=True)
    ]
    R = block_diag(*(M for _, M in parts)) + np.diag(model.variances(9))
    R += plain_relief(model, lifted(model, starts[0], system.inputs)[0])
    phi_bar = np.hstack([columns for columns, _ in parts])
    assert_same(estimator.posterior, *plain_posterior(model.prior, phi_bar, R, system.y))


@pytest.mark.parametrize(("name", "noise", "integrator"), CASES)
def test_monte_carlo_confirms_no_bias_and_the_expected_error(name, noise, integrator):
    system = random_system(5, noise=noise, integrator=integrator, relief=True)
    start = ow.Moments(system.start.mean, 0.3 * np.eye(len(system.start.mean)))
    estimate = partial(posterior, name, system.model, start, system.inputs)
    # The estimator is affine, so its answers to unit samples give its answer to every run.
    blank = estimate(np.zeros(9))
    gain = np.array([estimate(unit).mean - blank.mean for unit in np.eye(9)])
    theta, _, y = simulate(system.model, start, system.inputs, 40_000)
    np.testing.assert_allclose(estimate(y[0]).mean, y[0] @ gain + blank.mean, atol=1e-9)
    error = y @ gain + blank.mean - theta
    assert_mean(error, 0.0)
    assert_mean(np.square(error).sum(axis=1), np.trace(blank.cov))
