"""Bags as recorders, power cuts and file managers leave them."""

import gc
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, suppress
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.writer import Writer

from nodes.recorder.mcap_file import Scan
from online_wiener.core.errors import InputError
from online_wiener.sensors.readings import FaultCounts
from replay.readers.bags import storage as bags
from replay.readers.bags.source import BagSource
from replay.readers.bags.storage import Bag
from replay.readers.bags.stores import read_only_uri
from replay.readers.options import LogOptions
from tests.replay import logs
from tests.replay.logs import VALUE, assert_mission, write_bag

SUFFIXES = {"sqlite3": "db3", "mcap": "mcap"}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags")
    for storage in ("ros1", *SUFFIXES):
        (folder / storage).mkdir()
        write_bag(folder / storage / "bag", storage)
    return folder


@pytest.fixture
def copy(originals, tmp_path):
    """Return the one file of a fresh bag."""

    def make(storage):
        return shutil.copytree(originals / storage / "bag", tmp_path / "bag") / (
            f"bag.{SUFFIXES[storage]}"
        )

    return make


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def execute(file, script):
    with closing(sqlite3.connect(file)) as database:
        database.create_function("pack", 1, zstandard.compress)
        database.executescript(script)


def rewrite(file, pack=bytes, unknown=None, **options):
    """Write an MCAP file again, with an unused topic if `unknown` is its encoding and text."""
    entries, channels = list(Scan(file)), {}
    with file.open("wb") as stream:
        writer = Writer(stream, **options)
        writer.start("ros2")
        if unknown:
            schema = writer.register_schema("nav2_msgs/action/Feedback", *unknown)
            writer.add_message(writer.register_channel("/feedback", "cdr", schema), 1, b"?", 1)
            writer.add_message(writer.register_channel("/notes", "json", 0), 1, b"{}", 1)
        for topic, kind, text, time, data in entries:
            if topic not in channels:
                schema = writer.register_schema(kind, "ros2msg", text.encode())
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            writer.add_message(channels[topic], time, pack(data), time)
        writer.finish()


def assert_whole(*paths):
    for path in paths:
        log, rows = logs.read(path)
        assert_mission(rows)
        assert not (log.tally.skipped or log.tally.mended or log.warnings)


def test_a_write_ahead_log_is_read_and_left_untouched(copy, tmp_path, temporary):
    file = copy("sqlite3")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.executescript("""
            CREATE TEMP TABLE late AS SELECT * FROM messages WHERE id > 90;
            DELETE FROM messages WHERE id > 90;
            PRAGMA journal_mode = WAL;
            INSERT INTO messages SELECT * FROM late;
        """)
        left = shutil.ignore_patterns("*-shm", "*.yaml")
        folder = shutil.copytree(file.parent, tmp_path / "power cut", ignore=left)

    def state():
        return {each: (each.read_bytes(), each.stat().st_mtime_ns) for each in folder.iterdir()}

    before = state()
    folder.chmod(0o555)
    assert_whole(folder, folder / "bag.db3")
    folder.chmod(0o755)
    assert state() == before and not any(temporary.iterdir())
    (folder / "bag.db3-wal").unlink()
    shutil.copy(file.parent / "metadata.yaml", folder)
    assert "counts 360 messages, but the files hold 90" in logs.read(folder)[0].warnings[0]


@pytest.mark.parametrize("encoding, text", [("unknown", ""), ("ros2msg", "not a ( definition")])
@pytest.mark.parametrize("storage", SUFFIXES)
def test_an_unused_topic_needs_no_definition(copy, storage, encoding, text):
    file = copy(storage)
    if storage == "mcap":
        rewrite(file, unknown=(encoding, text.encode()))
    else:
        execute(
            file,
            f"""INSERT INTO topics VALUES (9, '/feedback', 'nav2_msgs/action/F', 'cdr', '[', '');
            INSERT INTO message_definitions VALUES (9, 'nav2_msgs/action/F', '', '', '');
            UPDATE message_definitions
                SET encoding = '{encoding}', encoded_message_definition = '{text}';
            INSERT INTO messages VALUES (999, 9, 1, x'00');""",
        )
    assert_whole(file)
    with pytest.raises(InputError, match="does not define nav2_msgs"):
        logs.read(file, value="/feedback.distance")


@pytest.mark.parametrize("options", [{"use_chunking": False}, {"use_statistics": False}])
def test_an_mcap_file_with_less_of_an_index(copy, options):
    rewrite(file := copy("mcap"), **options)
    assert_whole(file)


@pytest.mark.parametrize("mode", ["message", "file"])
@pytest.mark.parametrize("storage", SUFFIXES)
def test_compression_with_and_without_metadata(copy, storage, mode):
    file = copy(storage)
    if mode == "file":
        (packed := file.with_name(f"{file.name}.zstd")).write_bytes(
            zstandard.compress(file.read_bytes())
        )
        assert_whole(file.parent)  # with both, as a player leaves them
        file.unlink()
        file = packed
    elif storage == "mcap":
        rewrite(file, zstandard.compress)
    else:
        execute(file, "UPDATE messages SET data = pack(data)")
    assert_whole(file.parent)
    (file.parent / "metadata.yaml").unlink()
    assert_whole(file.parent, file)


def test_a_compressed_file_is_unpacked_once_and_the_copy_removed(copy, temporary, monkeypatch):
    file, calls, unpack = copy("sqlite3"), [], bags._unpack
    file.write_bytes(zstandard.compress(file.read_bytes()))
    monkeypatch.setattr(bags, "_unpack", lambda *paths: calls.append(unpack(*paths)))
    source = BagSource(file, LogOptions())
    values = [each.value for each in source.readings(FaultCounts()) if each.value]
    np.testing.assert_allclose(values, VALUE, atol=1e-5)
    assert len(calls) == 1 and not any(temporary.iterdir())
    with pytest.raises(InputError, match="no topic"):
        BagSource(file, LogOptions(value="/absent"))
    Bag(file)
    gc.collect()
    assert not any(temporary.iterdir())


@pytest.mark.parametrize("storage", SUFFIXES)
def test_odd_folder_names(copy, storage):
    folder = copy(storage).parent
    for name in ("dive #3", "what?mode=rw", "100%25 done", "Fjärd 湖"):
        assert_whole(folder := folder.rename(folder.with_name(name)))


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PurePosixPath("/logs/a #1?.db3"), "file:///logs/a%20%231%3F.db3"),
        (PureWindowsPath(r"C:\logs\a.db3"), "file:///C:/logs/a.db3"),
        (PureWindowsPath(r"\\boat\logs\a.db3"), "file:////boat/logs/a.db3"),
    ],
)
def test_the_uri_of_a_database_names_no_host(path, uri):
    assert read_only_uri(path) == f"{uri}?immutable=1"


def test_what_is_not_of_the_recording_is_named(copy, originals):
    folder = copy("sqlite3").parent
    (folder / "bag_1.db3").touch()
    assert "bag_1.db3 is empty or damaged" in logs.read(folder)[0].warnings[0]
    shutil.copy(originals / "mcap" / "bag" / "bag.mcap", folder)
    with pytest.raises(InputError, match="not one recording"):
        logs.read(folder)


def test_telling_the_format_loads_no_reader():
    code = (
        "import sys, replay.readers.bags.files, replay.readers.recognition;"
        "assert not {'rosbags', 'mcap', 'pynmea2', 'zstandard', 'nodes'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", ["ros1/bag", "sqlite3/bag/bag.db3", "mcap/bag/bag.mcap"])
@settings(max_examples=20)
@given(
    edits=st.lists(st.tuples(st.floats(0.001, 1), st.binary(min_size=1, max_size=8)), max_size=4),
    kept=st.sampled_from([1.0, 1.0, 1.0, 0.99, 0.5, 0.01]),
    is_packed=st.booleans(),
)
def test_damage_gives_sound_events_or_an_error(originals, name, edits, kept, is_packed):
    data = bytearray((originals / name).read_bytes())
    for share, new in edits:
        start = int(share * len(data))
        data[start : start + len(new)] = new
    data = zstandard.compress(data) if is_packed else data
    (path := originals / "damaged").write_bytes(data[: int(kept * len(data))])
    with suppress(InputError):
        assert np.isfinite(logs.read(path)[1]).all()
