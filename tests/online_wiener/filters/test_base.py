"""What every recursive estimator promises."""

import numpy as np
import pytest

import online_wiener as ow
from tests.online_wiener.filters.small_models import run, small_model, small_start

pytestmark = pytest.mark.parametrize("name", ["Schur", "Streaming", "Tracking"])

BAD_CALLS = [
    ("u", lambda e: e.predict([1.0])),
    ("u", lambda e: e.predict(np.array([1.0, np.nan]))),
    ("u", lambda e: e.predict(np.array([1.0, 1e200]))),
    ("u", lambda e: e.predict("north")),
    ("duration", lambda e: e.predict([1, 2], duration=-1.0)),
    ("duration", lambda e: e.predict([1, 2], duration=float("nan"))),
    ("Q", lambda e: e.predict([1, 2], Q=[[1, 2], [0, 1]])),
    ("Q", lambda e: e.predict([1, 2], Q=[[1, 2], [2, 1]])),
    ("y", lambda e: e.update(float("inf"))),
    ("y", lambda e: e.update(1e300)),
    ("y", lambda e: e.update([1.0, 2.0])),
    ("y", lambda e: e.update(None)),
    ("variance", lambda e: e.update(1.0, variance=0.0)),
    ("position", lambda e: e.fix([0.0, 0.0])),
    ("start", lambda e: e.new_trajectory(ow.Moments([0.0], [[1.0]]))),
    ("steps", lambda e: e.outlook(0)),
    ("duration", lambda e: e.outlook(3, duration=-1.0)),
    ("points", lambda e: e.field([[1.0, 2.0, 3.0]])),
]


def build(name, sines=True):
    rng = np.random.default_rng(0)
    return getattr(ow, f"{name}Estimator")(small_model(rng, sines=sines), small_start(rng))


def drive(estimator, seed):
    rng = np.random.default_rng(seed)
    run(estimator, rng.normal(size=(9, 2)), rng.normal(size=10))
    estimator.fix(small_start(rng))
    estimator.predict(rng.normal(size=2))
    return estimator


def assert_identical(first, second):
    assert np.array_equal(first.posterior.mean, second.posterior.mean)
    assert np.array_equal(first.posterior.cov, second.posterior.cov)


def test_bad_input_is_named_and_leaves_the_estimator_as_it_was(name):
    estimator = drive(build(name), 1)
    for argument, call in BAD_CALLS:
        with pytest.raises(ow.InputError, match=rf"^{argument} "):
            call(estimator)
    assert_identical(drive(estimator, 2), drive(drive(build(name), 1), 2))


@pytest.mark.parametrize("sines", [True, False])
def test_a_snapshot_resumes_bit_for_bit_and_reading_changes_nothing(name, sines):
    read, restored = drive(build(name, sines), 1), build(name, sines)
    assert read.expected_error == pytest.approx(np.trace(read.posterior.cov))
    restored.restore(read.snapshot())
    untouched = drive(drive(build(name, sines), 1), 2)
    assert_identical(drive(read, 2), untouched)
    assert_identical(drive(restored, 2), untouched)


def test_channels_are_each_learned_on_their_own(name):
    rng = np.random.default_rng(1)
    inputs, y = rng.normal(size=(10, 2)), rng.normal(size=(11, 2)).tolist()
    y[4][1] = None
    both = ow.MultiChannelEstimator([build(name), build(name, sines=False)])
    with pytest.raises(ow.InputError, match=r"y\[1\]"):
        both.update([1.0, np.nan])
    run(both, inputs, y)
    alone = [run(build(name, not i), inputs, [row[i] for row in y]) for i in range(2)]
    for channel, single in zip(both.channels, alone, strict=True):
        assert_identical(channel, single)
    assert both.expected_error == sum(single.expected_error for single in alone)
    assert both.field(np.zeros((5, 2)))[1].shape == (5, 2)
