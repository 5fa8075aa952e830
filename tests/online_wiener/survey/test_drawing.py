import numpy as np
import pytest
from PIL import Image

import online_wiener as ow
from online_wiener.survey.drawing import PANEL, Panel, _ticks, draw_panels

LOW, HIGH, UNSURVEYED, RED = (0x44, 0x01, 0x54), (0xFD, 0xE7, 0x25), (0xE9,) * 3, (255, 0, 0)


def drawn(tmp_path, panel, region=(100, 300, -50, 50)):
    draw_panels(tmp_path / "a.png", ow.Settings(region=region), [[panel]], {})
    with Image.open(tmp_path / "a.png") as image:
        return np.asarray(image)


def test_cells_and_tracks_are_drawn_where_they_lie_with_north_up(tmp_path):
    values = np.full((100, 200), np.nan)
    values[:20, :20], values[-20:, -20:] = 1.0, 2.0
    track = np.array([[150, 25], [175, 25], [np.nan, np.nan], [225, 25], [250, 25]])
    pixels = drawn(tmp_path, Panel("a", values, tracks=[("red", track)], track_width=4))
    grey = (pixels == UNSURVEYED).all(axis=-1)
    top, left = (np.argmax(grey.sum(axis=axis) > 100) for axis in (1, 0))

    def colour(x, y):
        return tuple(pixels[top + (50 - y) * PANEL // 200, left + (x - 100) * PANEL // 200])

    assert (colour(110, -40), colour(290, 40), colour(110, 40)) == (LOW, HIGH, UNSURVEYED)
    assert [colour(x, 25) for x in (160, 200, 240)] == [RED, UNSURVEYED, RED]


@pytest.mark.parametrize("value", [np.nan, 0.0, -5e4])
@pytest.mark.parametrize("region", [(0, 1, 0, 9), (0, 9, 0, 1), (0, 1e5, 0, 1)])
def test_a_flat_or_empty_map_of_any_shape_keeps_its_margins(tmp_path, value, region):
    panel = Panel("Map", np.full((2, 2), value), "W" * 32, has_contours=True)
    pixels = drawn(tmp_path, panel, region)
    assert (pixels[[0, -1]] == 255).all() and (pixels[:, [0, -1]] == 255).all()


@pytest.mark.parametrize(
    ("limits", "ticks"),
    [
        ((-0.1, 0.3), {"−0.1": 0.0, "0.0": 0.25, "0.1": 0.5, "0.2": 0.75, "0.3": 1.0}),
        ((49_999.0, 50_007.0), {"50000": 0.125, "50002": 0.375, "50004": 0.625, "50006": 0.875}),
        ((0.5e-9, 4.5e-9), {f"{n}e−09": (n - 0.5) / 4 for n in (1, 2, 3, 4)}),
    ],
)
def test_ticks_are_round_numbers_at_their_true_places(limits, ticks):
    assert _ticks(limits, 5) == pytest.approx(ticks)
