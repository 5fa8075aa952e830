from dataclasses import FrozenInstanceError
from operator import attrgetter

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import online_wiener as ow
from tests.online_wiener.copying import COPIERS
from tests.online_wiener.systems import random_system

ARRAYS = attrgetter(
    "dynamics.A",
    "dynamics.B",
    "dynamics.Q",
    "basis.frequencies",
    "prior.mean",
    "prior.cov",
    "measurement_variance",
)


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copied_model_is_the_same_and_stays_read_only(copier):
    model = random_system(0, noise="laplace", relief=True).model
    twin = COPIERS[copier](model)
    for ours, theirs in zip(ARRAYS(model), ARRAYS(twin), strict=True):
        assert_array_equal(theirs, ours)
        assert not theirs.flags.writeable
    assert (twin.relief, twin.dynamics.noise) == (model.relief, "laplace")
    with pytest.raises(FrozenInstanceError):
        twin.relief = None


@pytest.mark.parametrize("copier", COPIERS)
def test_a_basis_of_ones_own_and_the_odometrys_errors_are_copied(copier):
    basis, odometry = COPIERS[copier]((ow.FunctionBasis(np.square, 2), ow.OdometryErrors(0.1)))
    assert_array_equal(basis([[2.0, 3.0]]), [[4.0, 9.0]])
    assert odometry == ow.OdometryErrors(0.1)
