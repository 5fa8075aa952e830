"""The view node: it gathers what the page shows."""

import math
import time
from functools import cache, partial
from typing import Any

from nodes.messaging import messages, topics
from nodes.messaging.health import PROVISIONAL, status_values
from nodes.messaging.messages import read_track
from nodes.messaging.node import Node
from nodes.messaging.schemas import Message
from nodes.messaging.wire import Envelope, Refused
from nodes.view.coverage import PublishedCoverage
from nodes.view.documents import (
    NODE_SILENCE,
    Document,
    Snapshot,
    has_ended,
    json_document,
    to_json,
    version,
)
from nodes.view.geography import Origin, fitted_frame, read_origin
from nodes.view.grid import PublishedGrid
from nodes.view.history import MOST_SHOWN_POINTS, POSITION_DECIMALS, ErrorHistory, points
from nodes.view.server import PageServer, page_address
from nodes.view.stored import StoredToken
from online_wiener.core.errors import InputError
from online_wiener.core.thinning import Trail

SNAPSHOT_PERIOD = 0.25
"""Seconds between snapshots for the server. A shorter period shows news sooner, with more work."""
MOST_NODES_SHOWN = 20
"""Nodes whose health is shown. A sender chooses the names, so their number needs a bound."""
LAST_WORD_SECONDS = 2.0
"""Seconds for which an open page is still served once the mission has ended.

A longer time gets the end to a page over a slower link, and delays the exit.
"""


class ViewNode(Node):
    """Follows the other nodes' topics, and serves a read-only page of them.

    The page draws the estimator's corrected track, and after it a tail of the states that came
    since.
    """

    name = endpoint = "view"

    def start(self) -> None:
        """Start the web server, and subscribe to all that the page shows."""
        self._state: dict[str, Any] | None = None
        self._state_heard: float | None = None
        self._track, self._tail, self._true_track = (
            Trail(MOST_SHOWN_POINTS, self.live.leg_gap) for _ in range(3)
        )
        self._corrected_until = -math.inf
        self._plan: list[tuple[float, float]] = []
        self._truth: PublishedGrid | None = None
        self._map_json = json_document(None)
        self._coverage: PublishedCoverage | None = None
        self._errors = ErrorHistory(self.mission.out)
        self._channels: dict[int, str] = {}
        self._origin: Origin | None = None
        self._nodes: dict[str, tuple[float, Message]] = {}
        self._parts: dict[str, Document] = {}
        self._versions: dict[str, str] = {}
        self._offer_errors()
        host = self.live.view.host
        place = host or "127.0.0.1", self.live.view_port
        token = StoredToken.of(self.mission.out) if host else None
        self._server = PageServer(*place, token, self._documents())
        self.resources.callback(self._server.close)
        self.say(f"watch at {page_address(*place, token)}")
        self.subscribe(
            {
                topics.STATE: self._on_state,
                topics.TRUE_STATE: self._on_true_state,
                topics.TRACK: self._on_track,
                topics.PLAN: self._on_plan,
                topics.COVERAGE: self._on_coverage,
                **dict.fromkeys(topics.MAPS, self._on_map),
                topics.TRUE_MAP: self._on_truth,
                topics.SETTINGS: self._on_settings,
                topics.DIAGNOSTICS: self._on_health,
            }
        )
        self.every(SNAPSHOT_PERIOD, self._refresh)
        self.every(self.live.checkpoint_period, self._save)

    def finish(self) -> None:
        """If the mission is over, let any open page learn how it ended. Then save the plot."""
        if time.monotonic() - self._server.last_served < NODE_SILENCE:
            stopped = time.monotonic()
            self.run_until(lambda: self.hurried or self._has_news_since(stopped), NODE_SILENCE)
            if "estimator" in self._nodes and has_ended(self._nodes["estimator"][1]):
                self._refresh()
                self.run_until(lambda: self.hurried, LAST_WORD_SECONDS)
        self._save()

    def _has_news_since(self, moment: float) -> bool:
        """Return whether each node is known to have ended, died or lived on by that `moment`."""
        silent_since = time.monotonic() - NODE_SILENCE
        return all(
            has_ended(status) or not silent_since < heard < moment
            for heard, status in self._nodes.values()
        )

    def _save(self) -> None:
        try:
            self._errors.save()
        except OSError as error:
            self.tally.add("the plot of the error was not saved", error.strerror or "")

    def _on_state(self, envelope: Envelope) -> None:
        message, last = envelope.message, self._state["time"] if self._state else -math.inf
        stamp, place = messages.seconds(message), messages.position_of(self.live, message)
        cov = message["pose"]["covariance"]
        if stamp != last:  # a latched state is sent again whenever anyone subscribes
            self._state_heard = time.monotonic()
        if stamp < last:  # the corrected track is stamped by the old clock
            self._corrected_until = -math.inf
        self._track.add(stamp, place)
        if stamp > self._corrected_until:
            self._tail.add(stamp, place)
        self._state = {
            "time": stamp,
            "at": place,
            "std": math.sqrt(abs(cov[0] + cov[7]) / 2),
            "velocity": messages.east_north(self.live, message["twist"]["twist"]["linear"]),
        }

    def _on_true_state(self, envelope: Envelope) -> None:
        state = envelope.message
        self._true_track.add(messages.seconds(state), messages.position_of(self.live, state))

    def _on_track(self, envelope: Envelope) -> None:
        track = read_track(envelope).round(POSITION_DECIMALS)
        self._offer("/track.json", track.tobytes(), cache(lambda: to_json(track.tolist())))
        if len(track):
            self._corrected_until = messages.seconds(envelope.message)
            self._tail.drop_until(self._corrected_until)

    def _on_plan(self, envelope: Envelope) -> None:
        poses = envelope.message["poses"]
        self._plan = [messages.east_north(self.live, p["pose"]["position"]) for p in poses]

    def _on_truth(self, envelope: Envelope) -> None:
        self._truth = PublishedGrid.read(envelope)

    def _on_coverage(self, envelope: Envelope) -> None:
        self._coverage = PublishedCoverage.read(envelope)
        cells = self._coverage.packed()
        self._offer("/coverage.json", cells, lambda: cells)

    def _on_map(self, envelope: Envelope) -> None:
        grid, message = PublishedGrid.read(envelope, self._coverage), envelope.message
        channel = topics.MAPS.index(envelope.topic)
        self._channels[channel] = message["value_name"]
        if channel == 0:
            self._map_json = json_document(message)
        content = to_json(grid.description()) + grid.values()
        self._offer(f"/map{_suffix(channel)}.bin", content, cache(grid.packed))
        if message["samples_used"]:  # before any, the error of the level alone would fill the plot
            true = grid.error(self._truth) if self._truth and channel == 0 else None
            row = [message["samples_used"], grid.expected_error(), true]
            self._errors.channels[channel].add(row)
            self._offer_errors()

    def _offer_errors(self) -> None:
        for channel in {*self._channels, *self._errors.channels}:
            rows, path = to_json(self._errors.rows(channel)), f"/errors{_suffix(channel)}.json"
            self._offer(path, rows, partial(bytes, rows))

    def _on_settings(self, envelope: Envelope) -> None:
        try:
            origin = read_origin(envelope.message["data"])
        except (InputError, RecursionError) as error:
            raise Refused(f"{envelope.topic}: invalid field", str(error)) from None
        if origin != self._origin:
            self._origin, frame = origin, to_json(fitted_frame(origin) if origin else None)
            self._offer("/frame.json", frame, lambda: frame)

    def _on_health(self, envelope: Envelope) -> None:
        for status in envelope.message["status"]:
            if status["name"] in self._nodes or len(self._nodes) < MOST_NODES_SHOWN:
                shown = status | {"values": status_values(status)}
                self._nodes[status["name"]] = (time.monotonic(), shown)
                if status["name"] == "estimator" and (began := shown["values"].get("began")):
                    self._errors.follow(began)

    def _offer(self, path: str, content: bytes, document: Document) -> None:
        """Serve `document` at `path`. The page fetches it again only when `content` changes."""
        self._parts[path], self._versions[path] = document, version(content)

    def _refresh(self) -> None:
        self._server.documents = self._documents()

    def _documents(self) -> dict[str, Document]:
        estimator = self._nodes["estimator"][1] if "estimator" in self._nodes else {"values": {}}
        values, true_track = estimator["values"], points(self._true_track)
        is_provisional = values.get("provisional") == "true"
        snapshot = Snapshot(
            shared={
                "state": self._state,
                "plan": self._plan,
                "boundary": self.live.planner.boundary,
                "holes": self.live.planner.holes,
                "coverage": self._coverage and self._coverage.figures(),
                "origin": self._origin,
                "simulated": values.get("simulated") == "true" or "simulator" in self._nodes,
                "provisional": _why_provisional(estimator) if is_provisional else None,
            },
            page={
                "tail": points(self._tail),
                "true_track": true_track,
                "stale_after": self.live.command_timeout,
                "has_planner": "planner" in self.live.nodes,
                "target_std": self.live.planner.target_std,
                "channels": sorted(self._channels.items()),
                "versions": dict(self._versions),
            },
            history={
                "track": list(filter(None, points(self._track))),
                "true_track": list(filter(None, true_track)),
                "errors": self._errors.rows(0),
            },
            map_json=self._map_json,
            nodes=dict(self._nodes),
            state_heard=self._state_heard,
        )
        return self._parts | {"/live.json": snapshot.live_json, "/state.json": snapshot.state_json}


def _suffix(channel: int) -> str:
    """Return what marks the paths of a channel's documents."""
    return f"-{channel}" if channel else ""


def _why_provisional(status: Message) -> str:
    """Return why the map is provisional, or "" if the status reports something worse."""
    text: str = status["message"]
    return text.removeprefix(PROVISIONAL).partition(";")[0] if text.startswith(PROVISIONAL) else ""
