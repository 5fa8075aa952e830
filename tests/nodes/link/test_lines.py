"""The link node on an NMEA line: every kind of port, its health, and what a kill may not lose."""

import numpy as np
import pytest

import online_wiener as ow
from nodes.estimator.journal import JournalReader
from nodes.messaging import topics
from nodes.messaging.folder import RAW_FILE
from nodes.messaging.health import OK, WARN
from nodes.messaging.raw import stored_records
from nodes.messaging.schemas import typestore
from nodes.recorder.journal import Recording
from nodes.recorder.mcap_file import Scan
from replay.readers.log import Log
from tests.nodes.harness import SURVEY
from tests.nodes.link.vehicles import Line
from tests.replay.logs import COUNT, ORIGIN, sentence
from tests.replay.readers import sentences

WIDE = SURVEY | {"region": [-3000.0, 3000.0, -3000.0, 3000.0], "length_scale": 2000.0, "gate": 0}


def samples(events):
    return [event for event in events if isinstance(event, ow.Sample)]


def journalled(system):
    return samples(JournalReader(system.out / "estimator").events())


def recorded_bytes(system):
    entries = (each for each in Scan(system.out / "mission.mcap") if each.topic == topics.RAW)
    return b"".join(typestore().deserialize_cdr(e.data, e.kind).data.tobytes() for e in entries)


def text(steps, *kinds):
    return "".join(sentence(kind(i)) for i in steps for kind in kinds).encode()


def send(system, line, data):
    """Send `data`, and wait until the link has it on the disk."""

    def size():
        found = stored_records(system.out / RAW_FILE)
        return sum(len(each.chunk.data) for each in found if each.chunk.protocol == "nmea")

    wanted = size() + len(data)
    line.send(data)
    system.watcher.wait(lambda: size() == wanted)


def start(system, name, line=None):
    """Start a node, and wait until it runs, and has opened any `line`."""
    process, probe = system.start(name), system.watcher
    probe.wait(lambda: probe.figure(name, "pid") == str(process.pid) or not process.is_alive())
    assert process.is_alive(), system.log(name)
    if line:
        probe.wait(lambda: probe.figure("link", "connections") == "1")
        line.connect()
    return process


def connected(system, scheme, **survey):
    line = system.enter_context(Line(scheme))
    system.configure(survey, base=WIDE, nmea=line.url)
    system.watcher = system.probe()
    return line


@pytest.mark.parametrize(
    "scheme",
    [
        "serial",
        *(pytest.param(e, marks=pytest.mark.end_to_end) for e in ("tcp", "udpin", "udpout")),
    ],
)
def test_a_public_log_gives_the_samples_of_its_replay(data, system, scheme):
    path, line = data / "logs" / "yacht.nmea", connected(system, scheme)
    estimator, link = start(system, "estimator"), start(system, "link", line)
    send(system, line, path.read_bytes())
    assert (system.stop(link), system.stop(estimator)) == (0, 0)
    log = Log([path])
    assert len(journalled(system)) == 500
    assert journalled(system) == samples(log.events())
    settings = ow.FieldMap.load(system.out).settings
    assert (settings.origin, settings.value_name) == (log.settings["origin"], "depth")
    assert (system.out / "link" / "link.nmea").read_bytes() == path.read_bytes()


def test_killing_each_node_loses_nothing_that_was_received(system, tmp_path):
    line, probe = connected(system, "tcp", origin=list(ORIGIN)), system.watcher
    nodes = {name: start(system, name) for name in ("estimator", "recorder")}
    nodes["link"], parts = start(system, "link", line), np.split(np.arange(COUNT), 6)
    parts = [text(part, sentences.rmc, sentences.dpt) for part in parts]
    noise = b"\xff" * 40_000 + b"\r\n"  # with which the link need not wait to choose
    send(system, line, noise + parts[0])
    probe.wait(lambda: int(probe.figure("estimator", "samples_used")) >= 19)
    for name, part in zip(("link", "estimator", "recorder"), parts[1:], strict=False):
        send(system, line, part)
        system.kill(nodes[name])
        nodes[name] = start(system, name, line if name == "link" else None)
    system.kill(nodes["estimator"])
    send(system, line, parts[4])
    system.kill(nodes["link"])
    nodes |= {"link": start(system, "link", line), "estimator": start(system, "estimator")}
    line.client.close()
    line.connect()  # it calls again by itself
    send(system, line, parts[5])
    probe.ready("recorder", nodes["recorder"])
    assert [system.stop(nodes[name]) for name in ("link", "estimator", "recorder")] == [0, 0, 0]

    (tmp_path / "whole.nmea").write_bytes(b"".join(parts))
    replayed = list(Log([tmp_path / "whole.nmea"], origin=ORIGIN).events())
    assert list(Recording.open(system.out / "mission.mcap").events()) == replayed
    assert recorded_bytes(system) == noise + b"".join(parts)


@pytest.mark.end_to_end
def test_the_health_says_what_comes_and_what_is_missing(system):
    line, probe = connected(system, "serial"), system.watcher
    steps = iter(range(COUNT))

    def says(words, level, *kinds):
        def is_said():
            line.send(text([next(steps)], *kinds) if kinds else b"\x8f\xe0" * (words[:3] == "no "))
            return probe.run_until(lambda: words in probe.figure("link", "message"), 0.2)

        assert any(is_said() for _ in range(60)), probe.status
        assert probe.status["link"]["level"] == level

    start(system, "link", line)
    says(f"nothing comes on {line.url}; waiting for the estimator", WARN)
    start(system, "estimator")
    says(f"no NMEA 0183 comes on {line.url}: check the baud rate", WARN)
    says("GPGGA: no lock", WARN, lambda i: sentences.gga(i, quality=0))
    says("Hz, no depth", WARN, sentences.gga)
    says("Hz, depth at", OK, sentences.gga, sentences.dpt, lambda i: "GPXYZ,1")
    assert 3.0 < float(probe.figure("link", "fix_rate")) < 7.0
    assert int(probe.figure("link", "dropped sentence: unknown type")) > 0
    says("no fixes, depth at", WARN, lambda i: sentences.gga(i, quality=0), sentences.dpt)


@pytest.mark.end_to_end
def test_one_flag_is_all_that_it_takes(cli, data, system):
    line, path = system.enter_context(Line("tcp")), data / "logs" / "yacht.nmea"
    system.config.write_text(f"[live]\nport = {system.port}\n")  # only not to share the usual ports
    live = system.command(
        "live", "--nmea", line.url, "--out", system.out, "--config", system.config
    )
    system.watcher = probe = system.probe(topics.MAP)
    line.connect()
    send(system, line, path.read_bytes())
    probe.wait(lambda: any(each["samples_used"] > 400 for each in probe.seen[topics.MAP]))
    assert set(probe.status) == {"estimator", "link", "recorder", "view"}
    assert system.stop(live) == 0, system.log("live")
    cli("replay", system.out / "mission.mcap", "--out", system.folder / "again")
    maps = [ow.FieldMap.load(each) for each in (system.out, system.folder / "again")]
    points = np.linspace([0, 0], [-1400, -2600], 200)
    assert np.array_equal(*(each.query(points) for each in maps), equal_nan=True)
    assert recorded_bytes(system) == path.read_bytes()


@pytest.mark.parametrize(
    ("config", "flags", "words"),
    [
        ("", ["--nmea", "udp:127.0.0.1:10110"], "udpin listens, and udpout calls"),
        ("", ["--nmea", "/dev/ttyUSB0"], "a serial device with its baud rate"),
        ("", ["--mavlink", "tcp::5760"], "tcp:HOST:PORT"),
        ("", ["--steer"], "steer needs an autopilot"),
        ("", ["--mavlink", "./none:57600", "--steer"], "not placed on the Earth"),
        ("origin = [1, 2]", ["--mavlink", "./none:57600", "--steer"], "steer needs an area"),
        ("", ["--nmea", "./none:4800", "--mavlink", "./none:4800"], "cannot share"),
        ("", ["--nmea", "./none:4800", "--steps", "5"], "needs --vehicle boat"),
        ("", ["--mavlink", "./none:57600", "--vehicle", "boat"], "can join only"),
        ('channels = ["a", "b"]', ["--nmea", "./none:4800"], "maps one field"),
        ('[live]\nnodes = ["bridge"]\nnmea = "./none:4800"', [], "place of the bridge"),
    ],
)
def test_a_link_that_cannot_work_is_refused_before_anything_starts(
    cli, tmp_path, config, flags, words
):
    (path := tmp_path / "mission.toml").write_text(config)
    assert words in cli("live", "--config", path, "--out", tmp_path / "out", *flags, fails=True)
    assert not (tmp_path / "out").exists()
