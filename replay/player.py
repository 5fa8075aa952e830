"""A log played to the live nodes, at any pace and with nothing lost."""

import math
import time
from collections.abc import Collection, Iterable, Iterator, Sequence

from nodes.messaging import messages, topics
from nodes.messaging.config import Live
from nodes.messaging.events import chained, to_messages
from nodes.messaging.node import Node
from nodes.messaging.schemas import Message
from nodes.messaging.wire import Envelope
from online_wiener.core.errors import InputError
from online_wiener.mission.events import Event, Fix, NewLeg, Sample, Velocity, VelocityLost
from online_wiener.mission.rows import Row, to_row
from online_wiener.survey.settings import DraftSettings
from replay.readers.readings import Source

EVENTS_PER_MESSAGE = 200
RESEND_AFTER = 1.0
"""Seconds of no answer after which a message is sent again."""
EVENT_GROUPS: dict[str, tuple[type, ...]] = {
    "velocity": (Velocity, VelocityLost),
    "fix": (Fix,),
    "sample": (Sample,),
}

Timed = tuple[float, Event]
"""The seconds since the log began, less the gaps between legs, and an event."""


def kinds_named(names: Sequence[str] | None, live: Live, sources: Sequence[Source]) -> set[str]:
    """Return the keys of EVENT_GROUPS that `names` select, or all of them if there are no names.

    A name is such a key, an input topic of the live config, or a topic of one of the `sources`.

    Raises:
        InputError: A name is none of these.
    """
    inputs = {live.velocity: "velocity", live.sample_topic: "sample"}
    inputs |= dict.fromkeys(live.fixes, "fix")
    pairs = [*inputs.items(), *((kind, kind) for kind in EVENT_GROUPS)]
    pairs += [(name, kind) for each in sources for kind, name in each.channels.items() if name]
    asked = names or tuple(EVENT_GROUPS)
    if unknown := set(asked) - dict(pairs).keys():
        raise InputError(f"--topics: {unknown.pop()} is not one of {', '.join(dict(pairs))}.")
    return {kind for name, kind in pairs if name in asked}


def excerpt(
    events: Iterable[Event],
    settings: DraftSettings,
    start: float = 0.0,
    duration: float = math.inf,
    kinds: Collection[str] = tuple(EVENT_GROUPS),
) -> Iterator[Timed]:
    """Yield the events of some `kinds` from `start` on. Each leg keeps a fix that places it."""
    wanted = (NewLeg, *(kind for name in kinds for kind in EVENT_GROUPS[name]))
    elapsed, last, fix, velocity = 0.0, math.inf, None, None
    position, is_placed, is_playing = 0j, False, start <= 0.0
    for event in events:
        if isinstance(event, NewLeg):
            last, fix, velocity, is_placed = event.time, None, None, False
        step, last = max(event.time - last, 0.0), event.time
        elapsed += step
        if elapsed > start + duration:
            return
        if velocity:
            position += step * complex(velocity.vx, velocity.vy)
        if not is_playing and elapsed >= start:
            is_playing = True
            yield elapsed, NewLeg(last)
            if fix and not isinstance(event, Fix):
                drift = settings.drift * math.sqrt(last - fix.time)
                std, is_placed = math.hypot(fix.std or settings.fix_noise, drift), True
                yield elapsed, Fix(last, position.real, position.imag, std)
            if velocity and "velocity" in kinds:
                yield elapsed, Velocity(last, velocity.vx, velocity.vy)
        if is_playing and (isinstance(event, wanted) or (type(event) is Fix and not is_placed)):
            is_placed |= isinstance(event, Fix)
            yield elapsed, event
        if isinstance(event, Fix):
            fix, position = event, complex(event.x, event.y)
        elif isinstance(event, Velocity):
            velocity = event


class Player(Node):
    """Sends events to the estimator, and each again until the estimator has counted it."""

    name = "play"
    patience = 60.0
    """Seconds for which the estimator may be silent."""

    def start(self) -> None:
        self._inputs = self.publish_on("inputs", hold=False)
        self._answer: Message = {}
        self.subscribe({topics.PROGRESS: self._on_progress})

    def play(self, events: Iterable[Timed], rate: float = math.inf) -> int:
        """Play at `rate` times real time, until `stop`. Return how many events were taken."""
        self._exchange(topics.REQUEST, messages.request(messages.FLUSH, 1), 0)
        first, began, batch = self._answer.get("total", 0), None, list[Row]()
        for elapsed, event in events:
            began = time.monotonic() - elapsed / rate if began is None else began
            due = began + elapsed / rate
            if len(batch) == EVENTS_PER_MESSAGE or due > time.monotonic():
                self._deliver(batch)
                self.run_until(lambda: self.stopping, due - time.monotonic())
            if self.stopping:
                break
            batch.append(to_row(event))
        self._deliver(batch)
        return int(self._answer.get("total", 0) - first)

    def _on_progress(self, envelope: Envelope) -> None:
        if envelope.message["source"] == self.network.source:
            self._answer = envelope.message

    def _deliver(self, batch: list[Row]) -> None:
        if not batch or self.stopping:
            return
        first, checksum = self._answer["total"], chained(self._answer["checksum"], batch)
        message = {"first": first, "events": to_messages(batch)}
        self._exchange(topics.EVENTS, message, first + len(batch))
        if not self.stopping and self._answer["checksum"] != checksum:
            raise InputError("The estimator takes other inputs too. Stop them, and play again.")
        batch.clear()

    def _exchange(self, topic: str, message: Message, total: int) -> None:
        def is_answered() -> bool:
            return self.stopping or self._answer.get("total", -1) >= total

        deadline = time.monotonic() + self.patience
        while not is_answered():
            if time.monotonic() > deadline:
                raise InputError(
                    f"No estimator answers at {self.live.address('inputs')}. "
                    "Start one with the same --config."
                )
            if self.run_until(lambda: self._inputs.wanted(topic), RESEND_AFTER):
                self._inputs.send(topic, message)
                self.run_until(is_answered, RESEND_AFTER)
