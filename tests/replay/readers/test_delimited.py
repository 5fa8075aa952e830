import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online_wiener.core.errors import InputError
from replay.readers.log import Log
from tests.replay import logs
from tests.replay.logs import COUNT, COURSE, LAT, LON, PLAIN, SPEED, TIME, VALUE, VX, VY, X, Y, text

CLEAN = text(PLAIN)
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
UNTIMED = {name: column for name, column in PLAIN.items() if name != "time"}


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return logs.read(path, **options)

    return run


def changed(**cells):
    """The plain log, with some cells of some columns replaced."""
    columns = {name: list(column) for name, column in PLAIN.items()}
    for name, changes in cells.items():
        for row, cell in changes.items():
            columns[name][row] = cell
    return text(columns)


def spelled(degrees, sides, layout):
    parts = ((int(s // 3600), s % 3600 / 60, s % 60) for s in (3600 * np.abs(degrees)).round(5))
    side = sides[int(degrees[0] < 0)]
    return [layout.format(d=d, m=m, whole=int(m), s=s, side=side) for d, m, s in parts]


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "latin-1": ("Müggelsee, 4 °C\n" + CLEAN).encode("latin-1"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": text(PLAIN, ";").replace(".", ","),
    "tabs": text(PLAIN, "\t"),
    "spaces": text(PLAIN, "  "),
    "comments and blanks": "Survey 3\n\n# a, b\n" + HEADER + "\n,,,,,\n# c\n".join(ROWS),
    "upper case": CLEAN.upper(),
    "two files joined": "".join([HEADER, *ROWS[:50], HEADER, *ROWS[50:]]),
    "thousands marks": text(PLAIN | {"time": [f'"{1000 + i:,}"' for i in range(COUNT)]}),
    "spreadsheet days": text(
        {"date": ["45730"] * 60 + ["45731"] * 60, "time": logs.stamps("%T"), **UNTIMED}
    ),
    "epoch ms": text(PLAIN | {"time": [f"{t * 1e3:.0f}" for t in TIME]}),
    "epoch ns": text(PLAIN | {"time": [f"{t:.0f}000000000" for t in TIME]}),
    **{
        layout: text(PLAIN | {"time": logs.stamps(layout)})
        for layout in (
            "%Y-%m-%dT%H:%M:%SZ",
            "%m/%d/%Y %I:%M:%S %p",
            "%d.%m.%Y %H:%M:%S",
            "%d %b %Y %H:%M:%S",
            "%H:%M:%S",
        )
    },
    "date and time": text({"Date": logs.stamps("%d/%m/%y"), "Time": logs.stamps("%T"), **UNTIMED}),
}
NAVIGATED = {
    "velocities": {"vx": VX, "vy": VY},
    "knots": {"Speed (kn)": SPEED * 3600 / 1852, "Heading": np.degrees(COURSE)},
    "body": {"surge": SPEED, "sway": 0 * SPEED, "yaw (rad)": np.pi / 2 - COURSE},
    "reckoned": {"odom_x": X, "odom_y": Y},
    "fixes in feet": {"Easting [ft]": X / 0.3048, "Northing [ft]": Y / 0.3048},
    "degrees": {"lat": LAT, "lon": LON},
    **{
        layout: {"Latitude": spelled(LAT, "NS", layout), "Longitude": spelled(LON, "EW", layout)}
        for layout in (
            "{d}° {m:.7f}' {side}",
            "{side}{d} {whole}' {s:.5f}\"",
            "{d}{m:010.7f}{side}",
        )
    },
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_it_is_saved_reads_as_the_clean_one(read, name):
    log, rows = read(SAVED[name])
    logs.assert_mission(rows)
    assert not log.tally.skipped


@pytest.mark.parametrize("name", NAVIGATED)
def test_navigation_as_it_is_logged(read, name):
    log, rows = read(text({"time": TIME, **NAVIGATED[name], "Depth (ft)": VALUE / 0.3048}))
    logs.assert_mission(rows, 0.01)
    assert (log.settings["value_name"], log.settings["value_units"]) == ("Depth", "m")


def test_options_name_what_a_header_does_not(read):
    body = text({"a": TIME, "b": VALUE, "c": VY, "d": VX, "e": VALUE}).partition("\n")[2]
    with pytest.raises(InputError, match="no header"):
        read(body)
    logs.assert_mission(read(body, columns=("time", "_", "vx", "vy", "value"), frame="ned")[1])


def test_dirty_cells_are_counted_by_reason(read):
    log, rows = read(
        changed(value={3: "NaN", 4: "9999.99", 5: ""}, time={9: "?"}, x={20: 9e4})[:-9]
    )
    assert log.tally.skipped == {
        "sample: not a number": 1,
        "sample: no-reading code": 1,
        "row: no time": 1,
        "fix: far off the track": 1,
        "row: cut last line": 1,
    }
    np.testing.assert_allclose(rows[:, 3], np.delete(VALUE, [3, 4, 5, 9, -1]), atol=1e-8)


def test_zeros_before_the_lock_are_no_position(read):
    locked = np.arange(COUNT) >= 5
    log, rows = read(text({"time": TIME, "lat": LAT * locked, "lon": LON * locked, "value": VALUE}))
    assert log.tally.skipped["fix: 0,0 before lock"] == 5
    np.testing.assert_allclose(rows[:, 1], X[5:] - X[5], atol=0.01)


def test_disorder_is_mended_and_a_duplicate_dropped(read):
    log, rows = read("".join([HEADER, *ROWS[:9], ROWS[10], ROWS[9], ROWS[11], *ROWS[11:]]))
    logs.assert_mission(rows)
    assert log.tally.mended + log.tally.skipped == {"time: out of order": 1, "duplicate": 1}


def test_a_long_gap_starts_a_new_leg(read):
    log, rows = read(text(PLAIN | {"time": TIME + 5000.0 * (np.arange(COUNT) >= 60)}))
    assert log.tally.mended == {"time: long gap, so a new leg": 1}
    np.testing.assert_allclose(rows[:, 1], X, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a" * 200_000, "the limit"),
        (b"PK\x03\x04", "spreadsheet"),
        (text({"time": TIME, "value": VALUE}), "no navigation"),
        (text({"time": TIME, "x": X, "y": Y, "depth": X, "temp": Y}), '"depth", "temp"'),
        (text({"time": TIME, "x (cubits)": X, "y": Y, "value": X}), "no known unit"),
        (text(PLAIN | {"time": TIME - 3600.0 * (np.arange(COUNT) > 60)}), "63: time goes back"),
        (text(PLAIN | {"time": [f"0{1 + i // 60}/02/2025 10:00:{i % 60}" for i in range(COUNT)]}),
         "day_first"),
    ],
)  # fmt: skip
def test_what_cannot_be_read_is_explained(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@settings(max_examples=150)
@given(
    st.sampled_from([CLEAN, SAVED["date and time"], SAVED["decimal commas"], "".join(logs.nmea())]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.binary(max_size=6)), max_size=8),
)
def test_a_damaged_file_gives_sound_events_or_a_message(tmp_path_factory, content, edits):
    data, path = bytearray(content[:3000].encode()), tmp_path_factory.mktemp("damaged") / "log"
    for share, length, replacement in edits:
        at = int(share**2 * len(data))
        data[at : at + length] = replacement
    path.write_bytes(data)
    try:
        events = list(Log([path]).events())
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert all(
            math.isfinite(e.time + getattr(e, "value", 0) + getattr(e, "x", 0)) for e in events
        )


def test_info_on_a_table_in_metres_loads_no_slow_library(tmp_path):
    (path := tmp_path / "log.csv").write_text(logs.text(logs.PLAIN))
    script = "import sys; from online_wiener.__main__ import main; main(); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script, "info", path], text=True).split()
    assert "samples:" in words
    assert not {"typer", "pydantic", "pyproj", "scipy", "numba"} & set(words)
