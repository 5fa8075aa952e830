import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import online_wiener as ow
from online_wiener.paper import experiment
from tests.online_wiener.systems import (
    FAMILIES,
    changed,
    random_covariance,
    random_start,
    random_system,
)

pytestmark = pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")
PAPER = experiment.model(0.001), experiment.start(0.001), experiment.sinusoid()


def test_gives_the_authors_gradient(data):
    reference = np.load(data / "paper" / "reference.npz")
    result = ow.error_gradient(*PAPER)
    ours = np.append(result.start, result.inputs)
    np.testing.assert_allclose(ours, reference["gradient"], rtol=0, atol=1e-9)
    assert result.expected_error == pytest.approx(reference["expected_error"][1], abs=1e-9)


@pytest.mark.parametrize("integrator", [False, True])
@given(st.integers(0, 10_000), st.sampled_from(FAMILIES), st.booleans(), st.booleans())
def test_matches_finite_differences_of_the_batch_estimate(integrator, seed, noise, relief, weigh):
    system = random_system(seed, steps=4, noise=noise, integrator=integrator, relief=relief)
    model, rng = system.model, np.random.default_rng(seed)
    inputs = [rng.normal(size=system.inputs[:T].shape) for T in rng.integers(0, 5, 1 + seed % 3)]
    starts = [random_start(rng, len(system.start.mean)) for _ in inputs]
    W = random_covariance(rng, model.basis.size) if weigh else np.eye(model.basis.size)
    result = ow.error_gradient(model, starts, inputs, weight=W if weigh else None)

    def error(h, shifts, changes):
        moved = [ow.Moments(x.mean + h * d, x.cov) for x, d in zip(starts, shifts, strict=True)]
        pushed = [u + h * d for u, d in zip(inputs, changes, strict=True)]
        return np.trace(W @ ow.batch_estimate(model, moved, pushed).posterior.cov)

    for _ in range(2):
        direction = [[rng.normal(size=g.shape) for g in by] for by in (result.start, result.inputs)]
        pairs = zip(result.start + result.inputs, direction[0] + direction[1], strict=True)
        slope = (error(1e-6, *direction) - error(-1e-6, *direction)) / 2e-6
        assert sum(np.vdot(*pair) for pair in pairs) == pytest.approx(slope, rel=1e-6, abs=1e-7)
    assert result.expected_error == pytest.approx(error(0.0, *direction), abs=1e-9)


def test_standing_still_in_relief_has_a_finite_gradient():
    model = changed(PAPER[0], relief=ow.Relief(0.5, 1.0))
    result = ow.error_gradient(model, PAPER[1], np.zeros((20, 2)))
    assert np.isfinite(result.inputs).all()
    assert result.inputs.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": changed(PAPER[0], basis=ow.FunctionBasis(np.cos, 11))}, "needs a FourierBasis"),
        ({"inputs": np.zeros((4, 3))}, "inputs must have shape"),
        ({"weight": np.eye(3)}, r"weight must have shape \(11, 11\)"),
        ({"weight": -np.eye(11)}, "weight is not positive semidefinite"),
        ({"inputs": np.zeros((10**6, 2))}, "GiB.*fewer steps"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = dict(zip(("model", "start", "inputs"), PAPER, strict=True))
    with pytest.raises(ow.InputError, match=message):
        ow.error_gradient(**(arguments | change))
