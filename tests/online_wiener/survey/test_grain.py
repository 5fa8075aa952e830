"""A prior that follows the direction and the roughness of the ground."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import online_wiener as ow
from benchmarks import scenes
from benchmarks.accuracy.jobs import replayed, score
from online_wiener.fields import adapting, spline
from online_wiener.fields.grain import Grain
from online_wiener.fields.soundings import Soundings
from online_wiener.model.lattice import TILE, Lattice, Surface, patch_splines, square
from online_wiener.survey.simulated import terrain
from replay.run import replay_logs


def within(scene, *bounds):
    box = shapely.box(*bounds)
    kept = shapely.contains_xy(box, scene.places)
    rows = {name: getattr(scene, name)[kept] for name in ("times", "places", "values")}
    return replace(scene, **rows, area=box)


def scores(scene, monkeypatch):
    """Return the error and the band's share with the grain, and those without it."""
    ours = score(scene, replayed(scene))[2:]
    monkeypatch.setattr(spline, "adapted", lambda plain, noise: (plain, plain.layer(noise)))
    return ours, score(scene, replayed(scene))[2:]


@pytest.mark.parametrize("degrees", [0, 25, 90, 160])
def test_the_grain_of_ridges_runs_along_them(degrees):
    lattice, way = Lattice(1.0, square(3)), np.exp(1j * np.radians(degrees))
    across = ((patch_splines(lattice.tiles, TILE + 2) @ [1, 1j]) / way).imag
    surface = Surface(lattice, np.sin(across / 3).reshape(-1, TILE + 2, TILE + 2))
    costs = np.where(lattice.tiles[:, :1] == 0, 100.0, np.ones((9, TILE**2)))
    grain = Grain.of(surface, costs, 0.0, 3.0 * square(12), 2.0)
    stretches, weights = grain(np.array([[4.0, 18.0], [30.0, 18.0]]))
    assert np.sign(stretches) == pytest.approx([way**2] * 2, abs=0.02)
    assert min(grain.usual_ratio, *np.exp(abs(stretches))) > 10
    assert weights[0] < 0.1 * weights[1]


@pytest.mark.end_to_end
def test_a_trenchs_wall_is_carried_between_the_lines_across_it(monkeypatch):
    scene = within(scenes.dredging(11), 10, 0, 135, 55).turned(60)
    (error, held), (plain, _) = scores(scene, monkeypatch)
    assert error < 0.75 * plain
    assert held > 0.88


def test_a_wall_between_two_lanes_errs_all_one_way_and_the_volume_says_so():
    scene = within(scenes.dredging(12), 10, 0, 135, 70).turned(41)
    found = ow.measure_volume(replayed(scene).field_map, area=scene.area)
    assert abs(found.volume - scene.volume(0.2)) < 1.96 * found.std < 0.01 * found.volume


def test_soundings_that_the_field_has_placed_get_no_grain():
    scene = within(scenes.dredging(11), 10, 0, 90, 55)
    placed = Soundings.of(scene.places, scene.values, np.zeros(len(scene.times), int))
    grains = [
        spline.fit_splines(each, 1.2, (10, 90, 0, 55), 0.04, 0.0).field.errors.grain
        for each in (placed, replace(placed, hidden=placed.hidden + 1e-6))
    ]
    assert [each is None for each in grains] == [False, True]


@pytest.mark.end_to_end
def test_the_band_holds_between_lanes_that_run_along_ridges(monkeypatch):
    (error, held), (plain, before) = scores(within(scenes.ridges(1), 0, 0, 600, 300), monkeypatch)
    assert error < 1.03 * plain
    assert before < 0.9 <= held


def test_a_grain_that_only_the_first_windows_favour_is_not_taken(monkeypatch, tmp_path):
    terrain.survey(terrain.lanes(1000), 1, np.random.default_rng(6)).write(
        log := tmp_path / "a.csv"
    )
    trials, tried = [], adapting._tried
    monkeypatch.setattr(adapting, "_tried", lambda *a: trials.append(tried(*a)) or trials[-1])
    assert "prior" not in replay_logs([log], tmp_path / "out").summary
    assert trials[0].gain > adapting.LEAST_GAIN
