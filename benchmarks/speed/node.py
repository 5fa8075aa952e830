"""The estimator node after 3 km of terrain, beside a bare ZeroMQ echo of the same frames."""

import gc
import math
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from itertools import count

import msgpack
import numpy as np
import psutil
import zmq

import online_wiener as ow
from benchmarks.client import Client, estimator, message_of
from benchmarks.common import header, row, seconds
from benchmarks.speed.growth import BLOCK, advance, aged
from benchmarks.trials import ORIGIN
from nodes.messaging import messages, topics, wire
from nodes.messaging.claims import free_ports
from nodes.messaging.config import Live
from online_wiener.survey.simulated import terrain

SIDE, RATE, ROUNDS = 3000, 1000, int(os.environ.get("ROUNDS", "12"))
TURN = 3 * RATE
"""The samples of each one's turn in a round."""
SAMPLES_PER_VELOCITY = 20
AGE_RATE, AGE_SECONDS = 5, 90
END, HEADING = np.array([0.0, 400.0]), np.array([1.2, 1.6])
ECHO = """
import sys, zmq
inputs, outputs = zmq.Context.instance().socket(zmq.SUB), zmq.Context.instance().socket(zmq.PUB)
inputs.subscribe(b"/sample")
inputs.bind(f"tcp://127.0.0.1:{sys.argv[1]}")
outputs.bind(f"tcp://127.0.0.1:{int(sys.argv[1]) + 1}")
while True:
    outputs.send(inputs.recv())
"""


def onwards(began, elapsed):
    """Return a fix, a velocity and a sample on a new line from the survey's end."""
    stamp, place = began + elapsed, END + HEADING * elapsed
    depth = float(terrain.seabed(place)) + np.random.normal(0.0, terrain.SENSOR_NOISE)
    return ow.Fix(stamp, *place), ow.Velocity(stamp, *HEADING), ow.Sample(stamp, depth)


class Load(ExitStack):
    """Sends samples at RATE to `port`, and times their answers on `topic`."""

    def __init__(self, port, topic, began):
        super().__init__()
        kinds, self.began = (zmq.XPUB, zmq.SUB, zmq.SUB), began
        sockets = [self.enter_context(zmq.Context.instance().socket(kind)) for kind in kinds]
        for offset, socket in enumerate(sockets):
            socket.linger = 0
            socket.connect(f"tcp://127.0.0.1:{port + offset}")
        (self.out, self.back, self.maps), self.numbers = sockets, count()
        self.back.subscribe(wire.prefix(topic))
        self.maps.subscribe(wire.prefix(topics.MAP))
        self.out.recv()
        time.sleep(1.0)  # until the subscriptions have arrived

    def frames(self, i):
        """Return the stamp and the frames of one millisecond. The sample is the last."""
        _, velocity, sample = onwards(self.began, AGE_SECONDS + i / RATE)
        number, phase = divmod(i, SAMPLES_PER_VELOCITY)
        frames = []
        for event, sequence in [(velocity, number)] * (phase == 0) + [(sample, i)]:
            topic, message, kind = message_of(event, Live())
            frames.append(wire.encode(topic, kind, "bench", sequence, message))
        return round(sample.time * RATE), frames

    def turn(self):
        """Return each answered sample's delay in µs."""
        schedule, sent, delays = [self.frames(next(self.numbers)) for _ in range(TURN)], {}, {}
        gc.disable()  # a collection here would count as the node's delay
        began = time.perf_counter()
        for i, (stamp, frames) in enumerate([*schedule, (None, [])]):
            due = began + i / RATE + 0.3 * (not frames)
            while (left := due - time.perf_counter()) > 0:
                if len(delays) == len(sent):
                    time.sleep(left)
                elif self.back.poll(math.ceil(1000 * left)):
                    frame, arrived = self.back.recv(), time.perf_counter()
                    message = msgpack.unpackb(frame.partition(b"\0")[2])["message"]
                    if (answered := round(messages.seconds(message) * RATE)) in sent:
                        delays.setdefault(answered, 1e6 * (arrived - sent[answered]))
            for frame in frames:
                sent[stamp] = time.perf_counter()
                self.out.send(frame)
        gc.enable()
        with suppress(zmq.Again):
            while self.maps.recv(zmq.NOBLOCK):
                pass
        return list(delays.values())


def map_ages(client, began):
    """Return the seconds from sending each sample to the first map that has it."""
    client.map_of(began - 1.0)
    steps = range(AGE_RATE * AGE_SECONDS)
    sent = client.play([event for i in steps for event in onwards(began, i / AGE_RATE)], 1.0)
    client.map_of(max(sent))
    stamps, arrivals = np.transpose(sorted(client.arrived.items()))
    return arrivals[stamps.searchsorted(np.subtract(list(sent), 1e-3))] - list(sent.values())


def busy(worker):
    return sum(sum(each.cpu_times()[:2]) for each in (worker, *worker.children()))


def main() -> None:
    small = aged(ow.TrackingEstimator, 1)
    step = 1e6 * min(seconds(lambda: advance(small)) for _ in range(5)) / BLOCK
    track = terrain.lanes(SIDE)
    events = list(terrain.survey(track, 1, np.random.default_rng(0)).events())
    given = ow.fit_settings(events, {"size": 69, "origin": ORIGIN}, smooth=True).to_table()
    began, delays, work, memory = float(len(track)), ([], [], []), 0.0, []
    with ExitStack() as stack:
        mission, pid = stack.enter_context(estimator(given, events, reorder_window=0.0))
        with Client(mission) as client:
            ages, worker = map_ages(client, began), psutil.Process(int(client.status["worker_pid"]))
        port = stack.enter_context(free_ports())
        stack.callback(
            stack.enter_context(subprocess.Popen([sys.executable, "-c", ECHO, str(port)])).kill
        )
        echo = stack.enter_context(Load(port, "/sample", began))
        node = stack.enter_context(Load(mission.live.port, topics.STATE, began))
        stack.callback(os.killpg, worker.pid, signal.SIGCONT)
        for _ in range(ROUNDS):
            os.killpg(worker.pid, signal.SIGSTOP)
            delays[0].extend(echo.turn())
            delays[1].extend(node.turn())
            before, resumed = busy(worker), time.perf_counter()
            os.killpg(worker.pid, signal.SIGCONT)
            delays[2].extend(node.turn())
            work += (busy(worker) - before) / (time.perf_counter() - resumed) / ROUNDS
            memory.append(psutil.Process(pid).memory_info().rss / 2**20)

    bare, quiet, refining = map(np.median, delays)
    header("K = 69", f"answered of {ROUNDS * TURN:,}", "median delay", "99th percentile")
    for name, some, median in zip(
        ("bare echo, plus one step", "node, worker paused", f"node, worker on {work:.1f} cores"),
        delays,
        (
            f"{bare:.0f} + {step:.0f} µs",
            f"{quiet:.0f} µs, {quiet / (bare + step):.2f}× that",
            f"{refining:.0f} µs, {refining / quiet:.2f}× that",
        ),
        strict=True,
    ):
        row(name, f"{len(some):,}", median, f"{np.quantile(some, 0.99):.0f} µs")
    header("a sounding shows in the map after", "at most", "the node's memory, early and late")
    row(
        f"{np.median(ages):.1f} s",
        f"{ages.max():.1f} s",
        f"{memory[0]:.0f} and {memory[-1]:.0f} MiB",
    )
