"""The decoders and the front end, fed as a link feeds them: in chunks that end anywhere."""

import math
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from online_wiener.data.corrections import Corrections
from online_wiener.data.rows import (
    EVENT,
    FIX,
    NEW_LEG,
    SAMPLE,
    TILTED,
    VELOCITY_LOST,
    unpacked,
)
from online_wiener.sensors.front.live import LiveRules
from online_wiener.sensors.keys import LogKeys
from online_wiener.sensors.mavlink.packets import PacketCutter, Packets
from online_wiener.sensors.readings import Chunk, FaultCounts
from online_wiener.sensors.reception import Reception
from online_wiener.sensors.ros.decoder import TopicDecoder, TopicField
from replay.readers.log import Log
from replay.readers.options import LogOptions
from tests.replay.logs import COUNT, ORIGIN, TIME, VALUE, X, Y, sentence
from tests.replay.readers import sentences, writers

ARRIVAL = TIME + 3600.3 + np.arange(COUNT) % 3 * 0.02
"""The receiver's clock is an hour fast."""


def chunks(data, size):
    return [data[first : first + size] for first in range(0, len(data), size)]


def reception(*protocols, origin=ORIGIN, corrections=None, **keys):
    vars(options := LogKeys()).update({"value": "depth"} | keys)
    rules = LiveRules(0.2 * ("mavlink" in protocols), 3.0, corrections or Corrections())
    made = Reception(protocols, options, rules, origin)
    made.system = 1
    return made


def received(link, some):
    """Return the events of `some` chunks, taken one by one, and of the pause after them."""
    some = sorted(some, key=lambda chunk: chunk.arrival)
    rows = [row for chunk in some for row in link.take([chunk])]
    return np.array(rows + link.take([Chunk("", some[-1].arrival + 5.0, b"")]), EVENT)


def of(events, kind):
    return events[events["kind"] == kind]


def assert_mission(events, seconds=slice(None), late=1e-3):
    samples, fixes = of(events, SAMPLE), of(events, FIX)
    assert_allclose(samples["time"], TIME[seconds], rtol=0, atol=late)
    assert_allclose(samples["a"], VALUE[seconds], atol=0.0051)
    at = np.searchsorted(TIME, fixes["time"] - 0.5)
    assert len(at) >= len(samples)
    assert_allclose([fixes["a"], fixes["b"]], [X[at], Y[at]], atol=0.03)


def lines(second, size=1000, steps=range(COUNT), delay=0.0):
    return [
        Chunk("nmea", ARRIVAL[i] + delay, part)
        for i in steps
        for part in chunks("".join(map(sentence, filter(None, second(i)))).encode(), size)
    ]


def packets(messages, size=1000, noise=b"", system=1):
    link = writers.mavlink.MAVLink(None, system, 1)
    return [
        Chunk("mavlink", ARRIVAL[i], part)
        for i in range(COUNT)
        for part in chunks(
            noise * (i % 10 == 9) + b"".join(e.pack(link) for e in messages(i).values()), size
        )
    ]


def plain(i):
    return [sentences.rmc(i), sentences.dpt(i)]


@pytest.mark.parametrize("size", [7, 61, 1000])
def test_nmea(size):
    assert_mission(received(link := reception("nmea"), lines(plain, size)))
    assert link.front.tally == FaultCounts()


def test_a_datagram_needs_no_newline_and_the_first_fix_gives_the_origin():
    some = [each._replace(data=line) for each in lines(plain) for line in each.data.split()]
    events = received(link := reception("nmea", origin=None), some)
    assert_allclose(of(events, SAMPLE)["a"], VALUE, atol=1e-4)
    assert_allclose(link.front.origin, (sentences.LAT[0], sentences.LON[0]), atol=1e-7)


def test_a_fast_sounder_is_spread_between_the_stamps_as_in_a_replay(tmp_path):
    def second(i):
        return [sentences.gga(i), *(sentences.dpt(i, deeper=0.01 * k) for k in range(5))]

    samples = of(received(reception("nmea"), lines(second, 40)), SAMPLE)
    replayed = np.concatenate(list(Log([sentences.write(tmp_path, second)]).rows()))
    assert len(samples) == 5 * COUNT
    assert_array_equal(samples, of(replayed, SAMPLE))


@pytest.mark.parametrize("size", [50, 5000])
def test_a_real_nmea_log_gives_the_events_of_its_replay(data, size):
    parts = chunks((path := data / "logs" / "yacht.nmea").read_bytes(), size)
    some = [Chunk("nmea", k * size / 206.0, part) for k, part in enumerate(parts)]
    events = received(reception("nmea", origin=None), some if size < 99 else _at_once(some))
    replayed = np.concatenate(list(Log([path]).rows()))
    assert events[events["kind"] != VELOCITY_LOST].tobytes() == replayed.tobytes()


def _at_once(some):
    return [each._replace(arrival=1e-3 * k) for k, each in enumerate(some)]


def test_noise_and_a_sentence_that_a_break_has_cut_are_counted():
    some = lines(plain)
    some[30:31] = [
        some[30]._replace(data=some[30].data[:-12]),
        some[30]._replace(data=b""),
        some[30]._replace(data=b"9,0.0\r\n\xff\x00\xfe\r\n"),
    ]
    some[50] = some[50]._replace(data=some[50].data.replace(b"SDDPT,", b"SDDPT,1"))
    events = received(link := reception("nmea"), some)
    assert_mission(events, np.delete(np.arange(COUNT), [30, 48]))
    assert link.front.tally.skipped == {
        "sentence: cut short": 1, "line: no sentence": 2, "sentence: bad checksum": 1,
    }  # fmt: skip


def test_a_sounder_that_starts_late_is_waited_for_and_no_other_takes_its_place():
    def second(i):
        other = sentences.dpt(i, "II", deeper=1.0) * (i >= 50)
        return [sentences.rmc(i), "YXMTW,17.0,C", sentences.dpt(i) * (20 <= i < 70), other]

    events = received(link := reception("nmea"), lines(second))
    assert_mission(events, slice(20, 70))
    assert (len(of(events, FIX)), len(of(events, NEW_LEG))) == (COUNT, 1)
    assert link.chosen.value_source == "SDDPT"


def test_nothing_is_mapped_until_the_gps_has_a_lock():
    def second(i):
        return [sentences.gga(i, quality=int(i >= 40)), sentences.zda(i), sentences.dpt(i)]

    link = reception("nmea")
    assert len(received(link, lines(second, steps=range(30)))) == 0
    assert "no lock" in link.problem
    assert_mission(received(link, lines(second, steps=range(36, COUNT))), slice(40, None))


def test_after_a_dropout_the_velocity_is_lost_and_the_first_depth_is_in_its_place():
    def second(i):
        return [sentences.rmc(i) * (i != 60), sentences.dpt(i)]

    steps = [*range(40), *range(60, COUNT)]
    events = received(reception("nmea"), lines(second, steps=steps))
    assert_allclose(of(events, SAMPLE)["time"], TIME[steps], rtol=0, atol=0.05)
    assert of(events, VELOCITY_LOST)["time"][0] == TIME[39] + 3.0


@pytest.mark.parametrize("ahead", [-4000.0, 4000.0])
def test_one_wild_stamp_is_dropped(ahead):
    def second(i):
        return [sentences.gga(i, ahead=ahead * (i == 40)), sentences.dpt(i)]

    events = received(link := reception("nmea"), lines(second))
    assert len(of(events, NEW_LEG)) == 1
    assert_allclose(of(events, SAMPLE)["a"], np.delete(VALUE, 40), atol=1e-4)
    assert link.front.tally.skipped == {"time: far from its neighbours": 2}


@pytest.mark.parametrize("ahead", [-4000.0, 4000.0])
def test_a_clock_that_jumps_begins_a_leg_and_loses_nothing(ahead):
    events = received(
        reception("nmea"),
        lines(lambda i: [sentences.gga(i, ahead=ahead * (i >= 40)), sentences.dpt(i)]),
    )
    assert_allclose(np.diff(of(events, NEW_LEG)["time"]), [40 + ahead])
    assert_allclose(of(events, SAMPLE)["a"], VALUE, atol=1e-4)


@pytest.mark.parametrize("size", [37, 1000])
def test_mavlink_keeps_its_date_after_the_last_system_time(size):
    def messages(i):
        return writers.without(writers.boat_messages, *["clock"] * (i > 20))(i)

    assert_mission(received(link := reception("mavlink"), packets(messages, size)))
    assert link.front.tally == FaultCounts()


def test_noise_on_a_mavlink_costs_no_packet():
    some = packets(writers.boat_messages, 100, b"\0\xfd\x09\0junk")
    assert_mission(received(link := reception("mavlink"), some))
    assert link.front.tally.skipped == {"message: damaged": COUNT // 10}


def test_a_reboot_on_a_mavlink_begins_one_leg():
    some = packets(lambda i: writers.boat_messages(i, 90 if i < 60 else -55))
    assert_mission(events := received(reception("mavlink"), some))
    assert_allclose(of(events, NEW_LEG)["time"], TIME[[0, 60]], rtol=0)


def test_another_boat_on_the_network_is_left_out():
    other = packets(lambda i: writers.boat_messages(COUNT - 1 - i), system=2)
    assert_mission(received(reception("mavlink"), other + other + packets(writers.boat_messages)))


def test_a_sounder_beside_an_autopilot_is_put_on_its_clock():
    def messages(i):  # the autopilot has a range finder of its own, which reads something else
        return writers.boat_messages(i) | {
            "sonar": writers.sonar(round(1000 * (writers.BOOT + i)), 1.0)
        }

    some = packets(messages) + lines(lambda i: [sentences.dpt(i)], delay=0.001)
    assert_mission(received(reception("nmea", "mavlink"), some), late=0.045)


def test_the_autopilots_depth_serves_beside_a_line_that_has_none():
    some = packets(writers.boat_messages) + lines(lambda i: [sentences.gga(i, north=50.0)])
    assert_mission(received(reception("nmea", "mavlink"), some))


def test_quality_and_tilt_apply_as_in_a_replay():
    def messages(i):
        stamp = round(1000 * (writers.BOOT + i))
        return writers.boat_messages(i) | {
            "attitude": writers.message("ATTITUDE", time_boot_ms=stamp, roll=0.001 * i, pitch=0.1),
            "sonar": writers.sonar(stamp, VALUE[i], signal_quality=90 if i % 4 else 20),
        }

    keys = {"quality": "signal_quality", "wants_tilt": True}
    link = reception("mavlink", corrections=Corrections(min_quality=50), **keys)
    samples, good = of(received(link, packets(messages)), TILTED), np.arange(COUNT) % 4 > 0
    assert_allclose(unpacked(samples["c"]), 0.001 * np.flatnonzero(good) + 0.1j, atol=1e-6)
    assert link.front.tally.skipped == {"sample: low quality": np.sum(~good)}


@pytest.mark.parametrize("protocols", [["nmea"], ["mavlink"], ["nmea", "mavlink"]])
def test_a_reception_goes_on_from_the_head_of_another_with_no_event_lost_or_repeated(protocols):
    some = packets(writers.boat_messages, 130) * ("mavlink" in protocols)
    some += lines(plain, 70, delay=0.3) * ("nmea" in protocols)
    some = sorted(some, key=lambda chunk: chunk.arrival)[:150]
    whole, link, rows = received(reception(*protocols), some), reception(*protocols), []
    for k, chunk in enumerate(some[:-1]):
        rows += link.take([chunk])
        if rows and k % 7 == 0:
            head, link = list(link.head), reception(*protocols)
            link.recall(head)
    pieced = np.concatenate([np.array(rows, EVENT), received(link, some[-1:])])
    assert_array_equal(pieced["kind"], whole["kind"])
    assert_allclose(pieced.tolist(), whole.tolist(), rtol=0, atol=1e-3)


@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ", "3"))))
def test_any_fields_behind_a_valid_checksum_give_events_in_order(seed):
    rng = np.random.default_rng(seed)
    cells = [
        "",
        "-1",
        "0",
        "1e308",
        "nan",
        "inf",
        "999999",
        "235959.99",
        "A",
        "V",
        "1e-320",
        "9" * 30,
    ]

    def garbled(body):
        parts = body.split(",")
        parts[rng.integers(1, len(parts))] = rng.choice(cells)
        return ",".join(parts) if rng.random() < 0.2 else body

    def scrambled(i):
        found = writers.boat_messages(i)
        for each in found.values():
            name = rng.choice(each.ordered_fieldnames)
            code = each.fieldtypes[each.fieldnames.index(name)].removesuffix("_t")
            if rng.random() < 0.2 and code != "uint8_t_mavlink_version" and name != "quaternion":
                bits = np.frombuffer(rng.bytes(8), "float32" if code == "float" else code)
                setattr(each, name, bits[0].item())
        return found

    text = lines(lambda i: map(garbled, [sentences.gga(i), *plain(i), sentences.zda(i)]))
    for protocols in (["nmea"], ["mavlink"], ["nmea", "mavlink"]):
        events = received(reception(*protocols), text + packets(scrambled))
        assert len(of(events, SAMPLE)) > COUNT / 4
        assert (np.diff(events["time"])[events["kind"][1:] != NEW_LEG] >= 0.0).all()


def test_a_real_tlog_gives_the_samples_of_its_replay(data):
    path, value = data / "logs" / "ardusub.tlog", "SCALED_PRESSURE2.temperature"
    cut = PacketCutter("log", is_tlog=True).cut(path.read_bytes(), FaultCounts(), is_last=True)
    some = [Chunk("mavlink", int.from_bytes(each.stamp) / 1e6, each.whole) for each in cut]
    link, rows = reception("mavlink", origin=None, value=value), []
    for part in [*chunks(some, 300), [Chunk("", some[-1].arrival + 5.0, b"")]]:
        rows += link.take(part)
    replayed = np.concatenate(list(Log([path], LogOptions(value=value)).rows()))
    ours, theirs = of(np.array(rows, EVENT), SAMPLE), of(replayed, SAMPLE)
    assert_array_equal(ours["a"], theirs["a"])
    assert_allclose(ours["time"], theirs["time"], rtol=0, atol=0.05)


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
