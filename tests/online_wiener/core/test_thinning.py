import numpy as np
import pytest
from scipy.spatial import KDTree

from online_wiener.core.thinning import EvenRows, Trail


def test_a_long_trail_keeps_its_corners_and_its_legs():
    corners = [(x, y) for k, x in enumerate(range(0, 4000, 40)) for y in (0, 300)[:: (-1) ** k]]
    way = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    places = np.transpose(
        [np.interp(np.arange(0, way[-1], 4), way, c) for c in np.array(corners).T]
    )
    places += np.random.default_rng(0).normal(0, 0.1, places.shape)
    trail = Trail(3000, leg_gap=60.0)
    for stamp, place in enumerate(places.tolist()):
        trail.add(stamp + 100 * (stamp > 1000), place)
    line = trail.line()
    (gap,) = np.flatnonzero(np.isnan(line[:, 0]))
    assert len(line) <= 3000 < len(places) / 2
    assert line[[gap - 1, gap + 1]].tolist() == places[1000:1002].tolist()
    assert KDTree(np.delete(line, gap, axis=0)).query(corners[:-1])[0].max() < 1.0


@pytest.mark.parametrize("per_leg", [1, 2, 3, 1000])
def test_a_vehicle_at_rest_or_with_countless_legs_keeps_its_newest_position(per_leg):
    trail = Trail(30, leg_gap=5.0)
    for k in range(500):
        trail.add(k + 10 * (k // per_leg), (float(k // per_leg), 7.0))
    assert len(trail.line()) <= 30
    assert trail.line()[-1].tolist() == [499 // per_leg, 7.0]


def test_rows_stay_evenly_spread_whatever_the_blocks():
    kept = EvenRows(np.empty(0, int), 100)
    for block in np.split(np.arange(10_000), [1, 7, 7, 450, 9000]):
        kept.add(block)
    assert kept.rows.tolist() == list(range(0, 10_000, 128))
