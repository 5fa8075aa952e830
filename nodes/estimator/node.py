"""The estimator node."""

import io
import math
import time
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from nodes import messages, topics
from nodes.estimator.clock import Clock, Stamped
from nodes.estimator.inputs import LARGEST, Inputs
from nodes.estimator.store import Store
from nodes.estimator.window import Window
from nodes.events import FIX, NEW_LEG, SAMPLE, Row, from_row, to_messages
from nodes.health import ERROR, WARN, Health
from nodes.node import Node
from nodes.schemas import Message
from nodes.wire import Envelope, Refused

EVENTS_PER_STRETCH = 2000
TICK = 0.02
"""Seconds between looks at whether the inputs have paused."""


class EstimatorNode(Node):
    """Drives a Mapper from the vehicle's messages, and publishes the state and the map."""

    name = endpoint = "estimator"

    def start(self) -> None:
        inputs = self.network.inputs()  # first, so that a second estimator touches no file
        self._maps = self.publish_on("maps")
        self._store = store = Store(self.mission, self.tally)
        self._mapper, self._journal = store.mapper, store.journal
        self._mapper.warm_up()
        self._inputs = Inputs(self.live, self._mapper.settings)
        self._window = Window(self.live, self.tally, store.recent(), store.journal.waiting)
        newest = self._window.newest
        self._clock = Clock(self.live, self.tally, newest if math.isfinite(newest) else None)
        self._heard, self._stated, self._mapped = time.monotonic(), 0, 0
        self._save_error: OSError | None = None
        self.publisher.latch(topics.STATE, self._state)
        self._maps.latch(topics.MAP, self._grid)
        self._maps.latch(topics.POSTERIOR, self._posterior)
        self.listen(inputs, self._receive)
        self.every(TICK, self._tick)
        self.every(self.live.map_period, self._publish_map)
        self.every(self.live.checkpoint_period, self._save)
        self.every(1.0, self._journal.retry)

    def finish(self) -> None:
        self._flush()
        try:
            self._store.save([])
        finally:
            self._journal.close()

    def health(self) -> Health:
        if error := self._journal.error or self._save_error:
            return Health(ERROR, f"cannot write to {self.mission.out}: {error.strerror}")
        if self._mapper.position is None:
            where = " or ".join(self.live.fixes) or self.live.velocity
            return Health(WARN, f"waiting for a position on {where}")
        concerns = self._mapper.summary()["warnings"]
        return Health(WARN, concerns[0]) if concerns else Health()

    def figures(self) -> Mapping[str, object]:
        return {
            "samples_used": self._mapper.samples_used,
            "events": self._journal.total,
            "waiting": len(self._window),
        }

    def _receive(self, envelope: Envelope) -> None:
        if envelope.topic == topics.REQUEST:
            self._answer(envelope.source, **envelope.message)
        elif not self._journal.has_room:
            raise Refused("input dropped: the disk has been full for too long")
        elif envelope.topic == topics.EVENTS:
            self._take_events(envelope)
        else:
            self._heard = time.monotonic()
            for row in self._start_from_odometry(envelope) + self._inputs.read(envelope):
                self._admit(list(self._clock.admit(envelope.topic, row)), envelope)
            self._release()
            self.publisher.forward(envelope.frame)

    def _start_from_odometry(self, envelope: Envelope) -> list[Row]:
        """With no topic of fixes, the odometry's own pose places each leg."""
        if self.live.fixes or envelope.type != topics.ODOMETRY or len(self._window):
            return []
        if (
            envelope.topic != self.live.velocity
            or self._mapper.position
            or self._mapper.settings.start
        ):
            return []
        x, y, std = self._inputs.pose(envelope.message)
        time = messages.seconds(envelope.message)
        return [(FIX, time, x, y, std)] if abs(x) + abs(y) < LARGEST else []

    def _admit(self, events: list[Stamped], envelope: Envelope | None = None) -> None:
        for topic, row in events:
            if row[0] == NEW_LEG:
                self._new_leg(row, (each for _, each in events))
                continue
            lost = envelope.lost if envelope and envelope.topic == topic else 0
            for screened in self._window.screen(topic, row, lost):
                serial = 0 if self._window.is_due(screened[1]) else self._journal.accept(screened)
                self._window.hold(serial, screened)

    def _new_leg(self, row: Row, following: Iterable[Row]) -> None:
        """Begin a leg. A clock that was set back has not moved the vehicle."""
        self._release(everything=True)
        position, went_back = self._mapper.position, row[1] < (self._mapper.time or 0.0)
        self._store.handle(0, row)
        if position and went_back and not any(each[0] == FIX for each in following):
            x, y = position.mean.tolist()
            self._store.handle(0, (FIX, row[1], x, y, math.sqrt(position.cov.diagonal().max())))
        self._window = Window(self.live, self.tally, [row])

    def _release(self, *, everything: bool = False) -> None:
        sampled = False
        for serial, row in self._window.release(everything=everything):
            self._store.handle(serial, row)
            sampled |= row[0] == SAMPLE
        if sampled:
            self._publish_state()

    def _flush(self) -> None:
        self._admit(list(self._clock.release_unstamped()))
        self._release(everything=True)

    def _tick(self) -> None:
        if time.monotonic() - self._heard > max(self.live.reorder_window, TICK):
            self._flush()
        if self._stated != self._journal.total:
            self._publish_state()

    def _take_events(self, envelope: Envelope) -> None:
        rows = [(e["kind"], e["time"], *e["values"]) for e in envelope.message["events"]]
        for row in rows:
            from_row(*row)  # refuses them all before any is taken
        self._flush()
        if (known := self._journal.total - envelope.message["first"]) >= 0:
            for row in rows[known:]:
                self._store.handle(0, row)
            self._publish_state()
        self._progress(envelope.source, 0)

    def _answer(self, source: str, kind: int, number: int) -> None:
        journal = self._journal
        if kind == messages.FLUSH:
            self._flush()
            self._publish_state()
            self._progress(source, number)
        elif kind == messages.SNAPSHOT:
            np.savez(archive := io.BytesIO(), allow_pickle=False, **self._mapper.checkpoint())
            asked = {"header": self._header(), "source": source, "number": number}
            self._maps.send(topics.SNAPSHOT, asked | {"archive": archive.getvalue()})
        elif kind == messages.JOURNAL:
            first = min(number, journal.total)
            stretch = {
                "first": first,
                "total": journal.total,
                "checksum": journal.checksum_at(first),
                "config": "" if first else journal.config,
                "events": to_messages(journal.rows(first, EVENTS_PER_STRETCH)),
            }
            self.publisher.send(topics.JOURNAL, stretch)
        else:
            raise Refused(f"{topics.REQUEST}: unknown kind", str(kind))

    def _progress(self, source: str, number: int) -> None:
        asked = {"header": self._header(), "source": source, "number": number}
        counts = {"total": self._journal.total, "checksum": self._journal.checksum}
        used = {"samples_used": self._mapper.samples_used}
        self.publisher.send(topics.PROGRESS, asked | counts | used)

    def _save(self) -> None:
        try:
            self._store.save(self._window.waiting)
            self._save_error = None
        except OSError as error:
            self._save_error = error
            self.tally.add("checkpoint not written", error.strerror or "")

    def _publish_state(self) -> None:
        self._stated = self._journal.total
        self.publisher.refresh(topics.STATE)

    def _publish_map(self) -> None:
        if self._mapped != self._journal.total:
            self._mapped = self._journal.total
            self._maps.refresh(topics.MAP)
            self._maps.refresh(topics.POSTERIOR)

    def _header(self) -> Message:
        return messages.header(self._mapper.time or 0.0, self.live.frame_id)

    def _state(self) -> Message | None:
        mapper = self._mapper
        if (position := mapper.position) is None:
            return None
        moments = position.mean.tolist(), position.cov.tolist()
        return messages.odometry(self.live, mapper.time or 0.0, *moments, mapper.velocity.tolist())

    def _grid(self) -> Message:
        mapper = self._mapper
        grid = partial(messages.field_grid, self.live, mapper.settings, mapper.time or 0.0)
        return grid(lambda points: mapper.field_map().query(points)[:2], mapper.samples_used)

    def _posterior(self) -> Message:
        field_map = self._mapper.field_map()
        return {
            "header": self._header(),
            "region": list(field_map.settings.region),
            "frequencies": field_map.basis.frequencies.ravel().tolist(),
            "mean": field_map.posterior.mean.tolist(),
            "covariance": field_map.posterior.cov.ravel().tolist(),
            "relief": field_map.settings.relief or 0.0,
            "samples_used": self._mapper.samples_used,
        }
