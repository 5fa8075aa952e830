"""A stand-in for the estimator, which tells a view node what a test wants it to show."""

import http.client
import json
import re

import numpy as np

from nodes.messaging import messages, topics
from nodes.messaging.health import Health, diagnostics
from nodes.messaging.node import Node
from tests.nodes.harness import PATIENCE

LATCHED = {
    topics.STATE: "estimator",
    topics.SETTINGS: "estimator",
    **dict.fromkeys(topics.MAPS[:2], "maps"),
    topics.TRACK: "maps",
    topics.COVERAGE: "maps",
    topics.PLAN: "planner",
    topics.TRUE_MAP: "simulator",
}


def request(system, path="/state.json", method="GET", **headers):
    live = system.mission.live
    connection = http.client.HTTPConnection(
        live.view.host or "127.0.0.1", live.view_port, timeout=30
    )
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read()


def address(node, system, log="view"):
    """Return the last address that a process has printed to watch at. Meanwhile `node` works."""

    def printed():
        is_begun = (system.folder / f"{log}.log").exists()
        return re.findall(r"watch at (\S+)\n", system.log(log)) if is_begun else []

    node.wait(printed)
    return printed()[-1]


def coverage(in_area, covered, region, width, height, gaps=(), has_area=True):
    """Return a Coverage from two functions of x and y. A gap is its x, y and area."""
    x, y = np.meshgrid(
        np.linspace(*region[:2], 2 * width + 1)[1::2],
        np.linspace(*region[2:], 2 * height + 1)[1::2],
    )
    cells = messages.IN_AREA * in_area(x, y) + messages.COVERED * covered(x, y)
    columns = np.reshape(gaps, (-1, 3)).astype(float).T.tolist()
    return {
        "header": messages.header(1.0),
        "region": list(region),
        "width": width,
        "height": height,
        "cells": cells.astype(np.uint8).tobytes(),
        "has_area": has_area,
        **dict(zip(("gap_x", "gap_y", "gap_area"), columns, strict=True)),
    }


def grid(field, region, width, height, **changes):
    """Return a FieldGrid of `field(x, y)`, which gives the mean and the std."""
    x, y = np.meshgrid(np.linspace(*region[:2], width), np.linspace(*region[2:], height))
    mean, std = (np.broadcast_to(values, x.shape).ravel().tolist() for values in field(x, y))
    return {
        "header": messages.header(1.0),
        "value_name": "depth",
        "value_units": "m",
        "region": list(region),
        "width": width,
        "height": height,
        "mean": mean,
        "std": std,
        "expected_error": 1.0,
        "samples_used": 10,
    } | changes


class StandIn(Node):
    """Starts a view node, and latches what it is given to `tell`. It works only during `wait`."""

    name = endpoint = "estimator"

    def __init__(self, system):
        super().__init__(system.mission)
        self.system, self.condition, self.values, self._latest = system, Health(), {}, {}
        self.others = {}
        """The values in the diagnostics of other nodes, by their names."""

    def start(self):
        self._publishers = {
            name: self.publish_on(name) for name in ("maps", "planner", "simulator")
        }
        self._publishers["estimator"] = self.publisher
        for topic, endpoint in LATCHED.items():
            self._publishers[endpoint].latch(topic, lambda topic=topic: self._latest.get(topic))
        self.view = self.system.start("view")
        self.wait(lambda: all(self._publishers[e].wanted(topic) for topic, e in LATCHED.items()))

    def health(self):
        return self.condition

    def figures(self):
        return self.values

    def report(self):
        super().report()
        for name, values in self.others.items():
            self.publisher.send(topics.DIAGNOSTICS, diagnostics(name, name, Health(), values))

    def tell(self, topic, message):
        self._latest[topic] = message
        self._publishers[LATCHED[topic]].refresh(topic)

    def move(self, stamp, place, velocity=(0.0, 0.0)):
        cov = [[4.0, 0.0], [0.0, 4.0]]
        self.tell(topics.STATE, messages.odometry(self.live, stamp, place, cov, velocity))

    def correct(self, stamp, points):
        x, y = np.reshape(points, (-1, 2)).astype(float).T.tolist()
        self.tell(topics.TRACK, {"header": messages.header(stamp), "x": x, "y": y})

    def wait(self, condition):
        assert self.run_until(condition, PATIENCE), f"timed out: {self.system.log('view')}"

    def shown(self, condition=bool, path="/state.json"):
        """Return the view's JSON at `path`, once it meets `condition`."""

        def is_met():
            status, body = request(self.system, path)
            self._shown = json.loads(body) if status == 200 else None
            return self._shown is not None and condition(self._shown)

        self.wait(is_met)
        return self._shown
