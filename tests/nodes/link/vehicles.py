"""The other end of a link: a line that plays bytes, and an autopilot written on pymavlink alone."""

import os
import socket
import threading
import time
import tty
from contextlib import ExitStack, suppress

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from online_wiener.data.geography import LocalFrame
from tests.nodes.harness import PATIENCE
from tests.replay.readers.writers import message

ORIGIN = (52.34, 12.99)
GUIDED, HOLD, OFFBOARD, POSITION = 15, 4, 6 << 16, 3 << 16


def bound(kind=socket.SOCK_DGRAM, port=0):
    opened = socket.socket(type=kind)
    opened.bind(("127.0.0.1", port))
    opened.settimeout(PATIENCE)
    return opened


def free_port():
    with bound() as probe:
        return probe.getsockname()[1]


class Line(ExitStack):
    """A talker for a link of one `scheme` at `url`. `connect` waits for the link."""

    def __init__(self, scheme):
        super().__init__()
        self.scheme = scheme
        if scheme == "serial":
            self.master, slave = os.openpty()
            tty.setraw(slave)
            self.callback(os.close, self.master)
            self.callback(os.close, slave)
            self.url = f"{os.ttyname(slave)}:4800"
            return
        kind = socket.SOCK_STREAM if scheme == "tcp" else socket.SOCK_DGRAM
        self.socket = self.enter_context(bound(kind))
        self.peer = ("127.0.0.1", free_port())
        port = self.peer[1] if scheme == "udpin" else self.socket.getsockname()[1]
        self.url = f"{scheme}:127.0.0.1:{port}"
        if scheme == "tcp":
            self.socket.listen()

    def connect(self):
        if self.scheme == "tcp":
            self.client = self.enter_context(self.socket.accept()[0])
        elif self.scheme == "udpout":
            self.peer = self.socket.recvfrom(1000)[1]

    def send(self, data):
        for first in range(0, len(data), 997):  # which cuts sentences anywhere
            part = data[first : first + 997]
            if self.scheme == "tcp":
                self.client.sendall(part)
            elif self.scheme == "serial":
                while part:
                    part = part[os.write(self.master, part) :]
            else:
                self.socket.sendto(part, self.peer)
                time.sleep(0.005)  # nothing else keeps a buffer from overflowing


class Boat(ExitStack):
    """System 1 circles in a 100 m square, whatever it is told. It keeps all that it `heard`.

    Each sounding is a centimetre deeper than the last, so that a lost one shows.
    """

    def __init__(self, firmware=mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, mode=GUIDED):
        super().__init__()
        self.firmware, self.mode, self.kind = firmware, mode, mavlink.MAV_TYPE_SURFACE_BOAT
        self.is_plugged, self.has_fix, self.has_depth, self.twin = True, True, True, False
        self.heard, self.soundings = [], []
        self.socket, self.peer = self.enter_context(bound()), ("127.0.0.1", free_port())
        self.socket.settimeout(0.01)
        self.url = f"udpin:127.0.0.1:{self.peer[1]}"
        self._ends = threading.Event()
        (thread := threading.Thread(target=self._run)).start()
        self.callback(thread.join)
        self.callback(self._ends.set)

    def set_points(self, since=0.0, moving=False):
        """Return the monotonic time and the message of each set-point."""
        found = [e for e in self.heard if e[1].get_type() == "SET_POSITION_TARGET_LOCAL_NED"]
        return [(t, m) for t, m in found if t > since and (m.vx or m.vy or not moving)]

    def _run(self):
        own, twin, reader = (mavlink.MAVLink(None, system, 1) for system in (1, 2, 0))
        began, frame, step = time.monotonic(), LocalFrame(ORIGIN), 0
        while not self._ends.is_set():
            with suppress(TimeoutError):
                found = reader.parse_buffer(self.socket.recv(1000)) or []
                self.heard += [(time.monotonic(), each) for each in found]
            if time.monotonic() < began + step / 10:
                continue
            step += 1
            if self.is_plugged:
                heart = message(
                    "HEARTBEAT", type=self.kind, autopilot=self.firmware, custom_mode=self.mode,
                    base_mode=mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
                    | mavlink.MAV_MODE_FLAG_SAFETY_ARMED,
                )  # fmt: skip
                packets = [heart.pack(own), heart.pack(twin) * self.twin] * (step % 5 == 0)
                packets += [each.pack(own) for each in self._readings(step, frame)]
                self.socket.sendto(b"".join(packets), self.peer)

    def _readings(self, step, frame):
        turn = 1j ** (step / 150)
        place, velocity = 50 + 50j + 10 * turn, 1.047j * turn
        lat, lon = (round(1e7 * each) for each in frame.to_geographic(place.real, place.imag))
        stamp, speeds = (
            100 * step,
            {"vx": round(100 * velocity.imag), "vy": round(100 * velocity.real)},
        )
        yield message("SYSTEM_TIME", time_boot_ms=stamp, time_unix_usec=10**15 + 1000 * stamp)
        yield message("EKF_STATUS_REPORT", flags=0x33F if self.has_fix else 0x27)
        yield message("GLOBAL_POSITION_INT", time_boot_ms=stamp, lat=lat, lon=lon, **speeds)
        if self.has_depth:
            self.soundings.append(500 + step)
            yield message(
                "DISTANCE_SENSOR", time_boot_ms=stamp, current_distance=500 + step, orientation=25
            )
