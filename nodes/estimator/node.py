"""The estimator node."""

import io
import math
import time
from collections.abc import Iterable, Mapping

import numpy as np

from nodes.estimator.clock import Clock, Stamped
from nodes.estimator.inputs import LARGEST, Inputs
from nodes.estimator.maps import Maps
from nodes.estimator.senders import Senders
from nodes.estimator.state import StatePacker
from nodes.estimator.store import Store
from nodes.estimator.window import Window
from nodes.messaging import messages, topics
from nodes.messaging.events import to_messages
from nodes.messaging.folder import ESTIMATOR_FOLDER
from nodes.messaging.health import ERROR, MIXED_INPUTS, WARN, Health
from nodes.messaging.node import Node
from nodes.messaging.schemas import Message
from nodes.messaging.transport import BURST
from nodes.messaging.wire import Envelope, Refused
from online_wiener.core.config import format_config
from online_wiener.core.errors import InputError
from online_wiener.mission.rows import FIX, KINDS, NEW_LEG, SAMPLE, Row
from online_wiener.survey.mapper import Mapper
from online_wiener.survey.settings import Settings

EVENTS_PER_STRETCH = 2000
TICK = 0.02
"""Seconds between looks at whether the inputs have paused."""
MOST_BURSTS = 50
"""Of a backlog, so many go to the disk before the first is mapped."""
RECORDER_PATIENCE = 3.0
"""Seconds of silence after which a recorder is not waited for."""
LONGEST_RECORDING = 120.0
"""Seconds for which one that goes on asking is served."""


class EstimatorNode(Node):
    """Drives a Mapper from the vehicle's messages, and publishes the state and the map."""

    name = endpoint = "estimator"
    has_files = True

    def start(self) -> None:
        self._large = self.publish_on("maps")
        self._store = store = Store(self.mission, self.tally)
        self._journal = store.journal
        self._senders = Senders(self.mission.out / ESTIMATOR_FOLDER, self.tally)
        self._mapper.warm_up()
        settings, frames = self._mapper.settings, self._senders.frames
        self._inputs = Inputs(self.live, settings.origin, frames, self.tally, settings.corrections)
        self._sensed = {*self.live.input_topics, topics.EVENTS}
        self._window = Window(self.live, self.tally, store.recent(), store.journal.waiting)
        newest = self._window.newest
        self._clock = Clock(self.live, self.tally, newest if math.isfinite(newest) else None)
        self._maps = Maps(store, self._large, self.tally)
        self.resources.callback(self._maps.dismiss)
        self._stated, self._told_settings = 0, self._mapper.settings
        self._sample: float | None = None
        self._save_error: OSError | None = None
        self._readers_at: dict[str, tuple[int, float]] = {}
        """How many events each recorder had when it last asked, and when that was."""
        self._is_closed = False
        self._packer = StatePacker(self.live)
        self.publisher.latch(topics.STATE, self._state)
        self.publisher.latch(topics.SETTINGS, lambda: _text(self._mapper.settings))
        self.every(TICK, self._tick)
        self.every(self.live.map_period, self._maps.publish)
        self.every(self.live.checkpoint_period, self._save)
        self.every(1.0, self._journal.retry)
        # Last of all: until now a backlog waits with its sender, where a kill cannot lose it.
        self._socket, self._heard = self.network.inputs(), time.monotonic()
        self._socket.expected = self._senders.expected
        self.watch(self._socket.socket, self._read_inputs)

    def finish(self) -> None:
        try:
            self._read_inputs()
            self._flush()
            self._is_closed = True
            self._maps.dismiss()
            self._store.save([])
            self._maps.save()
            self._end_mission()
            self._maps.write_summary(self._senders.is_simulated)
        finally:
            self._journal.close()
            self._senders.close()

    def health(self) -> Health:
        if error := self._journal.error or self._save_error:
            return Health(ERROR, f"cannot write to {self.mission.out}: {error.strerror}")
        if progress := self._maps.progress:
            return Health(text=f"the mission has ended. {progress.stage}: {progress.done:.0%}")
        if (problem := self.tally.recent() or "").startswith(MIXED_INPUTS):
            return Health(ERROR, problem)
        if self._mapper.position is None:
            where = " or ".join(self.live.fixes) or self.live.velocity
            return Health(WARN, f"waiting for a position on {where}")
        if doubt := self._maps.doubt:
            return Health(WARN, f"the map is provisional: {doubt}" + f"; {problem}" * bool(problem))
        misfits = self._mapper.misfits
        return Health(WARN, misfits[0]) if misfits else Health()

    def figures(self) -> Mapping[str, object]:
        maps = self._maps
        figures = {
            "samples_used": self._mapper.samples_used,
            "events": self._journal.total,
            "waiting": len(self._window),
            "sample": self._sample,
            "simulated": str(self._senders.is_simulated).lower(),
            "provisional": str(bool(maps.doubt)).lower(),
            "map_age": round(maps.age, 1),
            "worker_pid": maps.worker and maps.worker.pid,
            "stage": maps.progress and maps.progress.stage,
            "done": maps.progress and round(maps.progress.done, 3),
        }
        return {key: value for key, value in figures.items() if value is not None}

    @property
    def _mapper(self) -> Mapper:
        return self._store.mapper

    def _end_mission(self) -> None:
        """Make the last pass, and let each recorder have the end of the journal."""
        maps = self._maps
        if not self.hurried and maps.begin_last_pass() and (worker := maps.worker):
            self.say("making the final map. Ctrl-C again skips that")
            self.run_until(lambda: self.hurried or worker.has_ended, math.inf)
        self.run_until(self._is_recorded, LONGEST_RECORDING)
        if maps.dismiss() is None or maps.summary:
            return
        cure = "map.npz is the last live map, and a replay of the recording makes the final one"
        if not (self.hurried or maps.trouble):
            raise InputError(f"The worker died in its last pass: {cure}.")
        self.say(f"skipped: {cure}" if self.hurried else f"no final map: {maps.trouble}")

    def _is_recorded(self) -> bool:
        total, recently = self._journal.total, time.monotonic() - RECORDER_PATIENCE
        return all(count == total or when < recently for count, when in self._readers_at.values())

    def _read_inputs(self) -> None:
        """Answer the first input at once. Put any backlog on the disk before it is mapped."""
        taken = 0
        for bursts in range(1, MOST_BURSTS + 1):
            for envelope in self._socket.receive():
                taken += 1
                try:
                    self._receive(envelope, taken > 1)
                except Refused as refusal:
                    self.tally.add(refusal.reason, refusal.detail)
            self._senders.save()
            if taken < bursts * BURST:
                break
        self._release()

    def _receive(self, envelope: Envelope, is_backlog: bool) -> None:
        if envelope.topic == topics.REQUEST:
            self._release()
            self._answer(envelope.source, **envelope.message)
            return
        if self._is_closed:
            return
        if envelope.topic in self._sensed:
            self._senders.note(envelope)
        if not self._journal.has_room:
            raise Refused("input dropped: the disk has been full for too long")
        if envelope.topic == topics.EVENTS:
            self._take_events(envelope)
            return
        self._heard = time.monotonic()
        rows = self._start_from_odometry(envelope) + self._inputs.read(envelope)
        if (origin := self._inputs.origin) and not self._mapper.settings.origin:
            self._store.set_origin(origin)
            self._maps.dismiss()  # the next worker will know it
        for row in rows:
            self._admit(list(self._clock.admit(envelope.topic, row)), envelope, is_backlog)
        if not is_backlog:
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

    def _admit(
        self, events: list[Stamped], envelope: Envelope | None = None, is_backlog: bool = False
    ) -> None:
        for topic, row in events:
            if row[0] == NEW_LEG:
                self._new_leg(row, (each for _, each in events))
                continue
            lost = envelope.lost if envelope and envelope.topic == topic else 0
            for screened in self._window.screen(topic, row, lost):
                waits = is_backlog or not self._window.is_due(screened[1])
                self._window.hold(self._journal.accept(screened) if waits else 0, screened)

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
        for serial, row in self._window.release(everything=everything):
            self._store.handle(serial, row)
            if row[0] == SAMPLE:
                self._sample = row[2]
                self._publish_state()

    def _flush(self) -> None:
        self._admit(list(self._clock.release_unstamped()))
        self._release(everything=True)

    def _tick(self) -> None:
        if time.monotonic() - self._heard > max(self.live.reorder_window, TICK):
            self._flush()
        if self._stated != self._journal.total:
            self._publish_state()
        self._maps.tend()
        if self._told_settings is not self._mapper.settings:
            self._told_settings = self._mapper.settings
            self.publisher.refresh(topics.SETTINGS)

    def _take_events(self, envelope: Envelope) -> None:
        rows = [(e["kind"], e["time"], *e["values"]) for e in envelope.message["events"]]
        if unknown := [row[0] for row in rows if row[0] not in KINDS]:
            raise Refused("unknown kind of event", str(unknown[0]))
        self._flush()
        if (known := self._journal.total - envelope.message["first"]) >= 0:
            for row in rows[known:]:
                self._store.handle(0, row)
                self._sample = row[2] if row[0] == SAMPLE else self._sample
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
            self._large.send(topics.SNAPSHOT, asked | {"archive": archive.getvalue()})
        elif kind == messages.JOURNAL:
            first, now = min(number, journal.total), time.monotonic()
            others = self._readers_at.items()
            self._readers_at = {k: v for k, v in others if now - v[1] < RECORDER_PATIENCE}
            self._readers_at[source] = (number, now)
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
            self._maps.save()
            self._save_error = None
        except OSError as error:
            self._save_error = error
            self.tally.add("checkpoint not written", error.strerror or "")

    def _publish_state(self) -> None:
        self._stated = self._journal.total
        self.publisher.refresh(topics.STATE)

    def _header(self) -> Message:
        return messages.header(self._mapper.time or 0.0, self.live.frame_id)

    def _state(self) -> bytes | None:
        mapper = self._mapper
        if (position := mapper.position) is None:
            return None
        return self._packer.pack(mapper.time or 0.0, position, mapper.velocity)


def _text(settings: Settings) -> Message:
    return {"data": format_config(settings.to_table())}
