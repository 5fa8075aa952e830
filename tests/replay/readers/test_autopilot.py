"""DataFlash, tlog and ULog: what is chosen, what is refused, and the clock."""

import gzip
import os
import struct
import sys
from collections import Counter
from datetime import UTC, datetime

import numpy as np
import pytest

from online_wiener.core.errors import InputError
from online_wiener.sensors.choice import AmbiguousValueError
from online_wiener.sensors.readings import FaultCounts
from replay.readers.formats import source_class
from replay.readers.options import LogOptions
from tests.replay.logs import LAT, LON, SPEED, START, TIME, VALUE, VX, VY, X, Y
from tests.replay.readers import writers
from tests.replay.readers.writers import (
    BOOT,
    DEGREES,
    FORMATS,
    MISSIONS,
    ROWS,
    Read,
    boat_messages,
    boat_records,
    dataflash,
    message,
    px4_topics,
    rows_but,
    sonar,
    tlog,
    ulog,
    without,
)

AUTOPILOTS = ["dataflash", "dataflash text", "tlog", "ulog"]


def candidates(folder, content, **options):
    with pytest.raises(AmbiguousValueError) as error:
        Read(folder, content, **options)
    return list(error.value.candidates)


@pytest.mark.parametrize("kind", AUTOPILOTS)
def test_a_boat_needs_no_option(tmp_path, capfd, kind):
    environment = dict(os.environ)
    log = Read(tmp_path, MISSIONS[kind]())
    log.assert_samples()
    log.assert_fixes()
    log.assert_motion()
    log.assert_heading()
    assert (log.source.value_name, log.source.value_units) == ("depth", "m")
    assert not (log.counted or log.source.warnings or any(capfd.readouterr()))
    assert dict(os.environ) == environment


@pytest.mark.parametrize("kind", AUTOPILOTS)
def test_without_the_extra_the_cure_is_given(tmp_path, monkeypatch, kind):
    for module in ("pyulog", "pymavlink.DFReader", "pymavlink.dialects.v20.ardupilotmega"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'online-wiener\[autopilot\]'"):
        Read(tmp_path, MISSIONS[kind]())


@pytest.mark.parametrize("kind", AUTOPILOTS)
def test_a_cut_log_is_read_as_far_as_it_goes(tmp_path, kind):
    log = Read(tmp_path, MISSIONS[kind]()[:-9], value="RFND" if "dataflash" in kind else None)
    log.assert_samples(ROWS[:-1])
    assert sum(log.counted.values()) == 1


@pytest.mark.parametrize("kind", ["dataflash", "dataflash text", "tlog"])
def test_damage_in_the_middle_costs_only_what_it_touched(tmp_path, capfd, kind):
    content = MISSIONS[kind]()
    middle = len(content) // 2
    log = Read(tmp_path, content[:middle] + b"\xa3\x95\xee\0\xfd" * 9 + content[middle + 400 :])
    rows = np.rint(log.times("value") - START).astype(int)
    log.assert_samples(rows)
    assert len(rows) >= len(ROWS) - 4
    assert log.counted and not any(capfd.readouterr())


@pytest.mark.parametrize("kind", ["dataflash", "tlog"])
def test_garbage_before_and_padding_after(tmp_path, kind):
    log = Read(tmp_path, bytes(range(200)) + MISSIONS[kind]() + bytes(5000))
    log.assert_samples()
    assert log.counted == {"message: damaged": 1}


def test_a_ulog_whose_definitions_run_off_its_end_does_not_hang(tmp_path):
    with pytest.raises(InputError):
        Read(
            tmp_path, ulog()[:16] + struct.pack("<HB", 1, 90) * 9000 + struct.pack("<HB", 20000, 0)
        )


def test_gzip_is_read_if_it_is_text(tmp_path):
    Read(tmp_path, gzip.compress(dataflash(text=True))).assert_samples()
    with pytest.raises(InputError, match=r"MAVLink tlog.*Unpack it"):
        Read(tmp_path, gzip.compress(tlog()))


def test_gps_stands_in_for_an_estimate_that_is_not_valid(tmp_path):
    def records(i):
        usual = boat_records(i)
        gps = (0, 1 if i < 3 else 3, *usual["GPS"][2:])
        spare = (1, 3, *usual["GPS"][2:4], LAT[i] + 1e-4, LON[i], 0.5, 0.0, 0)
        return usual | {"GPS": gps, "GPS spare": spare, "XKF4": (0, 0xA7, 0), "GPA 1": (1, 9.0)}

    log = Read(tmp_path, dataflash(records))
    log.assert_fixes(ROWS[3:])
    np.testing.assert_allclose(log.column("velocity"), np.c_[VX, VY][3:], atol=1e-5)
    assert set(log.column("fix_std")) == {0.75}
    assert log.counted == {"fix: no lock": 3, "velocity: no lock": 3}
    assert "fixes: GPS[0]\n" in log.choices
    spare = Read(tmp_path, dataflash(records), fix="gps[1]", motion="none", heading="none")
    assert set(spare.column("fix_std")) == {9.0}
    assert not (spare.source.has_motion or len(spare.column("yaw")))
    with pytest.raises(InputError, match=r"be POS \(POS: the estimator has none\).*GPS\[0\]"):
        Read(tmp_path, dataflash(records), fix="POS")


def test_the_core_that_steered_is_taken(tmp_path):
    def records(i):
        usual = boat_records(i) | {"XKF4": (0, 0x33F, 1), "XKF4 1": (1, 0x33F, 1)}
        return usual | {"XKF1": (0, 9.0, 9.0, 9.0, 9.0), "XKF1 1": (1, *usual["XKF1"][1:])}

    log = Read(tmp_path, dataflash(records))
    log.assert_motion()
    assert "velocity of XKF1[1]\n" in log.choices


def local_messages(i):
    local = message("LOCAL_POSITION_NED", time_boot_ms=writers.micros(i) // 1000, x=Y[i], y=X[i])
    return boat_messages(i) | {"local": local, "status": message("EKF_STATUS_REPORT", flags=0x12F)}


@pytest.mark.parametrize(
    "content",
    [
        lambda: dataflash(lambda i: without(boat_records, "GPS")(i) | {"XKF4": (0, 0x12F, 0)}),
        lambda: tlog(local_messages),
        lambda: ulog(without(px4_topics, "vehicle_gps_position", "vehicle_global_position")),
    ],
)
def test_an_estimate_with_no_global_position_is_dead_reckoning(tmp_path, content):
    log = Read(tmp_path, content())
    assert log.source.has_poses and not (log.source.has_fixes or log.source.geographic)
    np.testing.assert_allclose(log.column("pose"), np.c_[X, Y], atol=1e-5)
    log.assert_samples(start=None)


def test_firmware_of_2014(tmp_path):
    start = datetime(2014, 6, 1, tzinfo=UTC).timestamp()
    formats = {
        "GPS": ("BIHLLCCI", "Status,TimeMS,Week,Lat,Lng,Spd,GCrs,T"),
        "RFND": ("ICC", "TimeMS,Dist1,Dist2"),
    }

    def records(i):
        stamp, week = writers.micros(i) // 1000, writers.gps_time(start + i, leap=16)
        gps = (3, *week, LAT[i], LON[i], SPEED[i], DEGREES[i], stamp)
        return {"GPS": gps, "RFND": (stamp, VALUE[i], 0.0)}

    log = Read(tmp_path, dataflash(records, formats, stamp=None))
    log.assert_samples(start=start)
    log.assert_fixes()
    log.assert_motion()


def test_an_old_px4_counts_its_degrees_in_integers(tmp_path):
    def topics(i):
        gps = {"lat": round(LAT[i] * 1e7), "lon": round(LON[i] * 1e7), "eph": 2.5, "fix_type": 3}
        gps |= {"vel_n_m_s": VY[i], "vel_e_m_s": VX[i]}
        return {"vehicle_gps_position": gps, "distance_sensor": px4_topics(i)["distance_sensor"]}

    log = Read(tmp_path, ulog(topics))
    log.assert_samples(start=BOOT)
    log.assert_fixes()
    log.assert_motion()
    assert set(log.column("fix_std")) == {2.5}


def test_bad_ranges_keep_their_numbers_and_get_a_reason(tmp_path):
    def records(i):
        return boat_records(i) | {"RFND": (0, VALUE[i], {5: 3, 6: 1}.get(i, 4), 25, 0)}

    def messages(i):
        changes = {5: {"max_distance": 100}, 6: {"signal_quality": 1}}.get(i, {})
        return boat_messages(i) | {"sonar": sonar(writers.micros(i) // 1000, VALUE[i], **changes)}

    def topics(i):
        usual = px4_topics(i)
        usual["distance_sensor"] |= {5: {"max_distance": 1.0}, 6: {"signal_quality": 0}}.get(i, {})
        return usual

    for content in (dataflash(records), tlog(messages), ulog(topics)):
        log = Read(tmp_path, content)
        log.assert_samples(rows_but(5, 6))
        assert log.faults == ["out of range", "unhealthy"]
        assert [r.value for r in log.readings if r.fault] == pytest.approx(VALUE[5:7], abs=0.01)
        assert not log.counted


def test_two_sounders_are_never_blended(tmp_path):
    def records(i):
        others = {"RFND 1": (1, VALUE[i] + 1.2, 4, 25, 0), "RFND 2": (2, 30.0, 4, 0, 0)}
        return boat_records(i) | others

    content = dataflash(records)
    assert candidates(tmp_path, content) == ["DPTH.Depth", "RFND[1].Dist"]
    second = Read(tmp_path, content, value="RFND[1].Dist")
    np.testing.assert_allclose(second.column("value"), VALUE + 1.2, atol=0.006)
    assert set(Read(tmp_path, content, value="rfnd[2].dist").column("value")) == {30.0}
    first = Read(tmp_path, content, value="RFND.Dist")
    first.assert_samples()
    assert "value: RFND[0].Dist\n" in first.choices


def test_a_sounder_that_does_not_face_down_is_only_offered(tmp_path):
    content = dataflash(
        lambda i: without(boat_records, "DPTH")(i) | {"RFND": (0, VALUE[i], 4, 0, 0)}
    )
    offered = candidates(tmp_path, content)
    assert offered[0] == "RFND.Dist"
    Read(tmp_path, content, value=offered[0]).assert_samples()
    for name in offered[1:]:
        assert len(Read(tmp_path, content, value=name).column("value")) == len(ROWS)


@pytest.mark.parametrize("text", [False, True])
def test_a_norm_in_the_units_that_the_log_states(tmp_path, text):
    def records(i):
        kinds = list(FORMATS)
        units = {
            "UNIT": (ord("G"), "Gauss"),
            "MULT": (ord("B"), 0.01),
            "FMTU": (kinds.index("MAG"), "s#GGG-", "F-BBB-"),
        }
        magnetometers = {"MAG": (0, 1, 1, 1, 1), "MAG 1": (1, 3 * i, -4 * i, 12 * i, int(i != 7))}
        return (units if i == 0 else {}) | boat_records(i) | magnetometers

    for value in ("MAG[1].MagX,MagY,MagZ", "MAG[1].MagX, MAG[1].MagY, MAG[1].MagZ"):
        log = Read(tmp_path, dataflash(records, text=text), value=value)
        np.testing.assert_allclose(log.column("value"), 13 * np.array(rows_but(7)))
        assert (log.source.value_units, log.faults) == ("cGauss", ["unhealthy"])


def test_a_vector_gives_its_norm(tmp_path):
    content = ulog(lambda i: px4_topics(i) | {"probe": {"field": [3.0 * i, 4.0 * i]}})
    np.testing.assert_allclose(Read(tmp_path, content, value="probe.field").column("value")[3], 15)
    assert Read(tmp_path, content, value="probe.field[1]").column("value")[3] == 12


def test_quality(tmp_path):
    for name in ("Quality", "RFND.quality"):
        log = Read(tmp_path, dataflash(), value="RFND", quality=name)
        assert log.column("quality").tolist() == [100, 30] * 60


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"value": "SONAR.x"}, 'no "SONAR.x".*"DPTH"'),
        ({"value": "DPTH.Deep"}, 'no field "Deep".*"Depth"'),
        ({"value": "DPTH[4].Depth"}, r'no "DPTH\[4\].Depth"'),
        ({"quality": "Snr"}, '"Snr" is no field of DPTH'),
        ({"heading": "POS"}, 'heading cannot be POS.*"ATT"'),
        ({"fix": "none", "motion": "none"}, "Leave out --fix or --motion"),
    ],
)
def test_a_wrong_name_gets_the_right_ones(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        Read(tmp_path, dataflash(), **options)


def test_mavlink_1(tmp_path):
    Read(tmp_path, tlog(old=True)).assert_samples()


def test_one_sounder_in_four_messages_is_no_question(tmp_path):
    def messages(i):
        stamp = writers.micros(i) // 1000
        return boat_messages(i) | {
            "ping 255:0": sonar(5 + i, VALUE[i]),
            "range": message("RANGEFINDER", distance=VALUE[i]),
            "water": message("WATER_DEPTH", time_boot_ms=stamp, healthy=1, distance=VALUE[i]),
        }

    log = Read(tmp_path, tlog(messages))
    log.assert_samples(metres=1e-5)
    assert "value: WATER_DEPTH.distance\n" in log.choices
    for name in ("RANGEFINDER", "255/DISTANCE_SENSOR"):
        by_arrival = Read(tmp_path, tlog(messages), value=name)
        by_arrival.assert_samples(start=None)
        np.testing.assert_allclose(by_arrival.times("value"), TIME, rtol=0, atol=0.41)


def test_two_vehicles_are_never_blended(tmp_path):
    def messages(i):
        other = boat_messages(len(ROWS) - 1 - i, boot=2 * i + 500)
        return boat_messages(i) | {f"{label} 2:1": other[label] for label in ("place", "sonar")}

    log = Read(tmp_path, tlog(messages))
    log.assert_samples()
    log.assert_fixes()
    assert "--value 2/" in log.source.warnings[0]
    other = Read(tmp_path, tlog(messages), value="2/DISTANCE_SENSOR.current_distance")
    other.assert_samples(ROWS[::-1], start=None)
    other.assert_fixes(ROWS[::-1])


def test_named_values_are_told_apart(tmp_path):
    def messages(i):
        named = {"Salt": VALUE[i], "Lights": 0.5}
        return boat_messages(i) | {
            name: message(
                "NAMED_VALUE_FLOAT",
                time_boot_ms=writers.micros(i) // 1000,
                name=name.encode(),
                value=value,
            )
            for name, value in named.items()
        }

    offered = candidates(tmp_path, tlog(messages), value="NAMED_VALUE_FLOAT.value")
    assert offered == ["NAMED_VALUE_FLOAT[Lights].value", "NAMED_VALUE_FLOAT[Salt].value"]
    Read(tmp_path, tlog(messages), value=offered[1]).assert_samples()


def test_the_range_of_a_submarine_is_not_called_depth(tmp_path):
    heart = message("HEARTBEAT", type=12, autopilot=3)
    log = Read(tmp_path, tlog(lambda i: boat_messages(i) | {"heart": heart}))
    assert log.source.value_name == "range"
    assert "flies or dives" in log.source.warnings[0]


@pytest.mark.parametrize("dated", [True, False])
def test_a_reboot_keeps_the_order(tmp_path, dated):
    def messages(i):
        usual = boat_messages(i, boot=BOOT if i < 70 else 0.5 - 70)
        return usual if dated or i < 70 else without(lambda i: usual, "clock")(i)

    log = Read(tmp_path, tlog(messages, arrival=lambda i: TIME[i] + 3600.3))
    log.assert_samples()
    log.assert_fixes()
    assert [reading.time for reading in log.readings if reading.restarts] == pytest.approx(
        [TIME[70]], abs=1e-3
    )


def test_a_stalled_radio_is_no_reboot(tmp_path):
    log = Read(tmp_path, tlog(arrival=lambda i: TIME[60 if 40 < i < 60 else i]))
    log.assert_samples()
    assert not log.counted


def test_with_no_date_on_board_the_ground_station_gives_it(tmp_path):
    Read(tmp_path, tlog(without(boat_messages, "clock"))).assert_samples(start=START + 3600.5)


def test_two_dataflash_logs_in_one_file(tmp_path):
    second = dataflash(rows=ROWS[70:], stamp=lambda i: writers.micros(i - 140))
    log = Read(tmp_path, dataflash(rows=ROWS[:70]) + second)
    log.assert_samples()
    assert sum(reading.restarts for reading in log.readings) == 1


def test_a_damaged_stamp_is_counted(tmp_path):
    log = Read(tmp_path, dataflash(stamp=lambda i: writers.micros(i + 5000 * (i == 50))))
    log.assert_samples(rows_but(50))
    assert log.counted["sample: its time is damaged"] == 1


def count_dataflash(data):
    sizes, names, counts, start = {128: 89}, {128: "FMT"}, Counter(), 0
    while start + 3 <= len(data) and start + sizes[data[start + 2]] <= len(data):
        if (kind := data[start + 2]) == 128:
            number, sizes[data[start + 3]], name = struct.unpack_from("<BB4s", data, start + 3)
            names[number] = name.rstrip(b"\0").decode()
        counts[names[kind]] += 1
        start += sizes[kind]
    return counts


def count_tlog(data):
    names, counts, start = {33: "GLOBAL_POSITION_INT", 27: "RAW_IMU", 30: "ATTITUDE"}, Counter(), 8
    while start < len(data):
        is_old = data[start] == 0xFE
        number = data[start + 5] if is_old else struct.unpack_from("<H", data, start + 7)[0]
        counts[names.get(number)] += 1
        start += data[start + 1] + (8 if is_old else 12) + 8
    del counts[None]
    return counts


def count_ulog(data):
    names, counts, start = {}, Counter(), 16
    while start + 5 <= len(data):
        size, kind, number = struct.unpack_from("<HcH", data, start)
        if kind == b"A":
            names[struct.unpack_from("<H", data, start + 4)[0]] = data[start + 6 : start + 3 + size]
        elif kind == b"D":
            counts[names[number].decode()] += 1
        start += 3 + size
    return counts


@pytest.mark.parametrize(
    ("name", "count", "value", "roles"),
    [
        ("ardusub.BIN", count_dataflash, "MAG.MagX", None),
        ("ardusub.tlog", count_tlog, "RAW_IMU.xmag", ("RAW_IMU", "GLOBAL_POSITION_INT")),
        (
            "px4.ulg",
            count_ulog,
            "vehicle_magnetometer.magnetometer_ga",
            ("vehicle_magnetometer", "vehicle_gps_position"),
        ),
    ],
)
def test_real_logs_against_an_independent_count(data, name, count, value, roles):
    path, options = data / "logs" / name, LogOptions(value=value)
    expected, reader = count(path.read_bytes()), source_class(path, options)
    lines = [line.replace(",", "").split() for line in reader.contents(path, options)][1:]
    listed = {words[0].rstrip(":"): int(words[1]) for words in lines}
    expected.pop("FMT", None)
    assert {name: listed[name] for name in expected} == expected
    if roles is None:
        assert expected["MAG"] == 474
        with pytest.raises(InputError, match="does not say where the vehicle was"):
            reader(path, options)
        return
    readings = list(reader(path, options).readings(FaultCounts()))
    assert sum(reading.value is not None for reading in readings) == expected[roles[0]]
    assert sum(reading.fix is not None for reading in readings) == expected[roles[1]]
