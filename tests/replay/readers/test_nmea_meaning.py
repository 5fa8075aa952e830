"""What each NMEA sentence says, and when it is not to be believed."""

import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online_wiener.core.errors import InputError
from tests.replay import logs
from tests.replay.logs import COUNT, VALUE, assert_mission
from tests.replay.readers.sentences import (
    DEGREES,
    KNOTS,
    assert_yaws,
    clock,
    dpt,
    gga,
    magnetic,
    place,
    readings,
    replayed,
    rmc,
    vhw,
    write,
    zda,
)


@pytest.mark.parametrize("kind", ["DBT", "DBS", "DBK"])
def test_each_depth_is_preferred_to_a_temperature(tmp_path, kind):
    def second(i):
        return [gga(i), "YXMTW,18.0,C", f"SD{kind},,f,,M,{VALUE[i] / 1.8288:.5f},F"]

    assert_mission(replayed(tmp_path, second)[1])


def test_true_heading_and_status(tmp_path):
    def second(i):
        return [zda(i), f"HETHS,{DEGREES[i]:.4f},A", "HETHS,0.0,V", vhw(i), dpt(i)]

    log, rows = replayed(tmp_path, second, heading="THS")
    assert_mission(rows)
    assert log.tally.skipped == {"heading: not valid": COUNT}


@pytest.mark.parametrize("kind", ["GGA", "RMC", "GLL", "GNS"])
def test_positions_that_were_not_measured_are_no_fixes(tmp_path, kind):
    def second(i):
        quality, mode = {3: (0, "N"), 4: (6, "E"), 5: (7, "M"), 6: (8, "S")}.get(i, (4, "D"))
        fixes = {
            "GGA": gga(i, quality=quality),
            "RMC": rmc(i, mode=mode),
            "GLL": f"GPGLL,{place(i)},{clock(i)},A,{mode}",
            "GNS": f"GNGNS,{clock(i)},{place(i)},N{mode}N,09,0.9,30.0,44.0,,",
        }
        return [fixes[kind], dpt(i)]

    _, found, skipped = readings(tmp_path, second)
    reasons = ("no lock", "dead-reckoned", "entered by hand", "simulated")
    assert skipped == {f"fix: {reason}": 1 for reason in reasons}
    expected = np.delete(np.c_[logs.LAT, logs.LON], [3, 4, 5, 6], axis=0)
    np.testing.assert_allclose([each.fix for each in found if each.fix], expected, atol=1e-8)


def test_a_simulators_log_is_refused_with_the_reason(tmp_path):
    with pytest.raises(InputError, match="120 GPGGA: simulated"):
        replayed(tmp_path, lambda i: [gga(i, quality=8), f"GPGLL,{place(i)},{clock(i)},A", dpt(i)])


MAGNETIC = {
    "HDM": lambda i: [f"HCHDM,{magnetic(i)},M", vhw(i)],
    "HDG": lambda i: [f"HCHDG,{magnetic(i, 18.0)},2.0,W,,", vhw(i)],
    "VHW": lambda i: [f"IIVHW,,T,{magnetic(i)},M,{KNOTS[i]:.5f},N,,K"],
    "VTG": lambda i: [f"GPVTG,,T,{magnetic(i)},M,{KNOTS[i]:.5f},N,,K"],
}


@pytest.mark.parametrize("kind", MAGNETIC)
def test_a_magnetic_heading_is_turned_to_fit_the_fixes(tmp_path, kind):
    def second(i):
        return [zda(i), i % 20 == 0 and gga(i), *MAGNETIC[kind](i), dpt(i)]

    assert_mission(replayed(tmp_path, second)[1], 0.01)


@pytest.mark.parametrize("kind", MAGNETIC)
def test_a_magnetic_heading_takes_the_variation_in_the_log(tmp_path, kind):
    def second(i):
        return [rmc(i, variation="20.0,E"), *MAGNETIC[kind](i)]

    motion = "VTG" if kind == "VTG" else "VHW"
    source, found, _ = readings(tmp_path, lambda i: [*second(i), dpt(i)], motion=motion)
    assert not source.own_frame
    assert_yaws(found)


def test_a_map_that_faces_magnetic_north_says_so(tmp_path):
    source = readings(tmp_path, lambda i: [zda(i), *MAGNETIC["HDM"](i), dpt(i)])[0]
    assert "faces magnetic north" in source.warnings[0]


def test_a_compass_gives_the_yaw_with_no_speed(tmp_path):
    source, found, _ = readings(tmp_path, lambda i: [gga(i), f"HEHDT,{DEGREES[i]:.4f},T", dpt(i)])
    assert not source.has_motion
    assert_yaws(found)


def test_a_refused_sample_is_passed_on_with_its_reason(tmp_path):
    def second(i):
        return [gga(i), {5: "SDDPT,,0.0", 6: "SDDPT,9999.99,0.0"}.get(i, dpt(i))]

    _, found, skipped = readings(tmp_path, second)
    empty, code = (each for each in found if each.fault)
    assert math.isnan(empty.value) and empty.fault == "empty" and not skipped
    assert (code.value, code.fault) == (9999.99, "no-reading code")


def test_quality_is_the_latest_of_a_field(tmp_path):
    def second(i):
        return [gga(i, quality=1 + i % 5), dpt(i)]

    source, found, _ = readings(tmp_path, second, quality="GGA.gps_qual")
    assert [each.quality for each in found if each.value] == [1 + i % 5 for i in range(COUNT)]
    assert "quality: GPGGA.gps_qual" in source.choices
    for wrong in ("GGA.quality", "GGA.lat_dir", "gps_qual", "GST.rms"):
        with pytest.raises(InputError, match=r'"GGA\.gps_qual"'):
            readings(tmp_path, second, quality=wrong)


def assert_sound_or_refused(path):
    with suppress(InputError):
        rows = logs.read(path)[1]
        assert np.isfinite(rows).all()
        return rows
    return np.empty((0, 4))


def short_log(i):
    return [gga(i), rmc(i), zda(i, "II"), f"HCHDG,{magnetic(i)},,,20.0,E", vhw(i), dpt(i)]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 5000), st.integers(0, 90), st.binary(max_size=3))))
def test_damaged_bytes_give_true_depths_or_an_error(tmp_path_factory, edits):
    path = write(tmp_path_factory.mktemp("nmea"), short_log, range(20))
    data = bytearray(path.read_bytes())
    for start, length, new in edits[:3]:
        data[start : start + length] = new
    path.write_bytes(data)
    for row in assert_sound_or_refused(path):
        assert np.abs(VALUE - row[3]).min() < 1e-3


ODD = st.sampled_from(["", "nan", "inf", "-1", "1e308", "999999", "0", "V", "x", "235960", "²"])


@settings(max_examples=80)
@given(st.dictionaries(st.tuples(st.integers(0, 5), st.integers(1, 12)), ODD), st.integers(1, 9))
def test_odd_fields_give_sound_events_or_an_error(tmp_path_factory, odd, every):
    def second(i):
        for row, body in enumerate(short_log(i)):
            cells = enumerate(body.split(","))
            yield ",".join(cell if i % every else odd.get((row, k), cell) for k, cell in cells)

    assert_sound_or_refused(write(tmp_path_factory.mktemp("nmea"), second, range(20)))
