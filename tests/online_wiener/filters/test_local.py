import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import kv

import online_wiener as ow
from online_wiener.model.lattice import TILE, square
from online_wiener.model.matern import LocalPrior
from online_wiener.solve import tree
from tests.online_wiener.copying import COPIERS
from tests.online_wiener.dense import Dense


def at(*place):
    return ow.Moments(np.ravel(place), np.zeros((2, 2)))


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 2, 3]))
def test_it_is_the_dense_bayesian_formula_after_any_sample(seed, smoothness):
    rng = np.random.default_rng(seed)
    width, level, amplitude = 10 ** rng.uniform(-2, 2), rng.normal(), rng.uniform(0.5, 3)
    prior = LocalPrior(smoothness, width * rng.uniform(2, 6), amplitude)
    origin = width * rng.integers(-1000, 1000, 2)
    estimator = ow.LocalEstimator(
        at(origin + width / 2), length_scale=prior.length_scale, amplitude=amplitude, mean=level,
        smoothness=smoothness, resolution=width,
    )  # fmt: skip
    places = width * (0.5 + np.cumsum(rng.normal(0, 2.5, (6, 2)), axis=0))
    values, variances = rng.normal(size=6), rng.uniform(0.01, 1, 6)
    for n in range(1, 7):
        estimator.predict((origin + places[n - 1] - estimator.position.mean) / 2, duration=2)
        assert estimator.update(level + values[n - 1], variance=variances[n - 1])
        corners = places[:n, None] / width / TILE + square(2) - 0.5
        tiles = np.unique(np.floor(corners).astype(int).reshape(-1, 2), axis=0)
        points = width * TILE * (tiles[rng.integers(len(tiles), size=20)] + rng.random((20, 2)))
        points = np.vstack([points, places[:n]])
        mean, std = estimator.field(origin + points)
        dense = Dense(tiles, prior, width).posterior(places[:n], values[:n], variances[:n], points)
        assert_allclose(mean - level, dense[0], rtol=0, atol=1e-9)
        assert_allclose(std**2, dense[1], rtol=0, atol=1e-9)


@pytest.mark.parametrize("nu", [1, 2, 3])
def test_its_prior_is_the_matern_kernel(nu):
    dense = Dense(square(4) - 2, LocalPrior(nu, 16.0, 3.0), 2.0)
    distances = np.array([1e-9, 4.0, 8.0, 16.0, 24.0])
    rows = dense.rows(np.outer(distances, [0.6, 0.8]))
    x = math.sqrt(2 * nu) * distances / 16.0
    kernel = 9.0 * 2 ** (1 - nu) / math.gamma(nu) * x**nu * kv(nu, x)
    assert_allclose(rows @ np.linalg.solve(dense.information, rows[0]), kernel, atol=0.45)


def test_a_reading_redoes_only_what_new_samples_touched(monkeypatch):
    estimator = ow.LocalEstimator(at(0, 0), length_scale=8.0, resolution=1.0)
    for place in TILE * square(8) + TILE / 4:
        estimator.fix(at(place))
        estimator.update(1.0)
    built, front = [], tree.Front
    monkeypatch.setattr(tree, "Front", lambda *a: built.append(a) or front(*a))
    counts, means = [], []
    for value in (1.0, 5.0):
        estimator.update(value)
        means.append(estimator.field(estimator.position.mean)[0])
        counts.append(len(built) - sum(counts))
    assert counts[0] > 2 * 8**2
    assert counts[1] <= 12
    assert means[1] == pytest.approx(7 / 3, abs=0.05)


def test_the_grid_grows_with_the_track_and_beyond_it_is_the_prior():
    estimator = ow.LocalEstimator(at(5e5, 6e6), length_scale=10.0, mean=7.0, amplitude=2.0)
    assert_array_equal(estimator.field([[5e5, 6e6]]), [[7.0], [2.0]])
    estimator.update(8.0)
    estimator.new_trajectory(at(4e5, 6e6))
    estimator.update(5.0)
    mean, std = estimator.field([[5e5, 6e6], [4e5, 6e6], [4.5e5, 6e6]])
    assert_allclose(mean, [8.0, 5.0, 7.0], atol=0.01)
    assert_allclose(std, [0.1, 0.1, 2.0], atol=0.01)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda e: e.update(np.nan), "y"),
        (lambda e: e.update(1.0, variance=0.0), "variance"),
        (lambda e: e.predict([1.0]), "u"),
        (lambda e: e.field([1.0, 2.0, 3.0]), "points"),
        (lambda e: (e.predict([1e12, 0.0]), e.update(1.0)), "units"),
        (lambda e: ow.LocalEstimator(at(0, 0), length_scale=1, smoothness=4), "smoothness"),
        (lambda e: ow.LocalEstimator(at(0, 0), length_scale=1, resolution=1e-9), "resolution"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, words):
    estimator = ow.LocalEstimator(at(0, 0), length_scale=10.0)
    estimator.update(1.0)
    before = estimator.field([[1.0, 1.0]])
    with pytest.raises(ow.InputError, match=words):
        call(estimator)
    assert_array_equal(estimator.field([[1.0, 1.0]]), before)


@pytest.mark.parametrize("x", [np.nextafter(TILE / 2, 0), np.nextafter(-TILE / 2, -TILE)])
def test_a_sample_within_rounding_of_a_tiles_middle_is_mapped(x):
    estimator = ow.LocalEstimator(at(0, 0), length_scale=8.0, resolution=1.0)
    estimator.predict([x, x])
    estimator.update(1.0)
    assert_allclose(estimator.field([x, x]), [1.0, 0.1], atol=0.02)


def fresh():
    return ow.LocalEstimator(at(3, 4), length_scale=8.0, resolution=1.0)


def sail(estimator, moves):
    for move in moves:
        estimator.update(np.sin(estimator.position.mean.sum()))
        estimator.predict(move, Q=np.eye(2))
    estimator.update(0.5)
    return estimator


@pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)
def test_a_copy_goes_on_alone_and_bit_for_bit(copier):
    moves, points = [[9.0, 2.0], [-4.0, 7.0]], 5.0 * square(5)
    expected = sail(sail(fresh(), moves), moves)
    original = fresh()
    assert_array_equal(copier(original).field(points), original.field(points))
    before = sail(original, moves).field(points)  # which also fills the tree's cache
    twin = sail(copier(original), moves)
    assert_array_equal(original.field(points), before)
    for each in (twin, sail(original, moves)):
        assert_array_equal(each.field(points), expected.field(points))
        assert_array_equal(each.position.cov, expected.position.cov)
