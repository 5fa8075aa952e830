"""The mission of tests.replay.logs, one NMEA sentence at a time."""

import math
from datetime import UTC, datetime

import numpy as np

from online_wiener.sensors.readings import FaultCounts
from replay.readers.nmea import NmeaSource
from replay.readers.options import LogOptions
from tests.replay import logs
from tests.replay.logs import COUNT, COURSE, LAT, LON, SPEED, TIME, VALUE, sentence

DEGREES, KNOTS = np.degrees(COURSE), SPEED * 3600 / 1852


def clock(i, ahead=0.0, layout="%H%M%S.%f"):
    return datetime.fromtimestamp(TIME[i] + ahead, UTC).strftime(layout)


def place(i, north=0.0):
    lat, lon = (int(v) * 100 + v % 1 * 60 for v in (LAT[i] + north / 111e3, -LON[i]))
    return f"{lat:.7f},N,{lon:013.7f},W"


def gga(i, talker="GP", quality=1, north=0.0, ahead=0.0):
    return f"{talker}GGA,{clock(i, ahead)},{place(i, north)},{quality},09,0.9,30.0,M,44.0,M,,"


def rmc(i, talker="GP", mode="A", variation=",", ahead=0.0):
    motion, day = f"{KNOTS[i]:.5f},{DEGREES[i]:.4f}", clock(i, ahead, "%d%m%y")
    return f"{talker}RMC,{clock(i, ahead)},A,{place(i)},{motion},{day},{variation},{mode}"


def zda(i, talker="GP", ahead=0.0):
    return f"{talker}ZDA,{clock(i, ahead)},{clock(i, ahead, '%d,%m,%Y')},00,00"


def dpt(i, talker="SD", deeper=0.0, offset=0.0):
    return f"{talker}DPT,{VALUE[i] + deeper:.4f},{offset}"


def vhw(i):
    return f"IIVHW,,T,,M,{KNOTS[i]:.5f},N,,K"


def magnetic(i, east=20.0):
    return f"{(DEGREES[i] - east) % 360:.4f}"


def write(tmp_path, second, steps=range(COUNT)):
    """`second` gives the sentences of each step. One that begins with $ or ! is left as it is."""
    bodies = (body for i in steps for body in second(i) if body)
    text = "".join(body + "\r\n" if body[0] in "$!" else sentence(body) for body in bodies)
    (path := tmp_path / "log").write_text(text, newline="")
    return path


def replayed(tmp_path, second, **options):
    return logs.read(write(tmp_path, second), **options)


def readings(tmp_path, second, **options):
    """Return the source, its readings and what it skipped."""
    source, tally = NmeaSource(write(tmp_path, second), LogOptions(**options)), FaultCounts()
    return source, list(source.readings(tally)), tally.skipped


def assert_yaws(found):
    yaws = np.array([each.yaw for each in found if each.yaw is not None])
    np.testing.assert_allclose(np.exp(1j * yaws), np.exp(1j * (math.pi / 2 - COURSE)), atol=1e-4)
