"""Which of the store's two filters answers a sample."""

import numpy as np

import online_wiener as ow
from nodes.estimator.store import Store
from nodes.messaging.config import MissionConfig
from nodes.messaging.health import Tally
from online_wiener.data.rows import to_row
from online_wiener.survey.navigator import PassNavigator


def test_a_sample_is_answered_by_the_filter_that_steers_before_the_other_has_it(tmp_path):
    given = {"size": 9, "region": [-50, 150, -50, 50]}
    store, answers = Store(MissionConfig(given=given, out=tmp_path), Tally()), []
    store.offer_navigator(navigator := PassNavigator(**given), 0)
    store.advance_replacement(1)
    alone = ow.Mapper(store.mapper.settings)

    def answer():
        answers.append((store.steering is navigator, store.mapper.time, navigator.time))

    events = [ow.Fix(0.0, 0.0, 0.0, 1.0), ow.Velocity(0.0, 1.0, 0.0)]
    for event in events + [ow.Sample(time, 0.01 * time) for time in (10.0, 40.0, 50.0)]:
        store.handle(0, to_row(event), answer if isinstance(event, ow.Sample) else None)
        alone.handle(event)
    store.journal.close()
    assert answers == [(False, 10.0, 0.0), (True, 40.0, 40.0), (True, 40.0, 50.0)]
    assert store.mapper.time == navigator.time == 50.0
    assert np.array_equal(store.mapper.position.mean, alone.position.mean)
