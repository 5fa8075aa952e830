"""Several instruments on one wire: whose sentences, clock and checksums count."""

import numpy as np
import pytest

from online_wiener.core.errors import InputError
from online_wiener.sensors.nmea import chooser
from tests.replay import logs
from tests.replay.logs import COUNT, TIME, VALUE, assert_mission, sentence
from tests.replay.readers.sentences import (
    DEGREES,
    dpt,
    gga,
    readings,
    replayed,
    rmc,
    vhw,
    write,
    zda,
)


def test_one_of_two_sounders_is_chosen_and_either_can_be_named(tmp_path):
    def second(i):
        return [gga(i), dpt(i, "II", -1.2, 1.7), dpt(i, offset=0.5)]

    for value in (None, "DPT", "sddpt", "depth"):
        log, rows = replayed(tmp_path, second, value=value)
        assert_mission(rows)
    told = " ".join(log.choices)
    assert "depth from SDDPT" in told and "not used: IIDPT" in told and "states 0.5 m" in told
    rows = replayed(tmp_path, second, value="IIDPT")[1]
    np.testing.assert_allclose(rows[:, 3], VALUE - 1.2, atol=1e-3)
    with pytest.raises(InputError, match='"SDDPT", "IIDPT"'):
        replayed(tmp_path, second, value="YXDPT")


def test_two_sounders_under_one_talker_are_warned_of(tmp_path):
    source = readings(tmp_path, lambda i: [gga(i), dpt(i), dpt(i, "SD", -1.2, 1.2)])[0]
    assert "blended" in source.warnings[0]


def test_a_sounder_that_stops_is_not_continued_by_another(tmp_path):
    log, rows = replayed(tmp_path, lambda i: [gga(i), i < 60 and dpt(i), dpt(i, "II", 1.2)])
    np.testing.assert_allclose(rows[:, 3], VALUE[:60], atol=1e-3)
    assert "SDDPT, which is used, is silent" in log.warnings[0]


@pytest.mark.parametrize("other", ["GN", "II"])
def test_two_receivers_with_their_own_clocks(tmp_path, other):
    def second(i):
        return [gga(i), gga(i, other, north=30.0, ahead=7.0), rmc(i, other, ahead=7.0), dpt(i)]

    log, rows = replayed(tmp_path, second, motion="none")
    assert_mission(rows)
    np.testing.assert_allclose(rows[:, 0], TIME)
    assert f"not used: {other}GGA" in " ".join(log.choices)
    log, rows = replayed(tmp_path, second, fix=f"{other}GGA", motion="none")
    assert log.settings["origin"][0] == pytest.approx(logs.ORIGIN[0] + 30 / 111e3, abs=1e-6)
    np.testing.assert_allclose(rows[:, 0], TIME + 7.0)


def test_one_receiver_that_changes_its_talker(tmp_path):
    def second(i):
        talker = "GN" if 20 < i < 50 or i > 70 else "GP"
        return [rmc(i, talker), gga(i, talker), dpt(i)]

    _, found, skipped = readings(tmp_path, second)
    assert sum(each.fix is not None for each in found) == COUNT and not skipped
    assert_mission(replayed(tmp_path, second)[1])


def test_two_compasses(tmp_path):
    def second(i):
        compasses = [f"HCHDT,{(DEGREES[i] + 9) % 360:.4f},T", f"HEHDT,{DEGREES[i]:.4f},T"]
        return [zda(i), *compasses, vhw(i), dpt(i)]

    assert_mission(replayed(tmp_path, second)[1])
    rows = replayed(tmp_path, second, heading="HCHDT")[1]
    turned = (logs.X + 1j * logs.Y) * np.exp(-1j * np.radians(9))
    np.testing.assert_allclose(rows[:, 1] + 1j * rows[:, 2], turned, atol=1e-3)


@pytest.mark.parametrize("talker", ["II", "GP"])
@pytest.mark.parametrize("ahead", [0, -18, 3, 7200, -9 * 3600])
@pytest.mark.parametrize("order", ["zgd", "gzd", "gdz"])
def test_an_unused_clock_gives_the_date_and_never_the_time(tmp_path, talker, ahead, order):
    def second(i):
        return [{"g": gga(i), "z": zda(i, talker, ahead), "d": dpt(i)}[each] for each in order]

    found = readings(tmp_path, second)[1]
    assert [each.time for each in found if each.value] == list(TIME)


@pytest.mark.parametrize("talker, ahead", [("GP", 0), ("II", 0), ("II", 3600), ("GP", -18)])
def test_another_clock_times_what_comes_between_rare_fixes(tmp_path, talker, ahead):
    def second(i):
        return [i % 40 == 10 and gga(i), zda(i, talker, ahead), dpt(i)]

    assert [each.time for each in readings(tmp_path, second)[1] if each.value] == list(TIME)


def test_a_receivers_first_sentence_starts_the_second(tmp_path):
    assert_mission(replayed(tmp_path, lambda i: [zda(i), dpt(i), gga(i)])[1])


@pytest.mark.parametrize("ahead", [2 * 86400 - 3600, 86400 + 7200])
def test_a_log_that_goes_on_another_day(tmp_path, ahead):
    def second(i):
        later = ahead * (i >= 80)
        return [rmc(i, ahead=later), gga(i, ahead=later), dpt(i)]

    times = [each.time for each in readings(tmp_path, second)[1] if each.value]
    assert times == list(TIME + ahead * (np.arange(COUNT) >= 80))


def test_a_sounder_without_checksums_beside_a_receiver_with_them(tmp_path):
    def second(i):
        depth = "$SDDPT,1" if i == 30 else f"${dpt(i)}"
        return [f"${gga(i)[:40]}" if i == 50 else gga(i), rmc(i), *["GPGSV,3,1,09"] * 9, depth]

    path = write(tmp_path, second)
    path.write_bytes(path.read_bytes() + b"$SDDPT,7")
    log, rows = logs.read(path)
    assert log.tally.skipped == {"sentence: cut short": 3}
    np.testing.assert_allclose(rows[:, 3], np.delete(VALUE, 30), atol=1e-3)


def test_a_numeric_talker(tmp_path):
    assert_mission(replayed(tmp_path, lambda i: [gga(i), dpt(i, "23")], value="23DPT")[1])


def test_what_is_not_understood_is_counted_and_what_is_only_unused_is_not(tmp_path):
    def second(i):
        ais = ["!AIVDM,1,1,,A,13u?etPv2;0n:dDPwUM1U1Cb069D,0*24"] * 30
        unused = ["GPGSV,3,1,09,01,40,083,46", "GPGSA,A,3,,,,,,,,,,,,,1.0,1.0,1.0"]
        return [gga(i), *ais, *unused, "PGRME,1.0,M", "PSRF103,0", "IIXYZ,1", dpt(i)]

    log, rows = replayed(tmp_path, second)
    assert_mission(rows)
    assert log.tally.skipped == {
        "sentence: AIS": 30 * COUNT,
        "sentence: proprietary": 2 * COUNT,
        "sentence: unknown type": COUNT,
    }


def test_a_sounder_that_is_switched_on_late_is_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(chooser, "SENTENCES_INSPECTED", 50)
    rows = replayed(tmp_path, lambda i: [gga(i), "YXMTW,18.0,C", i >= 110 and dpt(i)])[1]
    np.testing.assert_allclose(rows[:, 1:], np.c_[logs.X, logs.Y, VALUE][110:], atol=1e-3)


@pytest.mark.parametrize(
    "depth, cause", [("SDDPT,,", "empty"), (sentence("SDDPT,9,0").strip()[:-2] + "00", "checksum")]
)
def test_an_unreadable_depth_is_not_replaced_by_the_temperature(tmp_path, depth, cause):
    def second(i):
        return [gga(i), depth, "YXMTW,64.4,F"]

    with pytest.raises(InputError, match=f'no depth can be read .120 SDDPT.*{cause}.*"MTW"'):
        replayed(tmp_path, second)
    np.testing.assert_allclose(replayed(tmp_path, second, value="MTW")[1][:, 3], 18.0)
