"""A refined map as a file, in exports, and merged."""

from dataclasses import replace

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from online_wiener.data.geography import LocalFrame
from online_wiener.survey.export import write_netcdf
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.vehicles import CRAFTS, Body, steer
from tests.online_wiener.survey.ground import refined, scattered, scored, seabed, surveyed

LANES, EAST, ORIGIN = terrain.lanes(320), np.array([360.0, 0.0]), (45.0, 13.0)
POINTS = scattered(320)


@pytest.fixture(scope="module")
def west():
    return refined(surveyed(LANES).events(), origin=ORIGIN).field_map


def test_it_is_saved_whole(west, tmp_path):
    west.save(tmp_path / "map.npz")
    loaded = ow.FieldMap.load(tmp_path)
    assert_array_equal(loaded.query(POINTS), west.query(POINTS))
    assert_array_equal(loaded.detail.soundings.value, west.detail.soundings.value)


@pytest.mark.parametrize("name", ["resolutions", "layer0.tiles", "layer0.std", "soundings.leg"])
@pytest.mark.parametrize(
    "harm", [lambda a: a[:0], lambda a: a * np.nan, None], ids=["empty", "nan", "missing"]
)
def test_damaged_detail_is_refused(west, tmp_path, name, harm):
    west.save(path := tmp_path / "map.npz")
    with np.load(path) as archive:
        arrays = dict(archive)
    array = arrays.pop(name)
    np.savez(path, **arrays, **({name: harm(array)} if harm else {}))
    with pytest.raises(ow.InputError, match="damaged"):
        ow.FieldMap.load(path)


def test_a_grid_has_the_resolution_of_the_detail_in_any_region(west, tmp_path):
    wide = west.settings.replace(region=(0, 4000, 0, 2000))
    field_map = ow.smooth_survey(wide, surveyed(LANES).events()).field_map
    write_netcdf(tmp_path / "map.nc", field_map)
    with xarray.open_dataset(tmp_path / "map.nc") as grid:
        assert np.diff(grid["x"]) == pytest.approx(field_map.detail.resolution, rel=0.01)
        mean, covered = grid["mean"].interp(x=POINTS[0, 0], y=POINTS[0, 1]), grid["surveyed"]
        assert float(mean) == pytest.approx(west.query(POINTS[0])[0], abs=0.3)
        assert covered.sel(x=slice(0, 320), y=slice(20, 300)).all()
        assert not covered.sel(x=slice(400, None)).any()
        assert np.isfinite(grid["std"]).all()


def test_maps_of_different_regions_and_origins_merge(west):
    log = surveyed(LANES + EAST)
    origin = tuple(map(float, LocalFrame(ORIGIN).to_geographic(*EAST)))
    east = refined(replace(log, fixes=log.fixes - EAST).events(), origin=origin).field_map
    merged = ow.merge_maps([west, east])
    apart = np.concatenate([west.query(POINTS)[0], east.query(POINTS)[0]])
    both = np.vstack([POINTS, POINTS + EAST])
    error, held = scored(merged, both)
    assert error <= 1.05 * np.sqrt(np.mean(np.square(apart - seabed(both))))
    assert held >= 0.9
    assert scored(replace(merged, detail=None), both)[1] >= 0.9
    assert merged.missions == west.missions + east.missions
    with pytest.raises(ow.InputError, match="same mission"):
        ow.merge_maps([merged, east])
    nowhere = replace(east, settings=east.settings.replace(origin=None))
    with pytest.raises(ow.InputError, match="Only one of a and b has an origin"):
        ow.merge_maps([west, nowhere], ["a", "b"])


def test_a_merge_and_a_prior_equal_one_run_over_both_missions(west):
    first, second = (list(surveyed(t).events()) for t in (LANES, LANES[:, ::-1]))
    whole = ow.smooth_survey(west.settings, [*first, ow.NewLeg(0), *second]).field_map
    merged = ow.merge_maps([west, ow.smooth_survey(west.settings, second).field_map])
    continued = ow.smooth_survey(west.settings, second, west).field_map
    error = scored(whole, POINTS)[0]
    assert error < 0.8 * scored(west, POINTS)[0]
    assert_allclose([scored(m, POINTS)[0] for m in (merged, continued)], error, rtol=0.05)


def test_it_needs_no_fourier_posterior(monkeypatch, tmp_path):
    def refuse(*args):
        raise AssertionError("a posterior was computed")

    monkeypatch.setattr("online_wiener.survey.field_map.conditioned", refuse)
    first, second, third = (list(surveyed(LANES + k, seed=k).events()) for k in (0, 13, 27))
    refined(first).field_map.save(tmp_path / "map.npz")
    prior = ow.FieldMap.load(tmp_path)
    later = [ow.smooth_survey(prior.settings, each, prior).field_map for each in (second, third)]
    (merged := ow.merge_maps(later)).save(tmp_path / "map.npz")
    assert scored(ow.FieldMap.load(tmp_path), POINTS)[0] < 0.6 * scored(prior, POINTS)[0]
    assert merged.detail.soundings.count.sum() == 3 * len(LANES)

    monkeypatch.undo()
    assert_allclose(ow.FieldMap.load(tmp_path).prior.mean, prior.posterior.mean)
    assert np.trace(merged.posterior.cov) < np.trace(merged.prior.cov)


def test_a_map_with_no_detail_still_counts_in_a_merge_and_as_a_prior(west):
    settings = west.settings.replace(region=(-20, 700, -20, 340), size=201, relief=None)
    mapper, events = ow.Mapper(settings), list(surveyed(LANES).events())
    assert not any(map(mapper.handle, surveyed(LANES + EAST).events()))
    coarse, fine = mapper.field_map(), ow.smooth_survey(settings, events).field_map
    for both in (
        ow.merge_maps([coarse, fine]),
        ow.smooth_survey(settings, events, coarse).field_map,
    ):
        assert scored(both, POINTS)[0] < 1.1 * scored(fine, POINTS)[0]
        assert scored(both, POINTS + EAST)[0] < 1.2 * scored(coarse, POINTS + EAST)[0]


@pytest.mark.parametrize(("seed", "share"), [(1, 0.65), (3, 0.9), (4, 1.0)])
def test_the_first_lines_of_a_survey_carry_no_slope_on_across_the_lake(seed, share):
    corners = [45 + 35j, 32 + 235j, 152 + 235j, 140 + 60j, 355 + 60j]
    body = Body(CRAFTS["boat"], lake := terrain.lake(seed), seed, 1.0, corners[0], corners[0])
    steps = list(steer(body, corners[1:], np.random.default_rng(seed)))
    settings = ow.Settings(region=terrain.LAKE, size=21, sensor_noise=0.1, fix_noise=1.5)
    points = np.random.default_rng(0).uniform(0.0, terrain.LAKE[1::2], (500, 2))
    events = [event for step in steps[: round(share * len(steps))] for event in step]
    mean, std, _ = ow.smooth_survey(settings, events).field_map.query(points)
    assert np.sqrt(np.mean(np.square(mean - lake(points)))) < 1.5 * lake(points).std()
    assert 0.0 < mean.min() < mean.max() < 45.0  # the lake is 7 to 38 m deep
    assert std.max() < 31.0
