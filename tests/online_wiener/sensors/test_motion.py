"""A body velocity and a heading give the same world velocity in a log as they do live."""

import numpy as np
import pytest

from online_wiener.sensors.blocks import NOWHERE, blank
from online_wiener.sensors.front.motion import BodyVelocity, from_velocities

TIMEOUT, COUNT = 3.0, 300


@pytest.mark.parametrize("seed", range(3))
def test_the_arrays_follow_the_live_rule(seed):
    rng, rows = np.random.default_rng(seed), blank(COUNT)
    rows["time"] = np.cumsum(rng.choice([0.5, 1.0, 3.0], COUNT))
    moves, faces = rng.random((2, COUNT)) < 0.4
    rows["body"][moves] = rng.normal(size=(moves.sum(), 2)) @ [1, 1j]
    rows["yaw"][faces] = rng.uniform(-np.pi, np.pi, faces.sum())

    live, expected, timed_out = BodyVelocity(TIMEOUT), np.full(COUNT, NOWHERE), []
    for i, (time, body, yaw) in enumerate(rows[["time", "body", "yaw"]].tolist()):
        world = live.face(time, yaw) if faces[i] else None
        world = live.move(time, body) if moves[i] else world
        expected[i] = NOWHERE if world is None else world
        timed_out.append(world is None and time > live.renewed + TIMEOUT)
    newly_lost = np.diff(timed_out, prepend=False) & timed_out

    found = np.concatenate(list(from_velocities(np.array_split(rows, 7), TIMEOUT)))
    assert 20 < np.isfinite(expected).sum() < (moves | faces).sum() and newly_lost.sum() > 10
    np.testing.assert_allclose(found["velocity"], expected, atol=1e-12)
    np.testing.assert_array_equal(found["lost"], newly_lost)
