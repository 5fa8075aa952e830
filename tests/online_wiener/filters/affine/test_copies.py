"""The affine estimators' special cases of copying: each noise family, dynamics and moment."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import online_wiener as ow
from tests.online_wiener.copying import COPIERS
from tests.online_wiener.systems import FAMILIES, changed, random_system

CASES = [(ow.SchurEstimator, "gaussian", False)]
CASES += [(kind, f, True) for kind in (ow.SchurEstimator, ow.StreamingEstimator) for f in FAMILIES]


def calls(system):
    """Return the methods and arguments of a mission with a gap, a fix and a new trajectory."""
    u, y = system.inputs, system.y
    leg = [("update", y[0]), ("predict", u[0]), ("predict", u[1]), ("update", y[2])]
    more = [("predict", u[2]), ("fix", system.start), ("update", y[3]), ("predict", u[3])]
    return [*leg, *more, ("update", y[4]), ("new_trajectory", system.start), *leg]


def finish(estimator, remaining):
    for method, argument in remaining:
        getattr(estimator, method)(argument)
    return estimator


def with_white_prior(system):
    basis = ow.FourierBasis(system.model.basis.frequencies, sines=True)
    prior = ow.Moments(np.zeros(basis.size), np.eye(basis.size))
    return replace(system, model=changed(system.model, basis=basis, prior=prior))


@pytest.mark.parametrize("copier", COPIERS)
@pytest.mark.parametrize("is_white", [False, True])
@pytest.mark.parametrize(("kind", "noise", "integrator"), CASES)
def test_a_copy_taken_at_any_moment_goes_on_alone_and_bit_for_bit(
    kind, noise, integrator, is_white, copier
):
    system = random_system(3, noise=noise, integrator=integrator, relief=True)
    system = with_white_prior(system) if is_white else system
    mission, original = calls(system), kind(system.model, system.start)
    expected = finish(kind(system.model, system.start), mission).snapshot()
    for done in range(len(mission) + 1):
        twin = finish(COPIERS[copier](original), mission[done:])
        for name, array in twin.snapshot().items():
            assert_array_equal(array, expected[name], err_msg=f"{name} after {done} calls")
        finish(original, mission[done : done + 1])


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_of_several_channels_has_channels_of_its_own(copier):
    system = random_system(3, integrator=True, relief=True)
    kinds = (ow.SchurEstimator, ow.StreamingEstimator)
    original = ow.MultiChannelEstimator([kind(system.model, system.start) for kind in kinds])
    finish(original, [("update", [1.0, 2.0]), ("predict", system.inputs[0])])
    error, later = original.expected_error, [("update", [0.5, -1.0])]
    twin = finish(COPIERS[copier](original), later)
    assert twin.expected_error < original.expected_error == error
    for ours, theirs in zip(finish(original, later).posteriors, twin.posteriors, strict=True):
        assert_array_equal(ours.mean, theirs.mean)
        assert_array_equal(ours.cov, theirs.cov)
