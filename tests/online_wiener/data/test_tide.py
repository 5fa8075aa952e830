from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online_wiener.core.errors import InputError
from online_wiener.data.corrections import Corrections
from online_wiener.data.tide import tide_of

START = datetime(2025, 3, 14, 20, tzinfo=UTC).timestamp()
TIMES = START + 360.0 * np.arange(100)
BETWEEN = TIMES[:-1] + 111.0
PERIOD = 12.42 * 3600


def level(times):
    return 0.4 + 1.5 * np.cos(2 * np.pi * (times - START) / PERIOD)


def rows(layout, scale=1.0, hours=0.0, times=TIMES):
    """In `layout`, t is the time, s its seconds and x the level."""
    stamps = (datetime.fromtimestamp(time + 3600 * hours, UTC) for time in times)
    lines = (
        layout.format(t=t, s=s, x=scale * level(s)) for t, s in zip(stamps, times, strict=True)
    )
    return "\n".join(lines) + "\n"


def read(folder, content, **layout):
    (path := folder / "tide").write_bytes(content if type(content) is bytes else content.encode())
    return tide_of(Corrections(tide=path, tide_format=layout))


PLAIN = "time,level\n" + rows("{t:%FT%TZ},{x:.3f}")
FORMS = {
    "plain": (PLAIN, {}),
    "newest first": ("time,level\n" + rows("{s},{x:.3f}", times=TIMES[::-1]), {}),
    "a gauge": (
        "Date Time, Water Level, Sigma, O or I (for verified), F, R, L, Quality\n"
        + rows("{t:%F %H:%M},{x:.3f},0.003,0,0,0,0,v"),
        {},
    ),
    "no header": ("--------\n" + rows("{t:%Y/%m/%d %H:%M} {x:.3f}"), {}),
    "feet above a datum": (
        "Date,Time,Height (ft MLLW)\n" + rows("{t:%m/%d/%Y,%I:%M %p},{x:.3f}", 1 / 0.3048),
        {},
    ),
    "a zone": ("time,tide\n" + rows("{t:%FT%T}+02:00,{x:.3f}", hours=2), {}),
    "local time": (
        "Datum;Uhrzeit;Pegel [cm]\n" + rows("{t:%d.%m.%Y;%H:%M};{x:.1f}", 100, 1),
        {"utc_offset": 1},
    ),
    "a spreadsheet": (
        "Date,level\n" + "".join(f"{25569 + s / 86400:.8f},{level(s):.3f}\n" for s in TIMES),
        {},
    ),
    "named": ("time,a,b\n" + rows("{s},7,{x:.1f}", 1000), {"value": "b", "units": {"b": "mm"}}),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_a_tide_file_as_it_is_published(tmp_path, form):
    tide = read(tmp_path, FORMS[form][0], **FORMS[form][1])
    np.testing.assert_allclose(list(map(tide, BETWEEN)), level(BETWEEN), atol=0.002)
    assert np.isnan([tide(TIMES[0] - 1), tide(TIMES[-1] + 1)]).all()


def test_high_and_low_waters_are_joined_by_a_curve(tmp_path):
    tide = read(
        tmp_path, "time,level\n" + rows("{s},{x:.3f}", times=START + PERIOD / 2 * np.arange(-2, 5))
    )
    np.testing.assert_allclose(list(map(tide, BETWEEN)), level(BETWEEN), atol=0.04)


def test_a_code_is_passed_over_and_a_long_gap_has_no_level(tmp_path):
    lines = PLAIN.splitlines(keepends=True)
    lines[10] = lines[10].split(",")[0] + ",-99.0\n"
    tide = read(tmp_path, "".join(lines[:50] + lines[70:]))
    assert tide(TIMES[9]) == pytest.approx(level(TIMES[9]), abs=0.002)
    assert np.isnan(tide(TIMES[55]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,level\n" + rows("{s},{x:.0f}", 100), "no tide"),
        ("time,predicted,verified\n" + rows("{s},{x:.2f},{x:.3f}"), '"predicted", "verified"'),
        ("time,level\n0,1.5\n", "two rows"),
        ("station,level\n" + rows("7,{x:.2f}"), "no time"),
    ],
)
def test_what_is_no_tide_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@settings(max_examples=100)
@given(
    st.sampled_from(list(FORMS.values())),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.binary(max_size=6)), max_size=6),
)
def test_a_damaged_file_gives_a_likely_level_or_a_message(tmp_path_factory, form, edits):
    data, folder = bytearray(form[0][:600].encode()), tmp_path_factory.mktemp("tide")
    for share, length, replacement in edits:
        at = int(share**2 * len(data))
        data[at : at + length] = replacement
    try:
        tide = read(folder, bytes(data), **form[1])
    except InputError as error:
        assert str(folder) in str(error)
    else:
        assert np.nanmax(tide.levels) - np.nanmin(tide.levels) <= 20.0
