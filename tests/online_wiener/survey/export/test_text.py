"""A user's names stay text in every file and picture."""

import json
import warnings

import numpy as np
import pytest
import rasterio
import xarray

from online_wiener.survey import export, picture
from online_wiener.survey.drawing import lettering
from tests.online_wiener.survey.export.maps import cone, formula_map

NAME, UNIT = 'a\0b\x1b[2J\udcff\n"<水深>&' + "x" * 5000, "$_$\0"
SHOWN = 'a?b?[2J? "<水深>&' + "x" * 5000


@pytest.fixture
def field_map():
    with warnings.catch_warnings(action="error", category=UserWarning):  # of glyphs or of layout
        yield formula_map((45.0, 13.0), value_name=NAME, value_units=UNIT)


def test_every_file_holds_the_names(tmp_path, field_map):
    export.write_map(tmp_path, field_map)
    export.write_geotiff(tmp_path / "map.tif", field_map)
    with xarray.open_dataset(tmp_path / "map.nc") as grid:
        assert grid.attrs["title"] == f"Map of {SHOWN}"
        in_netcdf = grid["mean"].attrs
    with rasterio.open(tmp_path / "map.tif") as image:
        in_geotiff = image.tags(1)
    for found in (in_netcdf, in_geotiff):
        assert (found["long_name"], found["units_as_given"]) == (SHOWN, "$_$?")
    features = json.loads((tmp_path / "contours.geojson").read_bytes())["features"]
    assert features[0]["properties"] == {"level": 0.5, "quantity": SHOWN, "unit": "$_$?"}


def test_the_comparisons_are_drawn_at_their_usual_size(tmp_path, field_map):
    true, tracks = field_map.grid(20, 20).mean, {"track": np.zeros((2, 2))}
    picture.draw_comparison(tmp_path / "live.png", field_map, lambda p: cone(p) + 0.1, tracks)
    picture.draw_contest(tmp_path / "demo.png", field_map.settings, true, {"a": true + 1}, tracks)
    for name in ("live.png", "demo.png"):
        assert np.frombuffer((tmp_path / name).read_bytes()[16:24], ">u4").max() < 2000  # pixels


@pytest.mark.parametrize(
    ("text", "shown"), [(r"$\alpha$ µS/cm", r"$\alpha$ µS/cm"), ("a\tb\x07", "a b?"), ("ℊ", "ℊ")]
)
def test_a_label_shows_what_was_written(text, shown):
    """The last is not in the usual font, but in another that comes with matplotlib."""
    runs = lettering(text)
    assert "".join(run for _, run in runs) == shown
    assert [font.endswith("DejaVuSans.ttf") for font, _ in runs] == [text != "ℊ"]
