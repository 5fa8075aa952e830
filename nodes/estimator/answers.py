"""The estimator's answers to requests: its progress, a snapshot, and batches of its journal."""

import io
import time

import numpy as np

from nodes.estimator.store import Store
from nodes.messaging import messages, topics
from nodes.messaging.messages import survey_events
from nodes.messaging.schemas import Message
from nodes.messaging.transport import Publisher

EVENTS_PER_BATCH = 2000
"""Events in one Journal message.

More let a late recorder catch up in fewer requests, and delay the state while they are packed.
"""
RECORDER_PATIENCE = 3.0
"""Seconds without a request after which a recorder counts as gone.

A longer time lets a stalled recorder finish its file, and delays the exit after one has died.
"""


class Answers:
    """Publishes answers on `publisher`, and snapshots on `large`, the `maps` endpoint.

    Each method takes the `source` that asked, and the `number` in its request.
    """

    def __init__(self, store: Store, publisher: Publisher, large: Publisher) -> None:
        self._store, self._publisher, self._large = store, publisher, large
        self._recorders: dict[str, tuple[int, float]] = {}
        """How many events each recorder had when it last asked, and the monotonic time of that."""

    def send_progress(self, source: str, number: int) -> None:
        """Say how many events were handled, with their checksum."""
        journal, used = self._store.journal, self._store.mapper.samples_used
        counts = {"total": journal.total, "checksum": journal.checksum, "samples_used": used}
        self._publisher.send(topics.PROGRESS, self._reply_to(source, number) | counts)

    def send_snapshot(self, source: str, number: int) -> None:
        """Send the mapper's checkpoint, as the bytes of an .npz file."""
        np.savez(archive := io.BytesIO(), allow_pickle=False, **self._store.mapper.checkpoint())
        snapshot = self._reply_to(source, number) | {"archive": archive.getvalue()}
        self._large.send(topics.SNAPSHOT, snapshot)

    def send_journal(self, source: str, number: int) -> None:
        """Send a recorder that has `number` events the next batch of the journal."""
        journal = self._store.journal
        self._recorders = self._active_recorders() | {source: (number, time.monotonic())}
        first = min(number, journal.total)
        batch = {
            "first": first,
            "total": journal.total,
            "checksum": journal.checksum_at(first),
            "config": "" if first else journal.config,
            "events": survey_events(journal.rows(first, EVENTS_PER_BATCH)),
        }
        self._publisher.send(topics.JOURNAL, batch)

    def is_recorded(self) -> bool:
        """Return whether every recorder that still asks has the whole journal."""
        total = self._store.journal.total
        return all(count == total for count, _ in self._active_recorders().values())

    def _active_recorders(self) -> dict[str, tuple[int, float]]:
        recently = time.monotonic() - RECORDER_PATIENCE
        return {source: last for source, last in self._recorders.items() if last[1] > recently}

    def _reply_to(self, source: str, number: int) -> Message:
        store = self._store
        header = messages.header(store.mapper.time or 0.0, store.mission.live.frame_id)
        return {"header": header, "source": source, "number": number}
