"""A copy or a pickle of an estimator, or of a Mapper, goes on as the original does."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import online_wiener as ow
from online_wiener.survey.simulated.square import simulate, square_settings
from tests.online_wiener.copying import COPIERS

EACH_COPIER = pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)
SURVEY = simulate(square_settings().replace(size=21, current=0.01, relief=0.05), 0)
MODEL = ow.survey_model(SURVEY.settings)
COSINES = ow.WienerModel(
    MODEL.dynamics,
    ow.FourierBasis(MODEL.basis.frequencies),
    ow.Moments(MODEL.prior.mean[:11], MODEL.prior.cov[:11, :11]),
    0.01,
)
ESTIMATORS = {
    "tracking": lambda: ow.TrackingEstimator(
        MODEL, SURVEY.start, odometry=SURVEY.settings.motion.odometry, gate=5.0
    ),
    "cosines": lambda: ow.TrackingEstimator(COSINES, SURVEY.start),
    "streaming": lambda: ow.StreamingEstimator(MODEL, SURVEY.start),
    "schur": lambda: ow.SchurEstimator(MODEL, SURVEY.start),
}


def calls():
    for t in range(40):
        yield "update", SURVEY.samples[t] + 30.0 * (20 <= t < 32)
        yield "predict", SURVEY.inputs[t]
        if t % 7 == 3:
            yield "new_trajectory" if t == 10 else "fix", ow.Moments(SURVEY.track[t + 1], np.eye(2))


def readings(estimator):
    position = estimator.position
    field = estimator.field([[20.0, 1.0], [40.0, 5.0]])
    return np.concatenate([position.mean, *position.cov, estimator.innovation, *field])


@EACH_COPIER
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_an_estimator_that_is_copied_before_every_call_goes_on_exactly(kind, copier):
    original, twin = ESTIMATORS[kind](), ESTIMATORS[kind]()
    for method, argument in calls():
        left, twin = twin, copier(twin)
        getattr(twin, method)(argument)
        assert_array_equal(readings(left), readings(original))
        getattr(original, method)(argument)
    assert_array_equal(readings(twin), readings(original))
    assert np.linalg.norm(twin.position.mean - SURVEY.start.mean) > 20.0


@EACH_COPIER
@pytest.mark.parametrize("estimator", ["tracking", "streaming", "schur"])
def test_a_mapper_that_is_copied_before_every_event_goes_on_exactly(estimator, copier):
    settings = SURVEY.settings.replace(estimator=estimator, corrections={"offset": (1.0, 0.5)})
    events = [
        *(each for t in range(5) for each in (ow.Fix(t, t, 0.0), ow.Sample(t, 10.0 + t / 10))),
        *list(SURVEY.events())[:60],
    ]
    original, twin = ow.Mapper(settings), ow.Mapper(settings)
    for event in events:
        left, twin = twin, copier(twin)
        twin.handle(event)
        assert left.summary() == original.summary()
        original.handle(event)
    for name, array in original.checkpoint().items():
        assert_array_equal(twin.checkpoint()[name], array)
    assert_array_equal(twin.position.mean, original.position.mean)
    assert twin.samples_used > 30


@EACH_COPIER
def test_moments_stay_read_only(copier):
    moments = copier(ow.Moments([1.0], [[2.0]]))
    assert (moments.mean.flags.writeable, moments.cov.flags.writeable) == (False, False)
