"""Who may connect: this machine alone, unless there are CURVE keys or the user waives them."""

import ipaddress
import re
from collections.abc import Callable
from pathlib import Path

import zmq

from nodes.messaging.config import KeysTable
from online_wiener.core.errors import InputError

DOMAIN = "online-wiener"
"""The name under which ZeroMQ's authenticator checks our clients."""
_TCP = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+):(?P<port>\d{1,5})")


def check_address(address: str, *, protected: bool) -> None:
    """Raise InputError if `address` is malformed, or leaves loopback and is not `protected`.

    No name is resolved, so the only host name that counts as loopback is "localhost".
    """
    if address.startswith("ipc://"):
        return
    match = _TCP.fullmatch(address)
    if match is None or not 0 < int(match["port"]) < 2**16:
        raise InputError(f"{address!r} is not an address. Write tcp://HOST:PORT or ipc://PATH.")
    if not protected and not _is_loopback(match["host"].strip("[]")):
        raise InputError(
            f"{address} is not on loopback, so others could read the map and steer the vehicle. "
            "Give CURVE keys in [live.keys], or pass --insecure on a network that you trust."
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Keys:
    """This machine's key pair, the server's public key, and the keys of the allowed clients.

    Creating it raises OSError for a missing file, and InputError for one that is no certificate.
    """

    def __init__(self, table: KeysTable) -> None:
        self._public, secret = _certificate(table.secret)
        if secret is None:
            raise InputError(f"{table.secret} holds no secret key. Name the .key_secret file.")
        self._secret = secret
        self._server = _certificate(table.server)[0] if table.server else self._public
        self._allowed = {self._public, *(_certificate(path)[0] for path in table.allowed)}

    def guard(self, context: zmq.Context[zmq.Socket[bytes]]) -> Callable[[], None]:
        """Start to authenticate the clients of `context`. Return the function that stops that."""
        from zmq.auth.thread import ThreadAuthenticator

        authenticator = ThreadAuthenticator(context)
        authenticator.configure_curve_callback(DOMAIN, self)
        authenticator.start()
        return authenticator.stop

    def callback(self, domain: str, key: bytes) -> bool:
        """Tell the authenticator whether `key` is allowed."""
        return key in self._allowed

    def apply(self, socket: zmq.Socket[bytes], *, server: bool) -> None:
        """Make `socket` encrypt, as the side that binds or the side that connects."""
        socket.curve_secretkey, socket.curve_publickey = self._secret, self._public
        if server:
            socket.curve_server = True
            socket.zap_domain = DOMAIN.encode()
        else:
            socket.curve_serverkey = self._server


def _certificate(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate
    from zmq.utils import z85

    path.stat()  # names the file if it is missing
    try:
        public, secret = load_certificate(path)
        if any(len(z85.decode(key)) != 32 for key in (public, secret or public)):
            raise ValueError
    except Exception:  # z85 fails in several ways
        raise InputError(
            f"{path} is not a CURVE certificate. Make one with zmq.auth.create_certificates."
        ) from None
    return public, secret
