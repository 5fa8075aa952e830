"""The decoders, fed as a live link feeds them: in chunks that end anywhere."""

import io
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from online_wiener.data.geography import LocalFrame
from online_wiener.data.rows import FIX, SAMPLE
from online_wiener.sensors.front.pipeline import Pipeline
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.mavlink.decoder import MavlinkDecoder
from online_wiener.sensors.mavlink.packets import Packets
from online_wiener.sensors.nmea.decoder import NmeaDecoder
from online_wiener.sensors.readings import FaultCounts
from online_wiener.sensors.ros.decoder import TopicDecoder, TopicField
from tests.replay.logs import COUNT, ORIGIN, TIME, VALUE, X, Y
from tests.replay.readers import sentences, writers

HEAD = 5
"""Seconds from which a decoder chooses."""


def chunks(data, size):
    return [data[first : first + size] for first in range(0, len(data), size)]


def assert_mission(decoder, readings):
    """Pass the readings through the front end, and compare the events with the truth."""
    pipeline = Pipeline(decoder, decoder.packed(readings), FaultCounts(), io.BytesIO)
    events = np.concatenate(list(pipeline.events(LocalFrame(ORIGIN), None)))
    samples, fixes = (events[events["kind"] == kind] for kind in (SAMPLE, FIX))
    assert_allclose(samples["time"], TIME, rtol=0, atol=1e-3)
    assert_allclose(samples["a"], VALUE, atol=0.0051)
    assert_allclose([fixes["a"], fixes["b"]], [X, Y], atol=0.03)


@pytest.mark.parametrize("size", [1, 61, 10**6])
def test_nmea(tmp_path, size):
    data = sentences.write(tmp_path, lambda i: [sentences.rmc(i), sentences.dpt(i)]).read_bytes()
    head, tally = data.decode().splitlines(keepends=True)[: 2 * HEAD], FaultCounts()
    decoder = NmeaDecoder("link", LogKeys(), head)
    assert_mission(decoder, [r for chunk in chunks(data, size) for r in decoder.feed(chunk, tally)])
    assert tally == FaultCounts()


def over_the_radio(messages, size, noise=b""):
    """Return a decoder, its readings and its faults. The receiver's clock is an hour fast."""
    link, tally, arrived = writers.mavlink.MAVLink(None, 1, 1), FaultCounts(), []
    for i in range(COUNT):
        data = noise * (i % 10 == 9) + b"".join(each.pack(link) for each in messages(i).values())
        arrived.append([(chunk, TIME[i] + 3600.3 + i % 3 * 0.2) for chunk in chunks(data, size)])
    decoder = MavlinkDecoder("link", LogKeys(), [c for each in arrived[:HEAD] for c in each])
    rest = (chunk for second in arrived[HEAD:] for chunk in second)
    return decoder, [r for chunk in rest for r in decoder.feed(*chunk, tally)], tally


@pytest.mark.parametrize("size", [37, 1000])
def test_mavlink_keeps_its_date_after_the_last_system_time(size):
    def messages(i):
        return writers.without(writers.boat_messages, *["clock"] * (i > 20))(i)

    decoder, readings, tally = over_the_radio(messages, size)
    assert_mission(decoder, readings)
    assert tally == FaultCounts()


def test_noise_on_a_mavlink_costs_no_packet():
    decoder, readings, tally = over_the_radio(writers.boat_messages, 50, b"\0\xfd\x09\0junk")
    assert_mission(decoder, readings)
    assert tally.skipped == {"message: damaged": COUNT // 10}


def test_a_reboot_on_a_mavlink_begins_one_leg():
    readings = over_the_radio(lambda i: writers.boat_messages(i, 90 if i < 60 else -55), 1000)[1]
    assert_allclose([each.time for each in readings if each.restarts], TIME[60:61], rtol=0)
    assert_allclose([e.time for e in readings if e.value], TIME, rtol=0, atol=1e-3)


@pytest.mark.parametrize("size", [7, 500])
def test_a_damaged_tlog_gives_the_same_packets_in_chunks_of_any_size(size):
    data = bytearray(writers.tlog()[:-5])
    data[1000:1003], data[9000:9100] = b"abc", bytes(100)

    def read(parts):
        packets, tally = Packets("log", lambda name: True, is_tlog=True), FaultCounts()
        for part in parts:
            packets.feed(bytes(part), tally)
        packets.feed(b"", tally, is_last=True)
        return [(s.name, s.places.tolist(), s.arrivals.tolist()) for s in packets.streams()], tally

    streams, tally = read(chunks(data, size))
    assert (streams, tally) == read([data])
    assert (tally.skipped.total(), tally.mended.total()) == (2, 1)


def test_ros_messages_as_dicts():
    kinds = {"/sonar": "sensor_msgs/msg/Range", "/at": "geometry_msgs/msg/PointStamped"}
    uses, tally = {"/sonar": ["sample"], "/at": ["fix"]}, FaultCounts()
    fields = TopicField("/sonar", "range"), TopicField("/health", "data")
    decoder = TopicDecoder(kinds, uses, *fields, LogKeys())
    assert decoder.feed("/health", 1.0, {"data": 0.7}, tally) is None
    assert decoder.feed("/at", 1.0, {"point": {"x": 3.0, "y": 4.0}}, tally).fix == (3.0, 4.0)
    assert decoder.feed("/at", 2.0, {"point": {"x": math.nan, "y": 4.0}}, tally).fix is None
    echo = decoder.feed("/sonar", 2.0, {"range": 60.0, "min_range": 1, "max_range": 50}, tally)
    assert (echo.value, echo.fault, echo.quality) == (60.0, "out of range", 0.7)
    assert tally.skipped == {"fix: not a number": 1}
