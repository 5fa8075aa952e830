"""map.tif, read back with GDAL and placed on the Earth by geodesics."""

import warnings

import numpy as np
import pytest
import rasterio
import rasterio.warp
from numpy.testing import assert_allclose

import online_wiener as ow
from online_wiener.survey import export
from online_wiener.survey.export import geotiff
from tests.online_wiener.survey.export.maps import cone, formula_map, local

ADRIATIC, FIJI = (45.0, 13.0), (-17.0, 179.9999)


@pytest.mark.parametrize(
    ("origin", "crs"),
    [
        (ADRIATIC, None),
        (ADRIATIC, "EPSG:32633"),
        (ADRIATIC, "EPSG:32633+5773"),  # with heights
        (ADRIATIC, "+proj=utm +zone=33 +datum=WGS84"),
        (ADRIATIC, "EPSG:3857"),
        (ADRIATIC, "EPSG:4326"),
        (ADRIATIC, "EPSG:3035"),  # northing first
        ((40.7, -73.9), "EPSG:2263"),  # US survey feet
        ((-26.0, 29.1), "EPSG:2053"),  # westing and southing
        ((-78.0, 45.0), "EPSG:3031"),  # turned by 45°
        (FIJI, "EPSG:4326"),
        (FIJI, "EPSG:3460"),
    ],
)
def test_each_cell_holds_the_map_at_its_centre(tmp_path, monkeypatch, origin, crs):
    monkeypatch.setattr(geotiff, "CELLS_AT_ONCE", 30_000)
    field_map = formula_map(origin)
    with warnings.catch_warnings(action="error", category=UserWarning):
        export.require_geotiff(list(origin), crs)
    export.write_geotiff(tmp_path / "map.tif", field_map, crs)
    assert [path.name for path in tmp_path.iterdir()] == ["map.tif"]
    with rasterio.open(tmp_path / "map.tif") as image:
        mean, std = image.read().reshape(2, -1)
        place, (rows, columns) = image.transform, np.indices(image.shape).reshape(2, -1)
        assert place.b == place.d == 0.0 and place.e < 0.0 < place.a
        if crs and crs[5:].isdigit():
            assert image.crs.to_epsg() == int(crs[5:])
        x, y = place.c + (columns + 0.5) * place.a, place.f + (rows + 0.5) * place.e
        points = local(origin, *np.array(rasterio.warp.transform(image.crs, "EPSG:4326", x, y)))
    known = np.isfinite(mean)
    assert_allclose(mean[known], cone(points[known]), atol=1e-3)
    assert_allclose(std[known], field_map.query(points[known])[1], atol=1e-5)
    assert known[cone(points) < 7.0].all() and not known[cone(points) > 7.5].any()
    assert np.isnan(std[~known]).all()
    cell = np.sqrt(np.pi * 70.0**2 / (cone(points) < 7.0).sum())
    assert cell == pytest.approx(field_map.resolution, rel=0.06)


def test_the_bands_name_their_quantity_and_unit(tmp_path):
    field_map = formula_map(ADRIATIC, value_name="Temp", value_units="°C")
    export.write_geotiff(tmp_path / "map.tif", field_map)
    with rasterio.open(tmp_path / "map.tif") as image:
        assert (image.descriptions, image.units) == (("mean", "std"), ("°C", "°C"))
        assert [(image.tags(band)["long_name"], image.tags(band)["units"]) for band in (1, 2)] == [
            ("Temp", "degree_Celsius"),
            ("standard deviation of Temp", "K"),
        ]
        assert image.bounds == pytest.approx((-100.0, -90.0, 140.0, 110.0))
        assert np.isnan(image.nodata)


@pytest.mark.parametrize(
    ("origin", "crs", "words"),
    [
        (None, None, "needs latitude"),
        ([95.0, 0.0], None, "origin"),
        (ADRIATIC, "EPSG:1", "no known CRS"),
        (ADRIATIC, "EPSG:32733", r"4,985 km from the survey.*EPSG:32633 suits"),
        (FIJI, "EPSG:2263", "km from the survey.*EPSG:32760 suits"),
        (ADRIATIC, "+proj=ortho +lat_0=-45 +lon_0=-167 +datum=WGS84", "cannot hold the survey"),
        (ADRIATIC, "IAU_2015:49900", "cannot be reached"),
    ],
)
def test_a_useless_crs_is_refused_beforehand(origin, crs, words):
    with pytest.raises(ow.InputError, match=words):
        export.require_geotiff(origin, crs)


@pytest.mark.parametrize(
    ("crs", "words"),
    [("EPSG:32632", "79 km from the survey"), ("+proj=utm +zone=33 +ellps=intl", "No shift")],
)
def test_a_doubtful_crs_is_warned_of(crs, words):
    with pytest.warns(UserWarning, match=words):
        export.require_geotiff(ADRIATIC, crs)


@pytest.mark.parametrize(("origin", "crs"), [(FIJI, "EPSG:3857"), ((89.9995, 0.0), "EPSG:4326")])
def test_a_survey_that_the_crs_tears_is_refused(tmp_path, origin, crs):
    with pytest.raises(ow.InputError, match="cannot hold the survey in one piece"):
        export.write_geotiff(tmp_path / "map.tif", formula_map(origin), crs)
    assert not list(tmp_path.iterdir())
