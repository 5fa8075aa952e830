"""The estimator node at 1,000 samples a second, beside a bare ZeroMQ echo of the same frames."""

import gc
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import msgpack
import numpy as np
import psutil
import zmq

import online_wiener as ow
from benchmarks.common import header, row, seconds
from benchmarks.speed.growth import BLOCK, advance, aged
from nodes import messages, topics, wire
from nodes.config import Live
from nodes.ports import free_ports
from online_wiener.core.config import write_config
from online_wiener.survey.simulation import square_settings

RATE, SECONDS = 1000, int(os.environ.get("SECONDS_OF_LOAD", "60"))
SAMPLES_PER_VELOCITY = 20
ECHO = """
import sys, zmq
inputs, outputs = zmq.Context.instance().socket(zmq.SUB), zmq.Context.instance().socket(zmq.PUB)
inputs.subscribe(b"/sample")
inputs.bind(f"tcp://127.0.0.1:{sys.argv[1]}")
outputs.bind(f"tcp://127.0.0.1:{int(sys.argv[1]) + 1}")
while True:
    outputs.send(inputs.recv())
"""


def frames(i):
    """Return the frames of one millisecond on a circle. The sample is the last."""
    stamp, angle, live = 1.0 + i / RATE, i / RATE / 20, Live()
    limits = dict.fromkeys(("field_of_view", "min_range", "max_range", "variance"), 0.0)
    sample = {"header": messages.header(stamp), "radiation_type": 0, "range": 10.0, **limits}
    twist = messages.twist_stamped(live, stamp, (math.cos(angle), math.sin(angle)))
    number, phase = divmod(i, SAMPLES_PER_VELOCITY)
    velocity = [wire.encode("/odom", topics.TWIST, "bench", number, twist)] * (phase == 0)
    return [*velocity, wire.encode("/sample", topics.RANGE, "bench", i, sample)]


def load(command, port, topic, count):
    """Return each answered sample's delay in µs, and the process's memory early and late."""
    process, sent, delays, memory = subprocess.Popen(command), {}, {}, []
    schedule = [frames(i) for i in range(count)]
    with zmq.Context() as context, context.socket(zmq.XPUB) as out, context.socket(zmq.SUB) as back:
        try:
            out.linger = 0
            out.connect(f"tcp://127.0.0.1:{port}")
            back.connect(f"tcp://127.0.0.1:{port + 1}")
            back.subscribe(wire.prefix(topic))
            out.recv()
            time.sleep(5.0)  # until it is ready, and the subscription has arrived
            gc.disable()  # a collection here would count as the node's delay
            began = time.perf_counter()
            for i, each in enumerate([*schedule, []]):
                due = began + i / RATE + (not each)
                while (left := due - time.perf_counter()) > 0:
                    if i - 1 in delays:
                        time.sleep(left)
                    elif back.poll(math.ceil(1000 * left)):
                        frame, arrived = back.recv(), time.perf_counter()
                        message = msgpack.unpackb(frame.partition(b"\0")[2])["message"]
                        number = round((messages.seconds(message) - 1.0) * RATE)
                        delays.setdefault(number, 1e6 * (arrived - sent[number]))
                for frame in each:
                    sent[i] = time.perf_counter()
                    out.send(frame)
                if i in (count // 6, count - 1):
                    memory.append(psutil.Process(process.pid).memory_info().rss / 2**20)
        finally:
            gc.enable()
            process.terminate()
            process.wait()
    return np.array(list(delays.values())), memory


def main() -> None:
    estimator, count = aged(ow.TrackingEstimator, 1), RATE * SECONDS
    step = 1e6 * min(seconds(lambda: advance(estimator)) for _ in range(5)) / BLOCK
    with tempfile.TemporaryDirectory() as out, free_ports() as port:
        echo, _ = load([sys.executable, "-c", ECHO, str(port)], port, "/sample", count // 3)
        settings = square_settings(1e-4).replace(start=(50.0, 30.0)).to_table()
        config = Path(out) / "c.toml"
        write_config(config, settings | {"live": {"port": port, "reorder_window": 0.0}})
        command = [sys.executable, "-m", "online_wiener", "node", "estimator", "--out", out]
        delays, memory = load([*command, "--config", config], port, topics.STATE, count)
    header("K = 69", "answered", "median delay", "99th percentile", "memory, early and late")
    floor, median = np.median(echo) + step, np.median(delays)
    row(
        "bare echo, plus one step", f"{len(echo):,} of {count // 3:,}",
        f"{np.median(echo):.0f} + {step:.0f} µs", f"{np.quantile(echo, 0.99):.0f} µs", "",
    )  # fmt: skip
    row(
        "estimator node", f"{len(delays):,} of {count:,}",
        f"{median:.0f} µs, {median / floor:.2f}×",
        f"{np.quantile(delays, 0.99):.0f} µs", " and ".join(f"{each:.1f} MiB" for each in memory),
    )  # fmt: skip
