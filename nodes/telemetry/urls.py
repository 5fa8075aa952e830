"""Where a vehicle's bytes come from: a socket's address, or a serial device."""

import re
from typing import NamedTuple

from online_wiener.core.errors import InputError

URL_FORMS = (
    "tcp:HOST:PORT, udpin:HOST:PORT, udpout:HOST:PORT, or a serial device with its baud rate, "
    "such as /dev/ttyUSB0:4800"
)
FASTEST_BAUD = 20_000_000

_SOCKET = re.compile(
    r"(tcp|udpin|udpout):(?://)?(?:\[([0-9a-f:.%\w]+)\]|([\w.-]+)):(\d{1,5})", re.I
)
_SERIAL = re.compile(r"(?:serial:(?://)?)?((?:\.{0,2}/|COM\d).*)[:,](\d{1,9})", re.I)


class Url(NamedTuple):
    """A parsed URL. `scheme` is "tcp", "udpin", "udpout" or "serial"."""

    scheme: str
    place: str
    """The host, or the device."""
    number: int
    """The port, or the baud rate."""

    def __str__(self) -> str:
        if self.scheme == "serial":
            return f"{self.place}:{self.number}"
        host = f"[{self.place}]" if ":" in self.place else self.place
        return f"{self.scheme}:{host}:{self.number}"


def parse_url(text: str) -> Url:
    """Return the parts of `text`, or raise InputError. No part has a default."""
    if text.isprintable():
        if (found := _SOCKET.fullmatch(text.strip())) and 0 < int(found[4]) < 2**16:
            return Url(found[1].lower(), found[2] or found[3], int(found[4]))
        if (found := _SERIAL.fullmatch(text.strip())) and 0 < int(found[2]) <= FASTEST_BAUD:
            return Url("serial", found[1], int(found[2]))
    hint = ": udpin listens, and udpout calls" if text.lower().startswith("udp:") else ""
    raise InputError(f"{text!r} is no link{hint}. Give {URL_FORMS}.")
