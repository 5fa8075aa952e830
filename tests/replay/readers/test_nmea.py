import numpy as np
import pytest

from online_wiener.core.errors import InputError
from tests.replay import logs
from tests.replay.logs import sentence


def read(tmp_path, lines, **options):
    (tmp_path / "log").write_text("".join(lines), newline="")
    return logs.read(tmp_path / "log", **options)


@pytest.mark.parametrize("prefix", ["", "2025-03-14T23:59:00Z "])
def test_a_mission_over_midnight(tmp_path, prefix):
    _, rows = read(tmp_path, [prefix + line for line in logs.nmea()])
    logs.assert_mission(rows)
    assert rows[0, 0] == logs.START


def test_speed_through_water_and_a_heading_with_no_date(tmp_path):
    lines = []
    for i, clock in enumerate(logs.stamps("%H%M%S")):
        lines += [
            sentence(f"GPZDA,{clock},,,,00,"),
            sentence(f"IIHDG,{np.degrees(logs.COURSE[i]) + 3:.4f},,,3.0,W"),
            sentence(f"IIVHW,,T,,M,,N,{3.6 * logs.SPEED[i]:.5f},K"),
            sentence(f"IIDPT,{logs.VALUE[i]:.4f},0.5"),
            sentence("IIMTW,11.5,C"),
        ]
    logs.assert_mission(read(tmp_path, lines)[1])
    assert (read(tmp_path, lines, value="temperature")[1][:, 3] == 11.5).all()
    with pytest.raises(InputError, match='"DPT", "MTW"'):
        read(tmp_path, lines, value="DBT")


def test_bad_sentences_are_counted(tmp_path):
    lines = logs.nmea()
    lines[0] = sentence("GPRMC,235900,V,5218.0,N,01306.0,W,,,140325,,,N")
    lines[11], lines[-1] = lines[11].replace(",f,", "1,f,"), lines[-1][:10]
    log, rows = read(tmp_path, lines)
    assert log.tally.skipped == {
        "fix: no lock": 1,
        "sample: before any navigation": 1,
        "sentence: bad checksum": 1,
        "sentence: cut short": 1,
    }
    np.testing.assert_allclose(rows[:, 3], np.delete(logs.VALUE, [0, 5, -1]), atol=1e-3)
