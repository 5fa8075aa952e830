"""Every format is told by its content: read to the same map, or refused by name."""

import bz2
import gzip
import io
import lzma
import math
import sqlite3
import struct
import subprocess
import sys
import tarfile
import time
import zipfile
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import online_wiener as ow
from online_wiener.core.errors import InputError
from replay.readers.formats import source_class
from replay.readers.log import Log
from replay.readers.options import LogOptions
from replay.run import replay_logs
from tests.conftest import DATA
from tests.replay import logs
from tests.replay.readers.writers import MISSIONS, Read, csv

NOISE = np.random.default_rng(0).bytes(70_000)


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(*names):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            for name in names:
                archive.writestr(name, csv(False))

    return written(write)


def tarred(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        member = tarfile.TarInfo("run.csv")
        member.size = len(csv(False))
        archive.addfile(member, io.BytesIO(csv(False)))


def database(application=0):
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.executescript(f"PRAGMA application_id={application}; CREATE TABLE pings(depth)")
        return connection.serialize()


FOREIGN = {
    "MOOS .alog": b"%%%%%%%%\r\n%% LOG FILE: x.alog\r\n%%%%%%%%\r\n0.1 NMEA gps $GPGGA,1,2\r\n",
    "Lowrance .sl2": struct.pack("<4H", 2, 1, 1970, 0) + NOISE,
    "Lowrance .sl3": struct.pack("<4H", 3, 2, 3200, 0) + NOISE,
    "Humminbird .SON": b"\xc0\xde\xab\x21" + NOISE,
    ".DAT file of a Humminbird": b"\xc1\0\x22\x01" + NOISE[:60],
    "Garmin RSD": b"\x06\x04" + struct.pack("<I", 0xD9264B7C) + NOISE,
    "Garmin ADM": bytes(16) + b"GARMIN" + NOISE,
    "Garmin FIT": b"\x0e\x10" + bytes(6) + b".FIT" + NOISE,
    "XTF": b"\x7b\x01Isis\0\0\0\0" + NOISE,
    "JSF": struct.pack("<HBBHBBBBHl", 0x1601, 12, 0, 80, 2, 20, 0, 0, 0, 240) + NOISE,
    ".kmall": struct.pack("<I4s", 1200, b"#IIP") + NOISE,
    "Kongsberg .all": struct.pack("<LBBHLL", 700, 2, 73, 2040, 20240517, 0) + NOISE,
    "s7k": struct.pack("<HHI", 5, 60, 0xFFFF) + NOISE,
    "GSF": struct.pack(">II", 12, 1) + b"GSF-v03.09\0\0" + NOISE,
    "HYPACK": b"FTP NEW 2\r\nVER 15.0\r\n",
    "LAS": b"LASF" + bytes(20) + b"\x01\x04" + NOISE,
    "UBX": b"\x17\x03" + (b"\xb5\x62\x01\x07\x5c\0" + NOISE[:94]) * 50,
    "RINEX": f"{'     3.04           OBSERVATION DATA    M':<60}RINEX VERSION / TYPE\n".encode(),
    "NMEA 2000": b"2024-05-17T10:00:02.364Z,3,128267,35,255,8,00,f4,01,00,00,00,00,ff\n" * 9,
    "CAN frames": b"(1715940000.1) can0 0DF50B23#00F4010000000000\n" * 9,
    "Ping Viewer": struct.pack(">I", 52) + "PingViewer sensor log file".encode("utf-16-be") + NOISE,
    ".lsf": struct.pack("<HHHd", 0xFE54, 350, 88, 1.7e9) + NOISE,
    "KML": b'<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"></kml>',
    "KMZ": zipped("doc.kml"),
    "HTML": b"<!DOCTYPE html>\n<html><body>Sign in</body></html>",
    "XML other": b"<log><depth>3</depth></log>",
    "JSON other": b'[{"lat": 1, "depth": 2}]',
    "shapefile": struct.pack(">i20xi", 9994, 50) + NOISE,
    "GeoPackage": database(int.from_bytes(b"GPKG")),
    "SQLite": database(),
    "TIFF": b"II*\0" + NOISE,
    "NetCDF": b"CDF\x01" + NOISE,
    "HDF5": b"\x89HDF\r\n\x1a\n" + NOISE,
    "MATLAB": written(lambda file: scipy.io.savemat(file, {"depth": logs.VALUE})),
    ".npz": written(lambda file: np.savez(file, depth=logs.VALUE)),
    "PDF": b"%PDF-1.7\n1 0 obj\n",
    "zip": zipped("run.csv"),
    "xlsx": zipped("[Content_Types].xml", "xl/workbook.xml"),
    "bzip2": bz2.compress(b"time"),
    "xz": lzma.compress(b"time", preset=0),
    "tar": gzip.compress(written(tarred)),
    "JPEG": b"\xff\xd8\xff\xe0" + NOISE,
    "binary file of no known format. The formats read are CSV": NOISE,
    "no known format": bytes(100),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_other_formats_are_refused_by_name(tmp_path, name):
    with pytest.raises(InputError) as error:
        Read(tmp_path, FOREIGN[name])
    assert name in str(error.value).removeprefix(str(tmp_path))


@pytest.mark.parametrize("head", [b"", NOISE[:300], b"{\x01"])
def test_a_gigabyte_is_refused_at_once(tmp_path, head):
    with (path := tmp_path / "large").open("wb") as file:
        file.write(head)
        file.truncate(1 << 30)
    began = time.process_time()
    with pytest.raises(InputError):
        source_class(path, LogOptions())
    assert time.process_time() - began < 1.0


NMEA = "".join(logs.nmea()).encode()
UBX = b"\xb5\x62\x01\x07\x5c\0" + NOISE[:94]


@pytest.mark.parametrize(
    ("content", "reader"),
    [
        (bytes(200_000) + csv(False) + bytes(9000), "DelimitedSource"),
        (csv(False)[:900] + NOISE[:2000] + csv(False)[900:], "DelimitedSource"),
        (csv(False).decode().encode("utf-16-le"), "DelimitedSource"),
        (b'{"boat": "Ada"}\n' + csv(False), "DelimitedSource"),
        (b"<time>,<x>,<y>\n1,2,3\n", "DelimitedSource"),
        (b"", "DelimitedSource"),
        (NMEA.replace(b"$GPRMC", UBX * 9 + b"$GPRMC"), "NmeaSource"),
        (NMEA.replace(b"$", b"[1715940000.5] $"), "NmeaSource"),
        (NMEA.decode().encode("utf-16"), "NmeaSource"),
    ],
    ids=range(9),
)
def test_dirty_text_is_still_text(tmp_path, content, reader):
    (path := tmp_path / "log").write_bytes(content)
    assert source_class(path, LogOptions()).__name__ == reader


def test_telling_a_table_loads_no_other_reader(tmp_path):
    (path := tmp_path / "log").write_bytes(csv(False))
    code = (
        "import pathlib, sys; from replay.readers import formats, options;"
        "formats.source_class(pathlib.Path(sys.argv[1]), options.LogOptions());"
        "print(*{'rosbags', 'mcap', 'pynmea2', 'pymavlink', 'pyulog', 'ijson'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", code, path]).strip()


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    @cache
    def run(content):
        folder = tmp_path_factory.mktemp("map")
        (folder / "log").write_bytes(content)
        config = logs.CONFIG | {"origin": list(logs.ORIGIN)}
        replayed = replay_logs([folder / "log"], folder / "out", config=config)
        return replayed.field_map.query(np.c_[logs.X, logs.Y])

    return run


@pytest.mark.parametrize("kind", MISSIONS)
@pytest.mark.usefixtures("no_picture")
def test_one_mission_gives_one_map(mapped, kind):
    ours, theirs = mapped(MISSIONS[kind]()), mapped(csv(kind not in ("gpx", "geojson")))
    np.testing.assert_allclose(
        ours[0], theirs[0], atol={"dataflash": 2e-3, "tlog": 5e-3}.get(kind, 1e-5)
    )


@pytest.mark.parametrize(
    "name", ["boat.BIN", "dataflash_text.log", "boat.tlog", "track.gpx", "csb.geojson", "moos.alog"]
)
def test_the_cases(name):
    if not (path := DATA.parent / "cases" / "other" / name).exists():
        pytest.skip("the cases are absent: they lie beside the folder of ONLINE_WIENER_DATA")
    if name == "moos.alog":
        with pytest.raises(InputError, match="MOOS"):
            Log([path])
        return
    log, rows = logs.read(path)
    assert len(rows) == 60
    np.testing.assert_allclose(rows[:, 1:].min(axis=0), [0, 0, 5.0], atol=0.21)
    np.testing.assert_allclose(rows[:, 1:].max(axis=0), [28, 12, 7.6], atol=0.21)
    assert log.settings["origin"] == (45.25, -30.5)


whole = cache(lambda kind: MISSIONS[kind]())
EDITS = st.lists(
    st.tuples(
        st.one_of(st.floats(0, 1), st.floats(0, 0.05)),
        st.sampled_from([0, 1, 4, 50, 100_000]),
        st.one_of(st.binary(max_size=8), st.sampled_from([b"\xff" * 8, b"9e99", b"-", b"nan"])),
    ),
    min_size=1,
    max_size=4,
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", MISSIONS)
@given(edits=EDITS)
def test_a_damaged_file_gives_sound_events_or_a_clear_error(tmp_path_factory, kind, edits):
    content = bytearray(whole(kind))
    for share, length, new in edits:
        start = int(share * len(content))
        content[start : start + length] = new
    (path := tmp_path_factory.getbasetemp() / f"damaged {kind}").write_bytes(content)
    try:
        events = list(Log([path]).events())
    except InputError:
        return
    latest = -math.inf
    for event in events:
        numbers = (getattr(event, name, 0.0) for name in ("time", "x", "y", "vx", "vy", "value"))
        assert all(map(math.isfinite, numbers))
        assert isinstance(event, ow.NewLeg) or event.time >= latest
        latest = event.time


def run_and_list_modules(*arguments):
    """Run a command in a new process, which then prints the names of the modules it loaded."""
    script = "import sys; from online_wiener.__main__ import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def test_a_replay_refuses_a_format_before_it_loads_the_mappers(tmp_path):
    (path := tmp_path / "chart.pdf").write_bytes(b"%PDF-1.7\n")
    done = run_and_list_modules("replay", path, "--out", tmp_path)
    assert "a PDF document" in done.stderr
    assert not {"numba", "scipy", "matplotlib"} & set(done.stdout.split())


def test_info_loads_no_numerical_library_for_any_format(tmp_path):
    contents = [csv(True), NMEA, *(whole(kind) for kind in MISSIONS)]
    paths = [tmp_path / f"log {number}" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    paths += [logs.write_bag(tmp_path / kind, kind) for kind in ("ros1", "sqlite3", "mcap")]
    paths.append(Path(__file__).parents[2] / "formats" / "checkpoint-3" / "mission.mcap")
    done = run_and_list_modules("info", *paths)
    assert done.stdout.count("samples:") == len(paths), done.stderr
    assert not {"numba", "scipy", "matplotlib"} & set(done.stdout.split())
