"""PUB/SUB sockets with numbered messages, bounded queues, and a close that never hangs."""

import errno
import secrets
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import zmq

from nodes.messaging import topics, wire
from nodes.messaging.claims import holding
from nodes.messaging.config import MissionConfig
from nodes.messaging.health import Tally
from nodes.messaging.schemas import Message
from nodes.messaging.security import Keys, check_address
from nodes.messaging.topics import ENDPOINTS, Endpoint
from nodes.messaging.wire import Envelope, Refused
from online_wiener.core.errors import InputError

Socket = zmq.Socket[bytes]

QUEUE = 10_000
"""Messages queued for each peer. Beyond this the newest are dropped, and the peer counts the gap.

A longer queue outlasts a longer stall or restart of the peer, and takes more memory.
"""
MAPS_QUEUE = 8
"""The same on `maps`, for each channel. It is short: a map is large, and soon superseded."""
INPUTS_QUEUE = 1000
"""Messages queued at the estimator from each sender, before TCP and the sender's queue fill.

A longer queue absorbs a larger burst. But the sender chooses the size of each message, and what
waits here is lost if the estimator is killed.
"""
LINGER_MS = 500
"""Milliseconds for which a closing publisher goes on trying to deliver.

A longer time gets the last messages to a slow subscriber, and lets a stalled one delay the exit.
"""
CUT_OFF_BYTES = 2**22
"""The size of an input whose sender is disconnected before the message is in memory.

Below it an oversized message is counted by name. A larger limit lets a sender fill more memory.
"""
BURST = 200
"""Messages read from one socket before the other sockets and the timers get their turn.

More spend less time on polling under load, and delay the timers longer.
"""
MAX_STREAMS = 1000
"""Pairs of topic and source, or subscriptions, that a socket keeps track of.

It bounds the memory that peers can take. Beyond it, the losses of the longest silent stream go
uncounted, and new subscriptions are not noted.
"""

_NO_WAIT, _EVENTS, _READABLE = int(zmq.NOBLOCK), int(zmq.EVENTS), int(zmq.POLLIN)
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
REFUSED = "connection refused: wrong key or protocol"
ENDED = "input connection ended"


class Network:
    """The sockets of one process, whose messages carry a `source` made from `name`.

    Creating it checks every address and key of `mission` before any is used. That, and each method
    that opens a socket, raises InputError for an address that cannot be used.
    """

    def __init__(self, mission: MissionConfig, name: str) -> None:
        self._live = live = mission.live
        for endpoint in ENDPOINTS:
            check_address(live.address(endpoint), protected=mission.insecure or bool(live.keys))
        self._maps_queue = MAPS_QUEUE * len(mission.settings.channel_names)
        self._keys = Keys(live.keys) if live.keys else None
        self.source = f"{name}-{secrets.token_hex(4)}"
        self.tally = Tally()
        self._context: zmq.Context[Socket] = zmq.Context()
        self._stop_guard = self._keys.guard(self._context) if self._keys else None
        self._sockets: list[tuple[Socket, Socket]] = []
        self._locks = ExitStack()

    def publisher(self, endpoint: Endpoint, *, hold: bool = True) -> "Publisher":
        """Return a publisher that is bound to a node's `endpoint`, or connected to `inputs`.

        With `hold`, inputs are queued while the estimator is down. Without, they are dropped.
        """
        bind = endpoint != "inputs"
        socket = self._socket(zmq.XPUB, server=bind)
        socket.sndhwm = self._maps_queue if endpoint == "maps" else QUEUE
        socket.maxmsgsize = wire.MAX_INPUT_BYTES
        socket.linger = LINGER_MS if hold else 0
        socket.immediate = not hold
        socket.xpub_verbose = True
        self._attach(socket, endpoint, bind=bind)
        return Publisher(socket, self.source)

    def subscriber(self, names: Iterable[str], everything: Iterable[Endpoint] = ()) -> "Subscriber":
        """Subscribe to the topics `names` or, with none, to all on the endpoints `everything`."""
        names = list(names)
        endpoints = {e for name in names for e in topics.endpoints_of(name)} or set(everything)
        socket = self._socket(zmq.SUB, server=False)
        socket.rcvhwm = self._maps_queue if endpoints == {"maps"} else QUEUE
        socket.maxmsgsize = wire.MAX_OUTPUT_BYTES
        for subscription in [wire.prefix(name) for name in names] or [b""]:
            socket.subscribe(subscription)
        for endpoint in endpoints:
            self._attach(socket, endpoint, bind=False)
        return Subscriber(socket, self.tally, wire.MAX_OUTPUT_BYTES)

    def inputs(self) -> "Subscriber":
        """Bind `inputs`, and subscribe to every topic, so that a misspelt one can be reported."""
        socket = self._socket(zmq.SUB, server=True, events=_REFUSALS | zmq.EVENT_DISCONNECTED)
        socket.rcvhwm = INPUTS_QUEUE
        socket.maxmsgsize = CUT_OFF_BYTES
        socket.subscribe(b"")
        self._attach(socket, "inputs", bind=True)
        return Subscriber(socket, self.tally, wire.MAX_INPUT_BYTES)

    def count_connection_problems(self) -> None:
        """Add to the tally what ZeroMQ has refused or cut off since the last call."""
        for _, monitor in self._sockets:
            while monitor.poll(0):
                event, address = monitor.recv_multipart()
                if struct.unpack_from("=H", event)[0] == zmq.EVENT_DISCONNECTED:
                    self.tally.add(ENDED, "a sender left, was refused, or sent over 4 MiB at once")
                else:
                    self.tally.add(REFUSED, address.decode())

    def close(self) -> None:
        """Close every socket, within `LINGER_MS`."""
        if self._context.closed:
            return
        for socket, monitor in self._sockets:
            socket.disable_monitor()
            monitor.close(0)
            socket.close()
        if self._stop_guard:
            self._stop_guard()
        self._context.term()
        self._locks.close()

    def _socket(self, kind: int, *, server: bool, events: int = _REFUSALS) -> Socket:
        socket = self._context.socket(kind)
        socket.linger = 0
        socket.reconnect_ivl_max = 400
        # A peer that lost power says no goodbye.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 5, 1
        if self._keys:
            self._keys.apply(socket, server=server)
        address = f"inproc://monitor-{len(self._sockets)}"
        socket.monitor(address, events)
        monitor = self._context.socket(zmq.PAIR)
        monitor.rcvhwm = 0  # a full monitor would block all traffic
        monitor.connect(address)
        self._sockets.append((socket, monitor))
        return socket

    def _attach(self, socket: Socket, endpoint: Endpoint, *, bind: bool) -> None:
        address = self._live.address(endpoint).replace("//localhost:", "//127.0.0.1:")
        socket.ipv6 = "[" in address
        if bind and address.startswith("ipc://") and not address.startswith("ipc://@"):
            # ZeroMQ would take the path from a process that is using it.
            path = address.removeprefix("ipc://")
            cure = "Stop it, or set other addresses in [live]."
            taken = f"Cannot use {address} for {endpoint}: a node is running already. {cure}"
            self._locks.enter_context(holding(Path(f"{path}.lock"), taken))
        try:
            if bind:
                socket.bind(address)
            else:
                socket.connect(_reachable(address))
        except zmq.ZMQError as error:
            cure = "Check host and addresses in [live]."
            if error.errno == errno.EADDRINUSE:
                cure = "Is the node running already? Stop it, or set another port in [live]."
            cause = zmq.strerror(error.errno or 0)
            raise InputError(f"Cannot use {address} for {endpoint}: {cause}. {cure}") from None


def _reachable(address: str) -> str:
    """Return where to connect to a node that is bound to `address`, which may be a wildcard."""
    for wildcard, loopback in (("*", "127.0.0.1"), ("0.0.0.0", "127.0.0.1"), ("[::]", "[::1]")):
        address = address.replace(f"//{wildcard}:", f"//{loopback}:")
    return address


class Publisher:
    """Numbers the messages of each topic, and knows which topics have a subscriber."""

    def __init__(self, socket: Socket, source: str) -> None:
        self.socket, self.source = socket, source
        self._sent: Counter[str] = Counter()
        self._subscriptions: tuple[bytes, ...] = ()
        self._latched: dict[str, Callable[[], Message | bytes | None]] = {}

    def send(self, topic: str, message: Message | bytes, kind: str | None = None) -> bytes:
        """Publish `message` without waiting, and return its frame.

        The message may be packed already. `kind` is its ROS type, which only a vehicle's topic
        needs.
        """
        sequence = self._sent[topic]
        kind = kind or topics.TYPES[topic]
        frame = wire.encode(topic, kind, self.source, sequence, message)
        self.socket.send(frame, _NO_WAIT)
        self._sent[topic] = sequence + 1
        return frame

    def forward(self, frame: bytes) -> None:
        """Publish a frame unchanged, with its own source and number, if it has a subscriber."""
        if frame.startswith(self._subscriptions):
            self.socket.send(frame, _NO_WAIT)

    def latch(self, topic: str, current: Callable[[], Message | bytes | None]) -> None:
        """Publish `current()`, unless it is None, whenever `topic` gains a subscriber."""
        self._latched[topic] = current

    def refresh(self, topic: str) -> None:
        """Publish the current message of a latched topic, if the topic has a subscriber."""
        if self.wanted(topic) and (message := self._latched[topic]()) is not None:
            self.send(topic, message)

    def wanted(self, topic: str) -> bool:
        """Return whether `topic` had a subscriber at the last `read_subscriptions`."""
        return wire.prefix(topic).startswith(self._subscriptions)

    def read_subscriptions(self) -> None:
        """Note who has subscribed or left, and send new subscribers their latched topics."""
        subscriptions, joined = set(self._subscriptions), []
        for note in _waiting(self.socket):
            if note[:1] == b"\1" and len(subscriptions) < MAX_STREAMS:
                subscriptions.add(note[1:])
                joined.append(note[1:])
            elif note[:1] == b"\0":
                subscriptions.discard(note[1:])
        self._subscriptions = tuple(subscriptions)
        for topic in self._latched:
            if wire.prefix(topic).startswith(tuple(joined)):
                self.refresh(topic)


class Subscriber:
    """Checks each frame of up to `limit` bytes, and counts in `tally` what is refused or lost."""

    def __init__(self, socket: Socket, tally: Tally, limit: int) -> None:
        self.socket, self._tally, self._limit = socket, tally, limit
        self.expected: dict[tuple[str, str], int] = {}
        """The next sequence number of each topic and source."""

    def wait(self) -> bytes | None:
        """Return the next frame, or None if none comes within the socket's `rcvtimeo`."""
        try:
            return self.socket.recv()
        except zmq.Again:
            return None

    def receive(self, first: bytes | None = None) -> Iterator[Envelope]:
        """Yield the messages that have arrived, up to `BURST`, without waiting.

        `first` is a frame from `wait`, which comes before them.
        """
        for frame in _waiting(self.socket, first):
            try:
                envelope = wire.decode(frame, self._limit)
            except Refused as refusal:
                self._tally.add(refusal.reason, refusal.detail)
                continue
            stream, sequence = (envelope.topic, envelope.source), envelope.sequence
            if (lost := sequence - self.expected.pop(stream, sequence)) > 0:
                self._tally.add(f"{envelope.topic}: lost", f"from {envelope.source}", lost)
                envelope = envelope._replace(lost=lost)
            self.expected[stream] = sequence + 1
            if len(self.expected) > MAX_STREAMS:
                del self.expected[next(iter(self.expected))]
            yield envelope


def _waiting(socket: Socket, first: bytes | None = None) -> Iterator[bytes]:
    if first is not None:
        yield first
    for _ in range(BURST):
        if not socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
            return
        yield socket.recv(_NO_WAIT)
