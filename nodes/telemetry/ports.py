"""A connection to a `Url` that is read on a thread of its own, and opened again when it fails."""

import errno
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, Protocol

import serial

from nodes.telemetry.urls import Url

READ_WAIT = 0.1
"""Seconds for which a read or a write may block. Less ends the thread sooner, and wakes it more."""
RECONNECT_WAIT, CONNECT_WAIT = 0.5, 3.0
"""Seconds between attempts to open a port, and for which each may take. Less is back sooner after a
dropout, but calls a dead host more often, and gives up on a slow one."""
DEAD_PEER = 3
"""Seconds without an acknowledgement after which TCP gives up. What was not delivered is then
dropped, so that no old set-point arrives after a dropout. Less also breaks a merely slow link."""
GATHERING = 0.01
"""Seconds for which bytes gather in a serial port before they are read. More make fewer chunks,
whose arrivals are less exact."""
CALL_PERIOD = 2.0
"""Seconds between the datagrams by which a silent `udpout` makes its address known."""
PEER_MEMORY, MOST_PEERS = 10.0, 8
"""`udpin` answers those that it has heard within these seconds, and at most so many."""
MOST_READ, UDP_BUFFER = 2**16, 2**22
"""Bytes of one read, and those that the system is asked to hold of a burst of datagrams."""
GPSD_GREETING, GPSD_WATCH = b'{"class":"VERSION"', b'?WATCH={"enable":true,"nmea":true};\n'
"""gpsd sends the first to each client, and no sentence until it gets the second."""


class Connection(Protocol):
    """An open socket or device. `read` and `write` raise OSError once it has failed."""

    def read(self) -> bytes:
        """Return what has come, or nothing after `READ_WAIT`."""

    def write(self, data: bytes) -> None:
        """Send `data`."""

    def close(self) -> None:
        """Release it."""


class Port:
    """Keeps `url` open, and calls `take` on its own thread with each chunk that comes.

    After a connection has failed, `take` gets an empty chunk.
    """

    def __init__(self, url: Url, take: Callable[[bytes], None]) -> None:
        self.url, self._take = url, take
        self.problem = ""
        """Why it is not open, or ""."""
        self.connections = 0
        """How often it has been opened."""
        self._connection: Connection | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self, data: bytes) -> None:
        """Send `data` if the port is open and has room. Nothing is kept for later."""
        if connection := self._connection:
            with suppress(OSError, TypeError):  # pyserial's, if the thread has just closed it
                connection.write(data)

    def close(self) -> None:
        """Stop reading, and release the port."""
        self._closing.set()
        self._thread.join(CONNECT_WAIT + READ_WAIT)

    def _run(self) -> None:
        kinds: dict[str, Callable[[Url], Connection]] = {
            "tcp": _TcpClient, "udpin": _UdpListener, "udpout": _UdpCaller, "serial": _SerialLine,
        }  # fmt: skip
        while not self._closing.is_set():
            try:
                with closing(kinds[self.url.scheme](self.url)) as connection:
                    self._read(connection)
            except (OSError, ValueError) as error:  # the second is for a baud rate or a name
                self.problem = _in_words(error)
                self._closing.wait(RECONNECT_WAIT)

    def _read(self, connection: Connection) -> None:
        self._connection, self.problem = connection, ""
        self.connections += 1
        try:
            while not self._closing.is_set():
                if data := connection.read():
                    self._take(data)
        finally:
            self._connection = None
            self._take(b"")


def _in_words(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    if number == errno.EWOULDBLOCK:  # from the lock on a serial device
        return "another program has it open"
    return os.strerror(number) if number > 0 else getattr(error, "strerror", None) or str(error)


class _TcpClient:
    def __init__(self, url: Url) -> None:
        self._socket = socket.create_connection((url.place, url.number), CONNECT_WAIT)
        self._socket.settimeout(READ_WAIT)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        options = {
            "TCP_NODELAY": 1, "TCP_KEEPIDLE": DEAD_PEER, "TCP_KEEPINTVL": 1,
            "TCP_KEEPCNT": DEAD_PEER, "TCP_USER_TIMEOUT": 1000 * DEAD_PEER,
        }  # fmt: skip
        for name, value in options.items():
            if hasattr(socket, name):  # Linux has them all
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self._is_first = True

    def read(self) -> bytes:
        try:
            data = self._socket.recv(MOST_READ)
        except TimeoutError as error:
            if error.errno:  # the peer is gone, and not only silent
                raise
            return b""
        if not data:
            raise ConnectionError("the other end has closed it")
        if self._is_first and data.startswith(GPSD_GREETING):
            self.write(GPSD_WATCH)
        self._is_first = False
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


def _datagram_socket(url: Url, attach: Callable[[socket.socket, Any], None]) -> socket.socket:
    found = socket.getaddrinfo(url.place, url.number, type=socket.SOCK_DGRAM)
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    opened = socket.socket(family, socket.SOCK_DGRAM)
    try:
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, UDP_BUFFER)
        opened.settimeout(READ_WAIT)
        attach(opened, address)
    except OSError:
        opened.close()
        raise
    return opened


class _UdpListener:
    def __init__(self, url: Url) -> None:
        self._socket = _datagram_socket(url, socket.socket.bind)
        self._peers: dict[Any, float] = {}

    def read(self) -> bytes:
        try:
            data, peer = self._socket.recvfrom(MOST_READ)
        except (TimeoutError, ConnectionResetError):  # Windows reports a peer that has left
            return b""
        others = [each for each in self._peers.items() if each[0] != peer][1 - MOST_PEERS :]
        self._peers = dict(others) | {peer: time.monotonic()}
        return data

    def write(self, data: bytes) -> None:
        for peer, heard in self._peers.items():
            if time.monotonic() - heard < PEER_MEMORY:
                self._socket.sendto(data, peer)

    def close(self) -> None:
        self._socket.close()


class _UdpCaller:
    def __init__(self, url: Url) -> None:
        self._socket = _datagram_socket(url, socket.socket.connect)
        self._called = time.monotonic() - CALL_PERIOD / 2  # MAVLink's heartbeat comes sooner

    def read(self) -> bytes:
        try:
            if time.monotonic() - self._called > CALL_PERIOD:
                self.write(b"\r\n")
            return self._socket.recv(MOST_READ)
        except (TimeoutError, ConnectionError):  # nothing listens there yet
            return b""

    def write(self, data: bytes) -> None:
        self._called = time.monotonic()
        self._socket.send(data)

    def close(self) -> None:
        self._socket.close()


class _SerialLine:
    def __init__(self, url: Url) -> None:
        self._device = serial.Serial(
            url.place, url.number, timeout=READ_WAIT, write_timeout=READ_WAIT, exclusive=True
        )

    def read(self) -> bytes:
        if not (first := self._device.read(1)):
            return b""
        time.sleep(GATHERING)
        with suppress(OSError):  # the next read raises it again
            return first + self._device.read(self._device.in_waiting)
        return first

    def write(self, data: bytes) -> None:
        self._device.write(data)

    def close(self) -> None:
        self._device.close()
