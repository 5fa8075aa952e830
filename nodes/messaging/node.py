"""The base class of every node: a loop on one thread over its sockets and timers."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import zmq

from nodes.messaging import topics
from nodes.messaging.claims import claim
from nodes.messaging.config import MissionConfig
from nodes.messaging.health import OK, WARN, Health, diagnostics
from nodes.messaging.topics import Endpoint
from nodes.messaging.transport import ENDED, Network, Publisher, Subscriber
from nodes.messaging.wire import Envelope, Refused
from online_wiener.core.errors import InputError
from online_wiener.core.text import printable

Handler = Callable[[Envelope], None]

HEALTH_PERIOD = 0.5
"""Seconds between a node's diagnostics. A shorter period shows trouble sooner, in more messages."""
LONGEST_WAIT = 0.1
"""Seconds for which an idle node blocks. A shorter wait notices a stop sooner, and wakes more."""


class Fatal(InputError):
    """A failure that a restart would not mend. Its exit code makes `live` end the mission."""

    exit_code = 3


@dataclass
class _Timer:
    period: float
    action: Callable[[], None]
    due: float


class Node:
    """A process in the live loop. Use it as `with SomeNode(mission) as node: node.run()`.

    A subclass sets `name` and `endpoint`, and overrides `start`, `finish`, `health` and `figures`
    as it needs. It subscribes, sets timers and does all slow work in `start`, so that a node that
    reports its health is one that can keep up. A handler may raise Refused to have its message
    counted and dropped.

    Creating or entering a node raises InputError if an address is invalid, unprotected or in use,
    or if another process holds its files.
    """

    name: ClassVar[str]
    """Names the node in its diagnostics, its printed lines and its lock."""
    endpoint: ClassVar[Endpoint | None] = None
    """Where `self.publisher` is bound. None for a process that has no endpoint of its own."""
    has_files: ClassVar[bool] = False
    """Whether it writes in the mission's folder, which only one node of its name may do."""
    publisher: Publisher

    def __init__(self, mission: MissionConfig) -> None:
        self.mission, self.live = mission, mission.live
        self.network = Network(mission, self.name)
        self.tally = self.network.tally
        """The problems that the node has seen, which its diagnostics show."""
        self.stopping = False
        """Whether it has been told to stop."""
        self.hurried = False
        """Whether it has been told to stop a second time, and so should skip slow final work."""
        self.resources = ExitStack()
        """What is closed when the node exits, or fails to start. A subclass may add to it."""
        self.resources.callback(self.network.close)
        self._poller = zmq.Poller()
        self._readers: dict[Any, Callable[[], None]] = {}
        self._timers: list[_Timer] = []
        self._reported = {ENDED}
        self._has_ended = False

    def __enter__(self) -> Self:
        try:
            if self.has_files:
                self.resources.enter_context(claim(self.mission.out, self.name))
            if self.endpoint:
                self.publisher = self.publish_on(self.endpoint)
                self.publisher.latch(topics.DIAGNOSTICS, self._diagnostics)
            self.start()
        except BaseException:
            self.resources.close()
            raise
        self.every(HEALTH_PERIOD, self.report)
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self.resources:
            self.finish()
            self._has_ended = failure is None
            self.report()

    def start(self) -> None:
        """Subscribe, set timers, and do any slow preparation. `self.publisher` is already bound."""

    def finish(self) -> None:
        """Save and release what `start` took. The sockets are still open."""

    def health(self) -> Health:
        """Return the node's condition. A recent entry in the tally turns OK into WARN."""
        return Health()

    def figures(self) -> Mapping[str, object]:
        """Return what the diagnostics should show besides the tally."""
        return {}

    def publish_on(self, endpoint: Endpoint, *, hold: bool = True) -> Publisher:
        """Return a publisher on a further endpoint. `hold` is as in `Network.publisher`."""
        publisher = self.network.publisher(endpoint, hold=hold)
        self.watch(publisher.socket, publisher.read_subscriptions)
        return publisher

    def subscribe(self, handlers: Mapping[str, Handler]) -> None:
        """Call each topic's handler with its messages, in the order in which a node sent them."""
        large = [topic for topic in handlers if topics.endpoints_of(topic) == ("maps",)]
        for names in (large, [topic for topic in handlers if topic not in large]):
            if names:
                self.listen(self.network.subscriber(names), lambda e: handlers[e.topic](e))

    def listen(self, subscriber: Subscriber, handler: Handler) -> None:
        """Call `handler` with each message that `subscriber` receives, and count refusals."""

        def read() -> None:
            for envelope in subscriber.receive():
                try:
                    handler(envelope)
                except Refused as refusal:
                    self.tally.add(refusal.reason, refusal.detail)

        self.watch(subscriber.socket, read)

    def watch(self, source: Any, read: Callable[[], None]) -> None:
        """Call `read` whenever a ZeroMQ socket or a file descriptor can be read."""
        self._poller.register(source, zmq.POLLIN)
        self._readers[source] = read

    def every(self, period: float, action: Callable[[], None]) -> None:
        """Call `action` each `period` seconds of the wall clock. Missed calls are not made up."""
        self._timers.append(_Timer(period, action, time.monotonic() + period))

    def run(self) -> None:
        """Serve timers and sockets until `stop` is called."""
        while not self.stopping:
            self.spin()

    def run_until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Serve timers and sockets until `condition()` holds, for at most `seconds`.

        Return whether it holds. Unlike `run`, this goes on after `stop`, so `finish` can use it.
        """
        deadline = time.monotonic() + seconds
        while not condition():
            if (left := deadline - time.monotonic()) <= 0:
                return False
            self.spin(min(left, LONGEST_WAIT))
        return True

    def stop(self) -> None:
        """Make `run` return. A signal handler or another thread may call this."""
        self.hurried, self.stopping = self.stopping, True

    def spin(self, wait: float = LONGEST_WAIT) -> None:
        """Run the timers that are due, then handle what arrives within `wait` seconds."""
        now = time.monotonic()
        until = now + wait
        for timer in self._timers:
            if timer.due <= now:
                timer.action()
                now = time.monotonic()
                timer.due += timer.period * (1 + (now - timer.due) // timer.period)
            until = min(until, timer.due)
        self.serve(until - now)

    def serve(self, seconds: float) -> None:
        """Handle what arrives on any socket within `seconds`."""
        for source, _ in self._poller.poll(max(0, int(1000 * seconds + 0.999))):
            self._readers[source]()

    def report(self) -> None:
        """Publish the node's health, and print each kind of problem the first time it is seen."""
        self.network.count_connection_problems()
        for reason in [reason for reason in self.tally.counts if reason not in self._reported]:
            self._reported.add(reason)
            self.say(self.tally.describe(reason))
        if self.endpoint:
            self.publisher.refresh(topics.DIAGNOSTICS)

    def say(self, text: str) -> None:
        """Print a line on standard error. A full disk or a closed pipe there stops no node."""
        try:
            print(f"{self.name}: {printable(text)}", file=sys.stderr, flush=True)
        except OSError:
            self.tally.add("cannot write to standard error")

    def _diagnostics(self) -> dict[str, Any]:
        health = self.health()
        if health.level == OK and not self.stopping and (problem := self.tally.recent()):
            health = health._replace(level=WARN, text=problem)
        values = {"pid": os.getpid(), **self.figures(), **self.tally.counts}
        if self._has_ended:
            values["ended"] = "true"
        return diagnostics(self.name, self.network.source, health, values)
