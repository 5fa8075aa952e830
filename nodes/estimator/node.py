"""The estimator node. `EstimatorNode._take_reading` is the path of one message through it."""

import math
import time
from collections.abc import Mapping

from nodes.estimator.answers import Answers
from nodes.estimator.inputs import Inputs
from nodes.estimator.maps import Maps
from nodes.estimator.ordering import Ordering
from nodes.estimator.senders import Senders
from nodes.estimator.state import StatePacker
from nodes.estimator.store import Store
from nodes.estimator.window import Numbered
from nodes.messaging import messages, topics
from nodes.messaging.folder import ESTIMATOR_FOLDER
from nodes.messaging.health import ERROR, MIXED_INPUTS, PROVISIONAL, WARN, Health
from nodes.messaging.messages import read_events
from nodes.messaging.node import Node
from nodes.messaging.schemas import Message
from nodes.messaging.transport import BURST
from nodes.messaging.wire import Envelope, Refused
from online_wiener.core.config import format_config
from online_wiener.core.errors import InputError
from online_wiener.data.rows import CHANNEL_STEP, KINDS, SAMPLE, SAMPLE_KINDS, TILTED, Row
from online_wiener.survey.mapper import Mapper

TICK = 0.02
"""Seconds between checks for a pause in the inputs and for the worker's results.

A shorter tick delivers both sooner, and wakes an idle node more often.
"""
INPUT_WAIT = 0.01
"""Seconds for which it waits on the inputs alone, with the same trade-off for a new subscriber."""
DISK_RETRY_PERIOD = 1.0
"""Seconds between writes to a full disk. A shorter period uses new room sooner, with more calls."""
MOST_BURSTS = 50
"""Bursts of a backlog that are written to the disk before the first of them is mapped.

More leave fewer messages in the socket, where a kill would lose them, and delay the state longer.
"""
LONGEST_RECORDING_WAIT = 120.0
"""Seconds for which a stopping node serves a recorder that is behind.

A longer time lets it copy a longer journal, and lets a faulty one hold up the exit for longer.
"""
DOUBTS = {
    "ambiguous": "the position is ambiguous: the map cannot place the vehicle yet",
    "lost": "the position is lost: the samples contradict the map, so the vehicle is being sought",
}
"""The health's text for a status of the position."""
ENDINGS = {
    "final": Health(text="the mission has ended, and the map is saved"),
    "live": Health(WARN, "the mission has ended with no final map. The last live map is saved"),
    "empty": Health(WARN, "the mission has ended, and no sample could be used"),
}
"""The last health, by what map.npz holds."""


class EstimatorNode(Node):
    """Drives a Mapper from the vehicle's messages, and publishes the state and the map.

    1. `Inputs` turns a message into events in the world frame.
    2. `Ordering` checks their stamps, and holds them until no earlier event can be expected.
    3. `Store` appends each to the journal, and gives it to the mapper, whose filter updates.
    4. The new state is published after each sample.
    5. `Maps` runs a worker process that follows the journal, fits the settings and refines the
       map. At the end of the mission the worker makes one last pass over the whole journal.
    """

    name = endpoint = "estimator"
    has_files = True

    def start(self) -> None:
        """Resume or begin the mission in its folder, compile the filter, and open the inputs."""
        large = self.publish_on("maps")
        self._store = store = Store(self.mission, self.tally)
        self._senders = Senders(self.mission.out / ESTIMATOR_FOLDER, self.tally)
        self._mapper.warm_up()
        settings, frames = self._mapper.settings, self._senders.frames
        self._inputs = Inputs(self.live, settings.origin, frames, self.tally, settings.corrections)
        self._inputs.may_set_origin = settings.shore is None
        self._ordering = Ordering(store, self.tally, self._map_event)
        self._maps = Maps(store, large, self.tally)
        self.resources.callback(self._maps.stop_worker)
        self._answers = Answers(store, self.publisher, large)
        # A receiver smooths its fixes, so the filter cannot see how far off they all are.
        unseen = self.mission.settings.fix_noise**2 if self.live.links else 0.0
        self._packer = StatePacker(self.live, unseen)

        self._event_topics = {*self.live.input_topics, topics.EVENTS}
        self._events_in_state, self._published_settings = 0, settings
        self._last_samples: dict[int, float] = {}
        further = range(1, len(settings.channel_names))
        self._lacks_topics = len(self.live.samples) < len(settings.channel_names)
        self._kinds = {*KINDS, *(SAMPLE + CHANNEL_STEP * channel for channel in further)}
        if settings.corrections and settings.corrections.tilt_limit:
            self._kinds.add(TILTED)
        self._save_error: OSError | None = None
        self._is_closed, self._has_link = False, bool(self.live.links)
        self._is_relayed = self._has_link and bool(self.live.simulator.mavlink)
        self._saved: str | None = None
        """Once the mission's end has saved its map, which one that is: a key of ENDINGS."""
        self._began: float | None = None

        self.publisher.latch(topics.STATE, self._state)
        self.publisher.latch(topics.SETTINGS, self._settings_text)
        self.every(TICK, self._tick)
        self.every(self.live.map_period, self._maps.publish)
        self.every(self.live.checkpoint_period, self._save_periodically)
        self.every(DISK_RETRY_PERIOD, store.journal.retry)
        # This comes last. Until then a backlog waits with its sender, where a kill cannot lose it.
        self._subscriber, self._heard = self.network.inputs(), time.monotonic()
        self._subscriber.expected = self._senders.expected
        self._subscriber.socket.rcvtimeo, self._polled = round(1000 * INPUT_WAIT), -math.inf
        self.watch(self._subscriber.socket, self._read_inputs)

    def serve(self, seconds: float) -> None:
        """Wait on the inputs alone, which wakes sooner than a poll. The others get brief turns."""
        if seconds <= 0.0 or time.monotonic() - self._polled >= INPUT_WAIT:
            self._polled = time.monotonic()
            super().serve(0.0)
        elif (frame := self._subscriber.wait()) is not None:
            self._read_inputs(frame)

    def _take_reading(self, envelope: Envelope, is_backlog: bool) -> None:
        """Turn one of the vehicle's messages into events, and map all that are due."""
        self._heard = time.monotonic()
        if self._lacks_topics:  # which is no fault while `play` alone feeds the channels
            self.tally.add("some channels have no topic", "list one for each as sample in [live]")
        rows = self._starting_fix(envelope) + self._inputs.read(envelope)
        self._adopt_origin()
        for row in rows:
            self._ordering.add(envelope.topic, row, envelope.lost, is_backlog)
        if not is_backlog:
            self._ordering.release()  # calls `_map_event`
        self.publisher.forward(envelope.frame)

    def _map_event(self, serial: int, row: Row) -> None:
        """Journal an event, update the filter with it, and answer a sample with the new state."""
        if row[0] % CHANNEL_STEP in SAMPLE_KINDS:
            self._store.handle(serial, row, answer=self._publish_state)
            self._note_sample(row)
        else:
            self._store.handle(serial, row)

    def _note_sample(self, row: Row) -> None:
        """Keep the latest value of each channel: as it was logged, but in the world's axes."""
        channel, axes = row[0] // CHANNEL_STEP, self._mapper.settings.body
        if axes and axes.is_level(channel):
            self._last_samples |= {each.channel: value for each, value, _ in self._mapper.turned}
        else:
            self._last_samples[channel] = row[2] * (axes.sign if axes and channel > axes.x else 1.0)

    def _tick(self) -> None:
        """Empty the window if the inputs have paused, and publish whatever has changed."""
        if time.monotonic() - self._heard > max(self.live.reorder_window, TICK):
            self._ordering.flush()
        if self._events_in_state != self._store.journal.total:
            self._publish_state()
        self._maps.poll()
        if self._published_settings is not self._mapper.settings:
            self._published_settings = self._mapper.settings
            self.publisher.refresh(topics.SETTINGS)

    def finish(self) -> None:
        """Map the last inputs, save, make the final map, and let the recorders catch up."""
        try:
            self._read_inputs()
            self._ordering.flush()
            self._is_closed = True
            self.report()
            self._maps.stop_worker()
            self._save([])
            self._save_error = None
            self._maps.publish()
            self._make_last_pass()
            self.run_until(self._answers.is_recorded, LONGEST_RECORDING_WAIT)
            self._check_last_pass()
            self._maps.write_summary(self._senders.is_simulated)
            is_final = self._maps.summary or self._maps.progress is None
            used = (self._maps.summary or self._mapper.summary())["samples_used"]
            self._saved = "empty" if not used else "final" if is_final else "live"
        finally:
            self._store.journal.close()
            self._senders.close()

    def health(self) -> Health:
        """Return the gravest of a full disk, the end, mixed inputs, and doubts of the map."""
        if error := self._store.journal.error or self._save_error:
            return Health(ERROR, f"cannot write to {self.mission.out}: {error.strerror}")
        if self._is_closed:
            return self._ending()
        if (problem := self.tally.recent() or "").startswith(MIXED_INPUTS):
            return Health(ERROR, problem)
        if self._maps.has_stopped:
            lag = f"it lacks the last {self._maps.age:.0f} s"
            return Health(WARN, "; ".join(filter(None, (f"the map has stopped: {lag}", problem))))
        if self._mapper.position is None:
            where = " or ".join(self.live.links.values() or self.live.fixes) or self.live.velocity
            return Health(WARN, f"waiting for a position on {where}")
        doubt = DOUBTS.get(self._store.steering.status or "")
        if why := self._maps.why_provisional:
            return Health(WARN, "; ".join(filter(None, (f"{PROVISIONAL}{why}", doubt, problem))))
        if doubt:
            return Health(WARN, doubt)
        misfits = self._mapper.misfits
        return Health(WARN, misfits[0]) if misfits else Health()

    def figures(self) -> Mapping[str, object]:
        """Return the counts of samples and events, and the state of the map and its worker."""
        maps, journal = self._maps, self._store.journal
        if self._began is None and journal.total:
            self._began = journal.rows(0, 1)[0][1]
        figures = {
            "samples_used": self._mapper.samples_used,
            "events": journal.total,
            "began": self._began,
            "position": self._store.steering.status,
            "waiting": len(self._ordering),
            **{f"sample_{k}" if k else "sample": x for k, x in sorted(self._last_samples.items())},
            "simulated": str(self._senders.is_simulated).lower(),
            "provisional": str(bool(maps.why_provisional)).lower(),
            "map_age": round(maps.age, 1),
            "map_stopped": str(maps.has_stopped and not self._is_closed).lower(),
            "worker_pid": maps.worker and maps.worker.pid,
            "stage": maps.progress and maps.progress.stage,
            "done": maps.progress and round(maps.progress.done, 3),
            "ending": "true" if self._is_closed else None,
            "saved": self._saved,
        }
        return {key: value for key, value in figures.items() if value is not None}

    def _ending(self) -> Health:
        """Return how far the end of the mission has come."""
        if self._saved:
            return ENDINGS[self._saved]
        progress = self._maps.progress
        stage = f"{progress.stage}: {progress.done:.0%}" if progress else "Saving"
        return Health(text=f"the mission has ended. {stage}")

    @property
    def _mapper(self) -> Mapper:
        """The store's present mapper, which is replaced whenever the settings are fitted anew."""
        return self._store.mapper

    def _read_inputs(self, first: bytes | None = None) -> None:
        """Answer the first waiting message at once. Write any backlog to disk, and then map it."""
        taken = 0
        for bursts in range(1, MOST_BURSTS + 1):
            for envelope in self._subscriber.receive(None if bursts > 1 else first):
                taken += 1
                try:
                    self._dispatch(envelope, is_backlog=taken > 1)
                except Refused as refusal:
                    self.tally.add(refusal.reason, refusal.detail)
            self._senders.save()
            if taken < bursts * BURST:
                break
        self._ordering.release()

    def _dispatch(self, envelope: Envelope, is_backlog: bool) -> None:
        """Route a message by its topic. Once the mission has ended, only requests are served."""
        if envelope.topic == topics.REQUEST:
            self._answer(envelope.source, **envelope.message)
        elif not self._is_closed:
            if self._has_link and not envelope.source.startswith("link-"):
                raise Refused("input refused: this mission reads its link alone", envelope.source)
            if envelope.topic in self._event_topics:
                self._senders.note(envelope, self._is_relayed)
            if not self._store.journal.has_room:
                raise Refused("input dropped: the disk has been full for too long")
            if envelope.topic == topics.EVENTS:
                self._take_played_events(envelope)
            elif envelope.topic == topics.ORIGIN:
                self._inputs.offer_origin(envelope.message["x"], envelope.message["y"])
                self._adopt_origin()
            else:
                self._take_reading(envelope, is_backlog)

    def _starting_fix(self, envelope: Envelope) -> list[Row]:
        """With no topic of fixes and no `start`, begin a leg at the odometry's own pose."""
        if self.live.fixes or (envelope.topic, envelope.type) != (
            self.live.velocity,
            topics.ODOMETRY,
        ):
            return []
        is_placed = len(self._ordering) or self._mapper.position or self._mapper.settings.start
        return [] if is_placed else self._inputs.pose_as_fix(envelope.message)

    def _adopt_origin(self) -> None:
        """Give the map the origin that the first geographic fix has set."""
        if (origin := self._inputs.origin) and not self._mapper.settings.origin:
            self._store.set_origin(origin)
            self._maps.stop_worker()  # the next worker is started with the origin

    def _take_played_events(self, envelope: Envelope) -> None:
        """Map a batch of ordered events from `play` or the link, less any that were mapped.

        A batch that would leave a gap is ignored. The answer tells the sender where to go on.
        """
        rows = read_events(envelope.message["events"])
        if unknown := [row[0] for row in rows if row[0] not in self._kinds]:
            raise Refused("unknown kind of event", str(unknown[0]))
        self._ordering.flush()
        if (known := self._store.journal.total - envelope.message["first"]) >= 0:
            for row in rows[known:]:
                self._store.handle(0, row)
                if row[0] % CHANNEL_STEP in SAMPLE_KINDS:
                    self._note_sample(row)
            self._publish_state()
        self._answers.send_progress(envelope.source, 0)

    def _answer(self, source: str, kind: int, number: int) -> None:
        self._ordering.release()
        if kind == messages.FLUSH:
            self._ordering.flush()
            self._publish_state()
            self._answers.send_progress(source, number)
        elif kind == messages.SEND_SNAPSHOT:
            self._answers.send_snapshot(source, number)
        elif kind == messages.SEND_JOURNAL:
            self._answers.send_journal(source, number)
        else:
            raise Refused(f"{topics.REQUEST}: unknown kind", str(kind))

    def _make_last_pass(self) -> None:
        """Wait for the worker's pass over the whole journal, unless a second stop skips it."""
        if not self.hurried and (worker := self._maps.begin_last_pass()):
            self.say("making the final map. Ctrl-C again skips that")
            self.run_until(lambda: self.hurried or worker.has_ended, math.inf)

    def _check_last_pass(self) -> None:
        """End the worker. Say why it made no final map, or raise InputError if it died."""
        maps = self._maps
        if maps.stop_worker() is None or maps.summary:
            return
        cure = "map.npz is the last live map, and a replay of the recording makes the final one"
        if not (self.hurried or maps.failure):
            raise InputError(f"The worker died in its last pass: {cure}.")
        self.say(f"skipped: {cure}" if self.hurried else f"no final map: {maps.failure}")

    def _save(self, waiting: list[Numbered]) -> None:
        self._store.save(waiting)
        self._maps.save()

    def _save_periodically(self) -> None:
        """Save a checkpoint and the map. A failure shows in the health, and mapping goes on."""
        try:
            self._save(self._ordering.waiting)
            self._save_error = None
        except OSError as error:
            self._save_error = error
            self.tally.add("checkpoint not written", error.strerror or "")

    def _publish_state(self) -> None:
        self._events_in_state = self._store.journal.total
        self.publisher.refresh(topics.STATE)

    def _state(self) -> bytes | None:
        steering = self._store.steering
        if (position := steering.position) is None:
            return None
        return self._packer.pack(steering.time or 0.0, position, steering.velocity)

    def _settings_text(self) -> Message:
        return {"data": format_config(self._mapper.settings.to_table())}
