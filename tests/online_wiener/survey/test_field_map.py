import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from online_wiener.survey.simulated.square import simulate
from tests.online_wiener.survey.missions import FIELD, SETTINGS, mapped, mission


@pytest.fixture(scope="module")
def field_map():
    return mapped(mission(0).events(), relief=0.2).field_map()


def test_a_query_counts_relief_and_noise_and_has_no_data_outside(field_map):
    points = np.array([[10.0, 20.0], [100.0, 0.0], [100.1, 50.0]])
    mean, std, sample_std = field_map.query(points)
    phi = field_map.basis(points[:2])
    assert_allclose(mean[:2], phi @ field_map.posterior.mean)
    assert_allclose(std[:2] ** 2, np.diag(phi @ field_map.posterior.cov @ phi.T) + 0.2**2)
    assert_allclose(sample_std[:2] ** 2, std[:2] ** 2 + 0.1**2)
    assert np.isnan([mean[2], std[2], sample_std[2]]).all()
    assert field_map.query(points[0])[0] == pytest.approx(mean[0])


def test_a_grid_is_the_query_at_the_centres_of_its_cells(field_map):
    grid = field_map.grid(10, 4)
    assert (grid.x[0], grid.y[-1]) == (5.0, 87.5)
    expected = field_map.query(np.stack(np.meshgrid(grid.x, grid.y), axis=-1))
    assert_allclose(grid.mean, expected[0], atol=1e-10)
    assert_allclose(grid.std, expected[1], atol=1e-10)


def test_the_ground_between_lanes_is_surveyed_and_the_rest_is_not():
    lanes = [(10, 10), (90, 10), (90, 25), (10, 25), (10, 40), (90, 40)]
    field_map = mapped(simulate(SETTINGS, 0, lanes, FIELD).events()).field_map()
    surveyed = field_map.grid(100, 100).surveyed
    assert surveyed[12:38, 25:75].all()
    assert not surveyed[50:].any()
    assert field_map.is_surveyed([(50, 18), (50, 70), (-5, 10)]).tolist() == [True, False, False]
    assert field_map.is_surveyed((50, 18))


@pytest.mark.parametrize("method", [ow.FieldMap.query, ow.FieldMap.is_surveyed])
@pytest.mark.parametrize("points", [[1.0, 2.0, 3.0], [[np.nan, 0.0]], "1,2"])
def test_bad_points_are_refused(field_map, method, points):
    with pytest.raises(ow.InputError, match="points"):
        method(field_map, points)


def test_a_saved_map_loads_whole(field_map, tmp_path):
    field_map.save(tmp_path / "map.npz")
    loaded = ow.FieldMap.load(tmp_path)
    assert (loaded.settings, loaded.missions) == (field_map.settings, field_map.missions)
    assert_array_equal(loaded.query([[30, 30]]), field_map.query([[30, 30]]))
    assert_array_equal(loaded.visited, field_map.visited)
    assert [path.name for path in tmp_path.iterdir()] == ["map.npz"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 4}, "Upgrade"),
        ({"format": "other"}, "not an online-wiener map"),
        ({"cov": np.eye(3)}, "damaged: cov must have shape"),
        ({"settings": "{"}, "damaged"),
        ({"mean": np.array([print], dtype=object)}, "damaged"),
    ],
)
def test_a_wrong_file_is_refused(field_map, tmp_path, changes, words):
    field_map.save(path := tmp_path / "map.npz")
    with np.load(path) as archive:
        arrays = dict(archive) | changes
    np.savez(path, **arrays)
    with pytest.raises(ow.InputError, match=words):
        ow.FieldMap.load(path)


def test_a_cut_file_is_refused(field_map, tmp_path):
    field_map.save(path := tmp_path / "map.npz")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ow.InputError, match="damaged"):
        ow.FieldMap.load(path)
