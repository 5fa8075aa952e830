"""The view node: it gathers what the page shows."""

import json
import math
import time
from typing import Any

from nodes import messages, topics
from nodes.health import STALE, status_values
from nodes.node import Node
from nodes.view.server import PageServer
from nodes.wire import Envelope

REFRESH = 0.25
SILENT = 3.0
"""Seconds after which a node's last word is stale."""
MOST_POINTS = 2000
MOST_NODES = 20


class Series:
    """Points that are thinned evenly as they grow, with the newest always among them."""

    def __init__(self) -> None:
        self._kept: list[Any] = []
        self._newest: list[Any] = []
        self._count, self._stride = 0, 1

    def add(self, point: Any) -> None:
        """Add a point."""
        self._newest = [point]
        if self._count % self._stride == 0:
            self._kept.append(point)
        self._count += 1
        if len(self._kept) > MOST_POINTS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def points(self) -> list[Any]:
        """Return what is kept."""
        return self._kept + self._newest


class ViewNode(Node):
    """Serves a read-only page on loopback."""

    name = endpoint = "view"

    def start(self) -> None:
        self._series = {name: Series() for name in ("track", "true_track", "errors")}
        self._shown: dict[str, Any] = {"map": None, "plan": [], "state": None}
        self._truth: list[float] = []
        self._nodes: dict[str, tuple[float, dict[str, Any]]] = {}
        self._server = PageServer(self.live.view_port)
        self._refresh()
        self.subscribe(
            {
                topics.STATE: self._on_state,
                topics.TRUE_STATE: lambda e: self._series["true_track"].add(self._place(e.message)),
                topics.PLAN: self._on_plan,
                topics.MAP: self._on_map,
                topics.TRUE_MAP: self._on_truth,
                topics.DIAGNOSTICS: self._on_health,
            }
        )
        self.every(REFRESH, self._refresh)

    def finish(self) -> None:
        self._server.close()

    def _place(self, odometry: dict[str, Any]) -> tuple[float, float]:
        return messages.east_north(self.live, odometry["pose"]["pose"]["position"])

    def _on_state(self, envelope: Envelope) -> None:
        message = envelope.message
        self._series["track"].add(place := self._place(message))
        cov = message["pose"]["covariance"]
        spread = math.sqrt(abs(cov[0] + cov[7]) / 2)
        self._shown["state"] = {"time": messages.seconds(message), "at": place, "std": spread}

    def _on_plan(self, envelope: Envelope) -> None:
        poses = envelope.message["poses"]
        self._shown["plan"] = [messages.east_north(self.live, p["pose"]["position"]) for p in poses]

    def _on_truth(self, envelope: Envelope) -> None:
        self._truth = envelope.message["mean"]

    def _on_map(self, envelope: Envelope) -> None:
        grid, true = envelope.message, None
        self._shown["map"] = grid
        if self._truth and len(self._truth) == len(grid["mean"]):
            true = math.dist(self._truth, grid["mean"]) / math.sqrt(len(self._truth))
        if grid["samples_used"]:  # before any, the error of the level alone would fill the plot
            self._series["errors"].add([grid["samples_used"], grid["expected_error"], true])

    def _on_health(self, envelope: Envelope) -> None:
        for status in envelope.message["status"]:
            if status["name"] in self._nodes or len(self._nodes) < MOST_NODES:
                shown = status | {"values": status_values(status)}
                self._nodes[status["name"]] = (time.monotonic(), shown)

    def _refresh(self) -> None:
        silent = {"level": STALE, "message": "silent"}
        nodes = [
            status | silent if time.monotonic() - heard > SILENT else status
            for _, (heard, status) in sorted(self._nodes.items())
        ]
        series = {name: each.points() for name, each in self._series.items()}
        state = self._shown | series | {"nodes": nodes}
        try:
            text = json.dumps(state, allow_nan=False)
        except ValueError:  # a browser's JSON has no NaN or infinity, so they become null
            text = json.dumps(json.loads(json.dumps(state), parse_constant=lambda _: None))
        self._server.state = text.encode()
