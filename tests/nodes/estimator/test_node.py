import resource

import msgpack
import numpy as np
import pytest
import zmq
from numpy.testing import assert_array_equal

import online_wiener as ow
from nodes.estimator.journal import Journal
from nodes.messaging import messages, topics, wire
from online_wiener.data.rows import FIX, NEW_LEG, SAMPLE, VELOCITY, VELOCITY_LOST, from_row
from tests.nodes.vehicle import ENU, NO_COVARIANCE, Link, circling, fix, sample, velocity


def started(system, *names, before=None, survey=None, **live):
    system.configure(survey, **{"reorder_window": 30.0, "clock_tolerance": 1.0} | live)
    process = system.start("estimator", before)
    return process, Link(system, *names).connect(process)


def journalled(system, process):
    assert system.stop(process) == 0
    journal = Journal(system.out / "estimator", "")
    rows = journal.rows(0, journal.total)
    journal.close()
    return rows


def assert_map_of(system, rows):
    mapper = ow.Mapper(ow.Settings(**system.mission.given))
    for row in rows:
        mapper.handle(from_row(*row))
    saved = ow.FieldMap.load(system.out).posterior
    assert_array_equal(saved.mean, mapper.field_map().posterior.mean)
    assert_array_equal(saved.cov, mapper.field_map().posterior.cov)


def position_variance(link):
    link.flush()
    return link.probe.seen[topics.STATE][-1]["pose"]["covariance"][0]


@pytest.mark.parametrize("estimator", ["schur", "streaming", "tracking"])
def test_a_lagging_sensor_is_put_in_its_place_and_a_late_subscriber_gets_the_map(system, estimator):
    process, link = started(system, survey={"estimator": estimator})
    sent = list(circling(1, 21))
    link.send(*sent[::2], fix(1), *sent[1::2])
    assert link.flush()["samples_used"] == 20
    late = system.probe(topics.MAP, topics.POSTERIOR)
    late.wait(lambda: late.seen[topics.MAP] and late.seen[topics.POSTERIOR])
    rows = journalled(system, process)
    assert [row[0] for row in rows] == [FIX] + [VELOCITY, SAMPLE] * 20
    assert_map_of(system, rows)
    saved, grid = ow.FieldMap.load(system.out), late.seen[topics.MAP][0]
    assert late.seen[topics.POSTERIOR][0]["mean"] == saved.posterior.mean.tolist()
    assert grid["mean"][grid["width"] - 1] == pytest.approx(saved.query([40.0, 0.0])[0], abs=1e-6)


def test_bad_stamps_are_handled_and_reported_by_name(system):
    process, link = started(system)
    link.send(fix(0), *circling(1000, 1010))
    link.flush()
    link.send(sample(1005), velocity(1010), sample(1010), sample(1010), sample(1010, 0.51))
    link.send(sample(0, 0.52), fix(77), velocity(1011), sample(1011))
    link.flush()
    link.send(*circling(5, 8))
    link.flush()
    for reason in (
        "/fix: zero stamp", "/sample: late", "/sample: duplicate", "/sample: repeated stamp",
        "/sample: zero stamp", "/fix: on another clock", "the clock jumped back",
    ):  # fmt: skip
        assert link.count(reason) == 1 + ("repeated" in reason)  # the zero stamp repeats one too
    rows = journalled(system, process)
    assert [row[1] for row in rows if row[0] in (FIX, NEW_LEG)] == [1000, 5, 5]
    assert sum(row[0] == SAMPLE for row in rows) == 10 + 4 + 3
    assert 'add "/fix" = 933.000 to [live.clock_offsets]' in system.log("estimator")


@pytest.mark.parametrize("gap", ["numbers", "silence"])
def test_a_gap_in_velocity_widens_the_position(system, gap):
    timeout = {"numbers": 100.0, "silence": 3.0}[gap]
    process, link = started(system, velocity_timeout=timeout, survey={"estimator": "streaming"})
    link.send(fix(1), *circling(1, 5))
    assert position_variance(link) < 0.1
    link.send(*(sample(t) for t in range(5, 11)))
    link.flush()
    link.out.forward(wire.encode("/odom", topics.TWIST, link.out.source, 10, velocity(11)[2]))
    assert position_variance(link) > 6.0**2
    assert link.count("/odom: lost") == 6
    assert VELOCITY_LOST in [row[0] for row in journalled(system, process)]


def test_with_no_topic_of_fixes_the_odometry_places_the_vehicle(system):
    _, link = started(system, fixes=[])
    for t in (1, 2):
        link.send(
            ("/odom", topics.ODOMETRY, messages.odometry(ENU, t, (7, 8), NO_COVARIANCE, (1, 0)))
        )
    link.flush()
    assert link.probe.seen[topics.STATE][-1]["pose"]["pose"]["position"] == {"x": 8, "y": 8, "z": 0}


def test_killed_at_twenty_random_moments_it_loses_nothing_that_it_had_accepted(system):
    process, link = started(system, "/sample", checkpoint_period=0.01)
    rng, echoed, time = np.random.default_rng(0), link.probe.seen["/sample"], 1
    link.send(fix(1))
    link.flush()
    for _ in range(20):
        wanted = len(echoed) + rng.integers(1, 60)
        link.send(*circling(time, time := time + 60))
        link.probe.wait(lambda wanted=wanted: len(echoed) >= wanted)
        system.kill(process)
        link.connect(process := system.start("estimator"))
    rows = journalled(system, process)
    times = [row[1] for row in rows if row[0] == SAMPLE]
    assert times == sorted(set(times))
    assert {message["header"]["stamp"]["sec"] for message in echoed} <= set(times)
    assert_map_of(system, rows)


def test_a_damaged_checkpoint_is_rebuilt_and_other_settings_are_refused(system):
    process, link = started(system)
    link.send(fix(1), *circling(1, 9))
    link.flush()
    journalled(system, process)
    (system.out / "estimator" / "checkpoint.npz").write_bytes(b"junk")
    with (system.out / "estimator" / "journal.bin").open("ab") as file:
        file.write(b"torn")
    process = system.start("estimator")
    assert link.connect(process).flush()["samples_used"] == 8
    assert_map_of(system, journalled(system, process))
    system.configure({"drift": 0.7})
    (process := system.start("estimator")).join()
    assert "drift is 0.1, not 0.7" in system.log("estimator")


def test_a_full_disk_is_reported_and_nothing_is_lost_once_it_has_room(system):
    process, link = started(system, checkpoint_period=0.05)
    limits = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (3000, limits[1]))
    link.send(fix(1), *circling(1, 200))
    assert link.flush()["samples_used"] == 199
    link.probe.wait(lambda: "cannot write" in link.probe.figure("estimator", "message"))
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, limits)
    link.probe.wait(lambda: "cannot write" not in link.probe.figure("estimator", "message"))
    system.kill(process)
    assert link.connect(system.start("estimator")).flush()["samples_used"] == 199


def test_ten_thousand_bad_messages_are_counted_and_the_node_lives_on(system):
    process, link = started(system)
    rng, good = np.random.default_rng(0), wire.encode("/fix", topics.POSE, "x", 0, fix(1)[2])

    def bad(i):
        message = fix(1)[2]
        message["pose"]["covariance"] = [None, "1", [0.0] * 35, {}, [True] * 36][i // 6 % 5]
        return [
            rng.bytes(rng.integers(100)),
            good[: rng.integers(len(good))],
            b"/fix\0" + b"\x91" * 5000,
            b"/fix\0" + msgpack.packb(rng.random(3).tolist()),
            wire.encode("/fix", topics.POSE, "x", 0, message),
            b"/fix\0" + bytes(300_000) if i % 1000 == 5 else b"/fix\0\xdd\xff\xff\xff\xff",
        ][i % 6]

    for i in range(10_000):
        link.out.socket.send(bad(i))
        if i % 2000 == 0:
            link.flush()
    link.send(fix(1), sample(1))
    assert link.flush()["samples_used"] == 1
    reasons = ("malformed message", "deeply nested message", "oversized message")
    status = link.probe.status
    link.probe.wait(lambda: link.probe.figure("estimator", "samples_used") == "1")
    assert sum(int(status["estimator"][r]) for r in (*reasons, "/fix: invalid field")) == 10_000
    assert system.stop(process) == 0


def test_a_stalled_subscriber_holds_up_neither_the_estimator_nor_its_exit(system):
    process, link = started(system, reorder_window=0.0, map_period=0.01)
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf = 1, 1024
        stalled.subscribe(b"")
        for endpoint in ("estimator", "maps"):
            stalled.connect(system.mission.live.address(endpoint))
        link.send(fix(1))
        for first in range(1, 9000, 1000):
            link.send(*circling(first, first + 1000))
            answer = link.flush()
        assert answer["total"] == 1 + 2 * 9000
        assert system.stop(process) == 0
