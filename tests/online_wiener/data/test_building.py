"""The columns of a mission, against a `Follower` that takes the same events one at a time."""

from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from online_wiener.data.building import MissionBuilder, blocks_of
from online_wiener.data.follower import Follower
from online_wiener.data.mission import Fate, Mission
from online_wiener.data.motion import Motion
from online_wiener.survey.ledger import reasons_of


class Witness(Follower):
    def __init__(self, start):
        super().__init__(Motion(speed=1.0, start=start), None)
        self.poses, self.fixes, self.samples = [], [], []

    def _move(self, time, duration, variance):
        move = duration * self._reckoning.vx, duration * self._reckoning.vy
        self.poses.append((time, 0, duration, *move, variance))

    def _fix(self, time, x, y, std, first):
        if first:
            self.poses.append((time, 1, 0.0, x, y, 0.0))
        self.fixes.append((len(self.poses) - 1, x, y, np.nan if std is None else std))

    def _sample(self, sample, value):
        self.samples.append((len(self.poses) - 1, value, *(sample.offset or (0, 0))))


def jumble(rng, count=400):
    """Return events in any order of kinds, with repeated times, garbage and steps back."""
    time = 0.0
    for _ in range(count):
        time += rng.choice([0.0, 0.0, 0.5, 1.0, 7.0])
        t, (a, b, c) = time - 3.0 * (rng.random() < 0.03), rng.normal(size=3)
        a = rng.choice([a, np.nan, np.inf, 1e31], p=[0.97, 0.01, 0.01, 0.01])
        kinds = [
            ow.NewLeg(t),
            ow.Fix(t, a, b, c if c > 0 else None),
            ow.Velocity(t, a, b),
            ow.VelocityLost(t, a),
            ow.Sample(t, a),
            ow.Sample(t, a, offset=(b, c)),
        ]
        yield kinds[rng.choice(6, p=[0.03, 0.12, 0.25, 0.15, 0.3, 0.15])]


def built(events, start, cuts=()):
    builder = MissionBuilder(start, None)
    for rows in np.split(np.concatenate(list(blocks_of(events))), cuts):
        builder.add(rows)
    return builder


def assert_same(ours, theirs):
    for part in fields(Mission):
        for column in fields(table := getattr(ours, part.name)):
            other = getattr(theirs, part.name)
            assert_array_equal(getattr(table, column.name), getattr(other, column.name))


@pytest.mark.parametrize("start", [None, (3.0, 4.0)])
@pytest.mark.parametrize("seed", range(8))
def test_events_mean_what_they_mean_to_a_follower(seed, start):
    events, witness = list(jumble(np.random.default_rng(seed))), Witness(start)
    reasons = [(event, witness.handle(event) or "") for event in events]
    builder = built(events, start)
    mission = builder.mission()
    poses, fixes, seen = mission.trajectory, mission.fixes, mission.usable().observations
    columns = [poses.time, poses.first, poses.duration, poses.move, poses.blind]
    assert_allclose(np.column_stack(columns), witness.poses, rtol=1e-12, atol=1e-12)
    assert_array_equal(np.column_stack([fixes.pose, fixes.position, fixes.std]), witness.fixes)
    assert_array_equal(np.column_stack([seen.pose, seen.value, seen.offset]), witness.samples)
    of_samples = [reason for event, reason in reasons if isinstance(event, ow.Sample)]
    assert reasons_of(mission.observations.fate).tolist() == of_samples
    refused = int((mission.observations.fate != Fate.USED).sum())
    assert builder.skipped.total() + refused == witness.skipped.total()


@pytest.mark.parametrize("seed", range(4))
def test_blocks_and_pieces_change_no_bit(seed):
    rng = np.random.default_rng(seed)
    events = list(jumble(rng))
    whole, builder = (
        built(events, None).mission(),
        built(events, None, np.sort(rng.choice(400, 60))),
    )
    assert_same(builder.mission(), whole)
    assert_same(Mission.join([builder.pop(20), builder.pop(31), builder.mission()]), whole)


@pytest.mark.parametrize("event", ["sample", ow.Sample(0.0, 1.0, facing=(1.0,))])
def test_what_is_no_event_is_refused(event):
    with pytest.raises(ow.InputError, match="must be"):
        list(blocks_of([event]))
