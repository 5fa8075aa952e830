import numpy as np
import pytest

import online_wiener as ow
from online_wiener.paper import experiment
from tests.online_wiener.systems import plain_statistics, random_start, random_system


def test_is_the_sum_of_proposition_4_3():
    system, rng = random_system(2, noise="laplace"), np.random.default_rng(0)
    starts = [random_start(rng, len(system.start.mean)) for _ in range(4)]
    terms = [plain_statistics(system.model, start, system.inputs[:0]) for start in starts]
    expected = sum(mu @ mu.T / (M + system.model.variances(1)) for mu, M in terms)
    np.testing.assert_allclose(ow.information_matrix(system.model, starts), expected, atol=1e-9)


def test_proposition_4_3_scattered_starts_take_the_error_to_zero():
    model, rng = experiment.model(0.01), np.random.default_rng(0)
    starts = [ow.Moments(point, 0.01 * np.eye(2)) for point in rng.uniform(0, 30, (1600, 2))]
    errors = []
    for count in (100, 400, 1600):
        least = np.linalg.eigvalsh(ow.information_matrix(model, starts[:count]))[0]
        errors.append(ow.batch_estimate(model, starts[:count], [[]] * count).expected_error)
        assert errors[-1] <= model.basis.size / least
    np.testing.assert_allclose(np.divide(errors[1:], errors[:-1]), 1 / 4, rtol=0.25)


def test_one_repeated_start_sees_one_field_and_the_error_stays():
    model, starts = experiment.model(0.01), [experiment.start(0.01)] * 200
    assert np.linalg.matrix_rank(ow.information_matrix(model, starts)) == 1
    error = ow.batch_estimate(model, starts, [[]] * 200).expected_error
    assert error == pytest.approx(10 * 3.0, rel=1e-3)


def test_bad_input_is_named():
    with pytest.raises(ow.InputError, match=r"start\[1\] must be Moments"):
        ow.information_matrix(experiment.model(0.0), [experiment.start(0.0), (1.0, 2.0)])
