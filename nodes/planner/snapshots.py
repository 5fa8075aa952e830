"""Asks the estimator for its whole state, from which `method = "horizon"` plans."""

import io
import math
import time
import zipfile
import zlib
from concurrent.futures import Executor, Future

import numpy as np

from nodes.messaging import messages, topics
from nodes.messaging.transport import Publisher
from nodes.messaging.wire import Envelope
from online_wiener.core.errors import InputError
from online_wiener.filters.base import Estimator
from online_wiener.survey.mapper import Mapper

ASK_AGAIN = 1.0
"""Seconds without an answer after which a request is repeated. A shorter time recovers sooner from
a restart of the estimator, and gives a busy one more snapshots to pack."""


class Snapshots:
    """Sends requests on `requests`, and opens the answers on `executor`."""

    def __init__(self, requests: Publisher, executor: Executor) -> None:
        self._requests, self._executor = requests, executor
        self._number = 0
        """The number of the request that is open, or else of the next one."""
        self._asked = -math.inf
        self._opening: Future[Estimator] | None = None

    def ask(self) -> None:
        """Request a snapshot, unless one is on its way."""
        is_due = not self._opening and time.monotonic() - self._asked > ASK_AGAIN
        if is_due and self._requests.wanted(topics.REQUEST):
            request = messages.request(messages.SEND_SNAPSHOT, self._number)
            self._requests.send(topics.REQUEST, request)
            self._asked = time.monotonic()

    def receive(self, envelope: Envelope) -> None:
        """Begin to open a snapshot, if it answers the open request and not another client's."""
        message = envelope.message
        if (message["source"], message["number"]) == (self._requests.source, self._number):
            self._number += 1
            self._opening = self._executor.submit(_estimator_in, message["archive"])

    def take(self) -> Estimator | None:
        """Return the answer's estimator once, when it is open. Raises InputError if damaged."""
        if not (self._opening and self._opening.done()):
            return None
        opened, self._opening = self._opening, None
        estimator = opened.result()
        self._asked = -math.inf
        return estimator


def _estimator_in(archive: bytes) -> Estimator:
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(archive), allow_pickle=False) as file:
            arrays = dict(file)
    except (zipfile.BadZipFile, zlib.error, EOFError, TypeError, ValueError):
        raise InputError("It is not an .npz file.") from None
    return Mapper.restore(arrays).estimator
