"""An estimator node in its own process, and a vehicle's side of the protocol."""

import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import online_wiener as ow
from benchmarks.trials import ORIGIN
from nodes.estimator.store import Store
from nodes.messaging import messages, topics
from nodes.messaging.claims import free_ports
from nodes.messaging.config import MissionConfig
from nodes.messaging.health import Tally, status_values
from nodes.messaging.node import Node
from online_wiener.core.config import write_config
from online_wiener.data.geography import LocalFrame
from online_wiener.data.rows import to_row

PATIENCE = 600.0
FRAME = LocalFrame(ORIGIN)


def message_of(event, live):
    """Return the topic, the message and the type in which a vehicle would send an event."""
    header = messages.header(event.time)
    if type(event) is ow.Velocity:
        twist = messages.twist_stamped(live, event.time, (event.vx, event.vy))
        return live.velocity, twist, topics.TWIST
    if type(event) is ow.Sample:
        limits = dict.fromkeys(("field_of_view", "min_range", "max_range", "variance"), 0.0)
        sample = {"header": header, "radiation_type": 0, "range": event.value, **limits}
        return live.sample, sample, topics.RANGE
    latitude, longitude = map(float, FRAME.to_geographic(event.x, event.y))
    fix = {
        "header": header, "status": {"status": 0, "service": 1}, "altitude": 0.0,
        "latitude": latitude, "longitude": longitude,
        "position_covariance": [0.0] * 9, "position_covariance_type": 0,
    }  # fmt: skip
    return live.fixes[0], fix, "sensor_msgs/msg/NavSatFix"


def read_grid(grid, points):
    """Return the mean and the std of a FieldGrid at `points`."""
    x_min, x_max, y_min, y_max = grid["region"]
    axes = np.linspace(x_min, x_max, grid["width"]), np.linspace(y_min, y_max, grid["height"])
    values = np.reshape([grid["mean"], grid["std"]], (2, grid["height"], grid["width"])).T
    return RegularGridInterpolator(axes, values)(points).T


class Client(Node):
    """Keeps the estimator's last `grid` and `status`, and when the map of each stamp `arrived`."""

    name = "client"

    def start(self):
        self.out, self.grid, self.status, self.arrived = self.publish_on("inputs"), None, {}, {}
        self.subscribe({topics.MAP: self._on_map, topics.DIAGNOSTICS: self._on_health})
        self.wait(lambda: self.status.get("ready") == "true" and self.out.wanted(self.live.sample))

    def wait(self, condition):
        assert self.run_until(condition, PATIENCE), self.status

    def play(self, events, rate):
        """Send `events` at `rate` times real time, and return when each sample was sent."""
        began, sent = time.monotonic() - events[0].time / rate, {}
        for event in events:
            self.run_until(lambda: False, began + event.time / rate - time.monotonic())
            self.out.send(*message_of(event, self.live))
            if type(event) is ow.Sample:
                sent[event.time] = time.monotonic()
        return sent

    def map_of(self, stamp):
        """Return the first map that has the events up to `stamp`, and is not provisional."""
        self.wait(lambda: self.status.get("provisional") == "false")
        self.wait(lambda: self.grid and messages.seconds(self.grid) > stamp - 1e-3)
        return self.grid

    def _on_map(self, envelope):
        self.grid = envelope.message
        self.arrived.setdefault(messages.seconds(self.grid), time.monotonic())

    def _on_health(self, envelope):
        self.status = status_values(envelope.message["status"][0])


@contextmanager
def estimator(given, earlier=(), **live):
    """Run an estimator that has journalled some `earlier` events, and yield its mission and pid."""
    with tempfile.TemporaryDirectory() as out, free_ports() as port:
        write_config(config := Path(out) / "c.toml", given | {"live": {"port": port} | live})
        store = Store(mission := MissionConfig.load(config, out=Path(out)), Tally())
        for event in earlier:
            store.handle(0, to_row(event))
        store.save([])
        store.journal.close()
        command = [sys.executable, "-m", "online_wiener", "node", "estimator", "--out", out]
        with subprocess.Popen([*command, "--config", config], stderr=subprocess.DEVNULL) as process:
            try:
                yield mission, process.pid
            finally:
                process.kill()
