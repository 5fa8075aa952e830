import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

import online_wiener as ow
from online_wiener.data.mission import Fate
from online_wiener.sensors.screening import running_median, screen
from tests.online_wiener.survey.missions import columns_of

SAMPLES = np.arange(2000)


def screened(values, x=SAMPLES):
    rows = zip(SAMPLES.tolist(), x.tolist(), values.tolist(), strict=True)
    return screen(columns_of(e for t, at, v in rows for e in (ow.Fix(t, at, 0), ow.Sample(t, v))))


def seabed(noise=0.05):
    return 10.0 + np.sin(SAMPLES / 50) + np.random.default_rng(0).normal(0, noise, 2000)


def test_faults_are_named_and_runs_are_told_from_a_cliff():
    values = seabed()
    values[1200:] += 6.0
    values[100], values[700:900], values[1500:1530] = 40.0, 0.0, values[1499]
    values[500:540] *= 2.0
    values[1800:1803] -= 4.0
    fate, run = screened(values)
    found = {kind: np.flatnonzero(fate == kind).tolist() for kind in set(fate) - {Fate.USED}}
    assert found == {
        Fate.SPIKE: [100],
        Fate.DROPOUT: [*range(700, 900)],
        Fate.STUCK: [*range(1500, 1530)],
    }
    assert np.flatnonzero(run).tolist() == [*range(500, 540), 1800, 1801, 1802]
    assert len(set(run[500:540])) == 1


@pytest.mark.parametrize("at", [710, 800, 985])
def test_a_short_run_does_not_hide_a_long_one_around_it(at):
    values = 20.0 + 5 * np.sin(SAMPLES / 90) + np.random.default_rng(0).normal(0, 0.1, 2000)
    values[700:1000] *= 2.0
    values[at : at + 8] *= 0.4
    assert np.flatnonzero(~screened(values).is_plain).tolist() == [*range(700, 1000)]


@pytest.mark.parametrize("order", [1, -1])
def test_two_echoes_in_a_row_are_both_runs_but_a_cliff_before_one_is_not(order):
    echoes, cliff = seabed(), seabed()
    echoes[500:507], echoes[507:600] = echoes[500:507] - 5.0, echoes[507:600] - 8.0
    cliff[500:], cliff[507:600] = cliff[500:] - 5.0, cliff[507:600] - 8.0
    for values, first in ((echoes, 500), (cliff, 507)):
        run = screened(values[::order]).run[::order]
        assert np.flatnonzero(run).tolist() == [*range(first, 600)]


def test_a_change_across_a_gap_between_lines_is_no_jump():
    values, is_beyond = seabed(), (SAMPLES >= 900) & (SAMPLES < 1000)
    values[is_beyond] -= 5.0
    assert_array_equal(screened(values).run > 0, is_beyond)
    assert screened(values, SAMPLES + 60 * (SAMPLES >= 900) + 60 * (SAMPLES >= 1000)).is_plain.all()


@pytest.mark.parametrize("shape", [(40,), (40, 2), (20_000,)])
def test_the_running_median(shape):
    values = np.random.default_rng(0).normal(size=shape)
    assert_array_equal(running_median(values, 5), median_filter(values, 5, mode="mirror", axes=0))
