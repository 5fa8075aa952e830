import os
import shutil
import zlib
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer
from rosbags.highlevel import AnyReader

from nodes.estimator.journal import Journal
from nodes.messaging import topics
from nodes.messaging.config import MissionConfig
from nodes.recorder.journal import Recording
from nodes.recorder.mcap_file import Entry, McapWriter, Scan
from nodes.recorder.node import Listener
from online_wiener.data.rows import to_row
from tests.nodes import vehicle

RELEASED = Path(__file__).parents[2] / "formats" / "version-1"


def entry(topic, time, data=b"\0\1\0\0\7", kind="std_msgs/msg/UInt8"):
    return Entry(topic, kind, "uint8 data", time, data)


def assert_indexed(path, entries):
    """Check both libraries' readers, which go by the summary, against `entries`."""
    expected = sorted((e.nanoseconds, e.topic, e.data) for e in entries)
    counts, data = Counter(e.topic for e in entries), path.read_bytes()
    with AnyReader([path]) as bag:
        assert {c.topic: c.msgcount for c in bag.connections} == counts
        assert sorted((time, c.topic, bytes(raw)) for c, time, raw in bag.messages()) == expected
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        summary, found = reader.get_summary(), list(reader.iter_messages())
    assert sorted((m.log_time, channel.topic, m.data) for _, channel, m in found) == expected
    stated = summary.statistics
    assert (stated.message_count, stated.channel_count) == (len(entries), len(counts))
    assert (stated.message_start_time, stated.message_end_time) == (expected[0][0], expected[-1][0])
    assert stated.chunk_count == len(summary.chunk_indexes)
    for a, b in pairwise(summary.chunk_indexes):
        end = a.chunk_start_offset + a.chunk_length + a.message_index_length
        assert end == b.chunk_start_offset
    summary_start = int.from_bytes(data[-28:-20], "little")
    assert zlib.crc32(data[summary_start:-12]) == int.from_bytes(data[-12:-8], "little")
    assert list(scan := Scan(path)) == entries
    assert scan.whole


def resume_and_check(path):
    """Add to a file. Return how many messages it had, all of which must be kept."""
    kept, writer = list(Scan(path)), McapWriter(path, resume=True)
    assert writer.last("/a") == next((e for e in reversed(kept) if e.topic == "/a"), None)
    for each in (added := [entry("/new", 2 * 10**18), entry("/a", 2 * 10**18 + 1)]):
        writer.write(each)
    writer.close()
    assert_indexed(path, kept + added)
    return len(kept)


@pytest.mark.parametrize("tail", [b"", bytes(700)], ids=["cut", "zeros"])
def test_a_file_that_is_cut_anywhere_is_written_on(tmp_path, monkeypatch, tail):
    monkeypatch.setattr(os, "fsync", lambda fd: None)
    writer, ends = McapWriter(path := tmp_path / "cut.mcap"), [0]
    for time, names in enumerate((["/a"], ["/a", "/b", "/a"]), 1):
        for name in names:
            writer.write(entry(name, time))
        writer.flush()
        ends.append(path.stat().st_size)
    writer.close()
    data, counts = path.read_bytes(), set()
    for size in sorted({*range(0, len(data), 29), *range(ends[1], ends[2], 3), *ends}):
        path.write_bytes(data[:size] + tail)
        counts.add(resume_and_check(path))
        assert path.read_bytes().startswith(data[: max(end for end in ends if end <= size)])
    assert counts == {0, 1, 4}


def test_a_file_of_the_release_keeps_its_bytes_and_its_inode(tmp_path):
    path = Path(shutil.copy(RELEASED / "mission.mcap", tmp_path))
    data, inode = path.read_bytes(), path.stat().st_ino
    data_end = int.from_bytes(data[-28:-20], "little") - 13
    assert resume_and_check(path) == len(list(Scan(RELEASED / "mission.mcap"))) > 0
    assert (path.read_bytes()[:data_end], path.stat().st_ino) == (data[:data_end], inode)


@pytest.mark.parametrize("room", [20, 80, 400])
def test_a_chunk_may_fill_up_between_a_definition_and_its_message(tmp_path, room):
    writer = McapWriter(path := tmp_path / "full.mcap")
    writer.write(entry("/a", 1, bytes(2**20 - 150 - room)))
    writer.write(entry("/b", 2, kind="std_msgs/msg/Char"))
    writer.flush()
    writer.close(finish=False)
    os.truncate(path, path.stat().st_size - 1)
    assert resume_and_check(path) == 2


def test_a_file_that_another_program_rewrote_keeps_its_messages(tmp_path):
    writer = Writer(str(path := tmp_path / "other.mcap"), use_chunking=False)
    writer.start("ros2")
    schema = writer.register_schema("std_msgs/msg/UInt8", "ros2msg", b"uint8 data")
    writer.add_message(writer.register_channel("/a", "cdr", schema), 1, b"\0\1\0\0\7", 1)
    writer.finish()
    assert resume_and_check(path) == 1


def test_the_folder_is_synced_once_another_file_is_set_aside(system, monkeypatch):
    (path := system.folder / "other.mcap").write_bytes(bytes(5000))
    synced, aside = [], system.folder / "other-1.mcap"

    def note(fd):
        synced.append((os.fstat(fd).st_ino, aside.exists(), path.exists()))

    monkeypatch.setattr(os, "fsync", note)
    with Listener(MissionConfig(system.mission.live), path):
        folder = system.folder.stat().st_ino
        assert synced == [(folder, True, False), (folder, True, True)]


def test_a_recorder_that_is_killed_mid_chunk_goes_on_in_the_same_file(system):
    link = vehicle.Link(system).connect(estimator := system.start("estimator"))
    path, earlier, inodes = system.out / "mission.mcap", b"", set()
    link.send(vehicle.fix(1))
    for first, end in ((1, system.kill), (21, system.stop)):
        link.send(*(vehicle.sample(t) for t in range(first, first + 20)))
        link.flush()
        link.probe.ready("recorder", recorder := system.start("recorder"))
        link.probe.wait(
            lambda total=first + 20: (
                (found := Recording.open(path)) and len(list(found.events())) == total
            )
        )
        end(recorder)
        data = path.read_bytes()
        assert data.startswith(earlier)
        earlier = data[: len(data) // 4]
        if end == system.kill:  # as if it had died in the middle of its next chunk
            path.write_bytes(data + data[data.index(b"online-wiener") + 13 :][:100])
        inodes.add(path.stat().st_ino)
    assert system.stop(estimator) == 0
    assert [each.name for each in system.out.glob("*.mcap")] == [path.name]
    assert len(inodes) == 1
    assert_indexed(path, entries := list(Scan(path)))
    assert {topics.JOURNAL, topics.DIAGNOSTICS} <= {each.topic for each in entries}
    journal = Journal(system.out / "estimator", "")
    rows = journal.rows(0, journal.total)
    journal.close()
    np.testing.assert_array_equal([to_row(e) for e in Recording.open(path).events()], rows)
