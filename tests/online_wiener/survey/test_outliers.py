"""Real ground stays in the map, false echoes stay out, and the band reaches what is in doubt."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import online_wiener as ow
from benchmarks import scenes
from benchmarks.accuracy.jobs import replayed, score
from online_wiener.survey.simulated import terrain
from replay.run import replay_logs
from tests.online_wiener.survey.ground import refined, seabed

LANES = terrain.lanes(400, tie=10**5)
ACROSS = np.c_[np.arange(100.0, 300.0, 2.0), np.full(100, 200.0)]
TOP = np.array([200.0, 200.0])


def calm(points):
    return 0.05 * seabed(points) + 10.0


def wrecked(points):
    return calm(points) - 3.0 * (np.abs(points - TOP).max(axis=-1) < 12)


def events_of(track, field, seed=0):
    return [ow.NewLeg(0.0), *terrain.survey(track, 1, np.random.default_rng(seed), field).events()]


@pytest.fixture(scope="module")
def seen_once():
    return refined(events_of(LANES, wrecked))


def test_what_one_line_saw_is_doubtful_and_the_band_reaches_it(seen_once, tmp_path):
    count = int((wrecked(LANES) != calm(LANES)).sum())
    assert seen_once.summary["skipped"] == {"doubtful": count}
    assert_allclose(
        seen_once.ledger["position"][seen_once.ledger["rejected"] != ""].mean(0), TOP, atol=2
    )
    (warning,) = seen_once.summary["warnings"]
    assert f"{count} samples stand out" in warning
    assert "x = 200 m, y = 190 to 210 m" in warning
    seen_once.field_map.save(tmp_path / "map.npz")
    places = TOP + np.array([[0, 0], [11, 0], [-11, 10], [0, 80]])
    mean, std, _ = ow.FieldMap.load(tmp_path).query(places)
    assert_allclose(mean, calm(places), atol=0.3)
    assert (1.96 * std[:3] > mean[:3] - wrecked(places[:3])).all()
    assert std[3] < 0.15


@pytest.mark.parametrize("way", ["in one run", "as a prior", "by a merge"])
@pytest.mark.parametrize("truth", [wrecked, calm])
@pytest.mark.end_to_end
def test_a_line_across_decides(seen_once, way, truth):
    first, across = seen_once.field_map, events_of(ACROSS, truth, 1)
    if way == "in one run":
        found = ow.smooth_survey(first.settings, events_of(LANES, wrecked) + across).field_map
    elif way == "as a prior":
        found = ow.smooth_survey(first.settings, across, first).field_map
    else:
        found = ow.merge_maps([first, ow.smooth_survey(first.settings, across).field_map])
    assert found.query(TOP)[0] == pytest.approx(truth(TOP), abs=0.6)


def test_a_run_is_false_only_where_another_line_contradicts_it():
    log = terrain.survey(LANES, 1, np.random.default_rng(0), calm)
    run = (LANES[:, 0] == 200.0) & (np.abs(LANES[:, 1] - 200.0) < 60)
    log = replace(log, values=np.where(run, 2 * log.values, log.values))
    result = refined([*log.events(), *events_of(ACROSS, calm, 1)])
    reasons, away = result.ledger["rejected"][: len(run)][run], np.abs(LANES[run, 1] - 200.0)
    assert set(reasons[away < 2]) == {"outlier"}
    assert set(reasons[away > 10]) == {"doubtful"}
    assert_allclose(result.field_map.query(LANES[run])[0], calm(LANES[run]), atol=0.5)


def test_a_short_doubt_leaves_the_band_of_the_ground_around_it_alone():
    log = terrain.survey(LANES, 1, np.random.default_rng(0), calm)
    run = (LANES[:, 0] == 200.0) & (np.abs(LANES[:, 1] - 201.0) < 4)
    result = refined(replace(log, values=np.where(run, 2 * log.values, log.values)).events())
    assert result.summary["skipped"] == {"doubtful": 4}
    assert (1.96 * result.field_map.query(LANES[run])[1] > log.values[run]).all()
    assert result.field_map.query(TOP + np.array([[25, 0], [0, 25], [0, -25]]))[1].max() < 0.15


def test_the_robust_loss_gives_up_an_echo_that_creeps_away():
    track = np.vstack([LANES, LANES[::-1] + 0.5, LANES - 0.5])
    log = terrain.survey(track, 1, np.random.default_rng(0), calm)
    bump = 3.0 * np.exp(-0.5 * np.square((np.arange(len(track)) - 1200) / 5))
    result = refined(replace(log, values=log.values + bump).events())
    lost = np.flatnonzero(result.ledger["rejected"] != "")
    assert 1200 in lost
    assert np.abs(lost - 1200).max() < 20
    assert result.field_map.query(track[1200])[0] == pytest.approx(calm(track[1200]), abs=0.2)


@pytest.mark.parametrize(
    ("lost", "words"),
    [
        (np.arange(5, len(LANES), 100), None),
        (np.arange(5, len(LANES), 30), "samples are zeros, as from a sensor with no signal"),
        (np.arange(500, 520), "at time 500 to 519 s, x = 80 m, y = "),
    ],
    ids=["a few", "over 2%", "a stretch"],
)
def test_leaving_out_much_gives_a_warning_that_says_where_and_why(seen_once, lost, words):
    log = terrain.survey(LANES, 1, np.random.default_rng(0), calm)
    log.values[lost] = 0.0
    summary = ow.smooth_survey(seen_once.field_map.settings, log.events()).summary
    assert summary["skipped"] == {"outlier": len(lost)}
    assert [words in each for each in summary["warnings"]] == [True] * bool(words)


@pytest.mark.parametrize("side", [50.0, 130.0])
def test_ground_that_is_all_steps_stays_in_the_map(side):
    def terraces(points):
        return calm(points) + 4.0 * (np.floor((points + 17.0) / side).sum(axis=-1) % 2)

    result = refined(events_of(LANES, terraces))
    assert result.summary["samples_used"] > 0.99 * len(LANES)
    assert np.median(np.abs(result.field_map.query(LANES)[0] - terraces(LANES))) < 0.2


@pytest.mark.parametrize("smooth", [True, False])
def test_a_replay_warns_of_what_the_reader_or_the_region_left_out(tmp_path, smooth):
    quality = np.where(np.arange(len(LANES)) % 25, 9, 0)
    table = np.column_stack([np.arange(len(LANES)), LANES, calm(LANES), quality])
    np.savetxt(
        log := tmp_path / "log.csv", table, "%.3f", ",", header="time,x,y,depth,q", comments=""
    )
    given = {"quality": "q", "min_quality": 1, "region": (0, 250, 0, 400), "size": 25}
    refused, outside = sorted(
        (
            w
            for w in replay_logs([log], tmp_path, smooth=smooth, **given).summary["warnings"]
            if "left out" in w
        ),
        key=lambda warning: "outside" in warning,
    )
    assert f'{(quality == 0).sum()} samples were refused as "low quality"' in refused
    assert "lay outside the region" in outside
    assert " to 400 m, y = 0 to 400 m" in outside


def test_a_reservoir_keeps_its_shallow_arm():
    left_out, linear, error, _ = score(scene := scenes.reservoir(11), replayed(scene))
    assert left_out < 0.01
    assert error <= 0.6 * linear


@pytest.mark.end_to_end
def test_the_wrecks_in_a_dredged_berth():
    field_map = replayed(scene := scenes.dredging(11)).field_map
    places = np.array([scenes.WRECKS["A"], scenes.WRECKS["B"]])
    (mean, std, _), top = field_map.query(places), scene.truth(places)
    assert 1.0 < mean[0] - top[0] < 1.96 * std[0]
    assert abs(mean[1] - top[1]) < 0.5


def test_a_swath_is_mapped_as_a_cloud():
    result = replayed(scene := scenes.swath(11, side=160))
    left_out, linear, error, band = score(scene, result)
    assert left_out < 0.01
    assert error < 0.6 * linear
    assert 0.88 < band < 0.995
    assert result.summary["crossovers"]["after"]["count"] < 20


@pytest.mark.parametrize(("lanes", "is_ground"), [(2, False), (3, True)])
def test_a_narrow_trench_needs_three_lanes_since_two_false_echoes_may_meet(lanes, is_ground):
    log = terrain.survey(LANES, 1, np.random.default_rng(0), calm)
    run = np.isin(LANES[:, 0], 160.0 + 40.0 * np.arange(lanes)) & (np.abs(LANES[:, 1] - 201.0) < 4)
    result = refined(replace(log, values=log.values + 3.0 * run).events())
    assert result.summary["skipped"] == ({} if is_ground else {"doubtful": 4 * lanes})
    mean, std, _ = result.field_map.query(LANES[run])
    assert (1.96 * std.min() > 2.5) != is_ground
    assert ((mean - calm(LANES[run])).max() > 1.5) == is_ground
