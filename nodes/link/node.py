"""The link node."""

import math
import struct
import sys
import time
from collections import deque
from collections.abc import Mapping
from contextlib import closing, suppress
from functools import partial

from nodes.link import hearing
from nodes.link.autopilot import AutopilotWatch
from nodes.link.delivery import Delivery
from nodes.link.steering import STOPPING, SetPoints
from nodes.messaging import messages, topics
from nodes.messaging.folder import RAW_FILE
from nodes.messaging.health import ERROR, OK, WARN, Health, status_values
from nodes.messaging.node import Node
from nodes.messaging.wire import Envelope
from nodes.telemetry.ports import Port
from nodes.telemetry.urls import parse_url
from online_wiener.core.config import parse_config
from online_wiener.core.errors import InputError
from online_wiener.sensors.nmea.live import STALE_STAMP
from online_wiener.sensors.readings import Chunk

LINK_TICK = 0.04
"""Seconds between turns of decoding. Less has the state sooner, and takes more time."""
READER_TURN = 1e-4
"""Seconds for which decoding may keep a port's thread waiting. Less lets that keep up with a faster
burst of datagrams, and slows the decoding."""
ESTIMATOR_PATIENCE = 10.0
"""Seconds for which an ending link waits for an answer. More outlast a busier estimator, and delay
the exit if that has died."""
PLAIN_LOGS = {"nmea": "link.nmea", "mavlink": "link.tlog"}
"""The files beside raw.bin that hold what came as ordinary logs, which a replay reads."""


class LinkNode(Node):
    """Feeds the estimator from an NMEA line, an autopilot or both, and may steer the autopilot.

    1. A `Port` for each URL writes what comes to raw.bin, at once and on its own thread.
    2. `Delivery` decodes that file into events, and sends each to the estimator exactly once.
    3. An `AutopilotWatch` asks for the streams, and knows the mode.
    4. With `steer`, `SetPoints` passes on the planner's commands. Without, it does not exist.
    """

    name, endpoint, has_files = "link", "bridge", True

    def start(self) -> None:
        """Open raw.bin and the ports. A port that cannot be opened is tried again and again."""
        live, path = self.live, self.mission.out / RAW_FILE
        if not live.links:
            raise InputError("The link has no address. Give nmea or mavlink in [live].")
        sys.setswitchinterval(READER_TURN)
        inputs = self.publish_on("inputs", hold=False)
        self._delivery = delivery = Delivery(self.mission, path, inputs, self.tally)
        self._log = self.resources.enter_context(closing(delivery.log))
        if self._log.set_aside:
            self.tally.add("link/raw.bin was damaged", f"a copy is {self._log.set_aside}")
        self._has_settings, self._has_paused, self._said = False, True, set[str]()
        self._was_steering = False
        self._heard = dict.fromkeys(live.links, -math.inf)
        self._fresh: deque[Chunk] = deque()
        self._ports: dict[str, Port] = {}
        self._watch = self._set_points = None
        if live.mavlink:
            self._watch = AutopilotWatch(self._to_autopilot, live.link, delivery.system)
            self._set_points = SetPoints(live, self._watch) if live.steer else None
        for protocol, url in live.links.items():
            self._ports[protocol] = port = Port(parse_url(url), partial(self._take, protocol))
            self.resources.callback(port.close)
        handlers = {topics.PROGRESS: self._on_progress, topics.SETTINGS: self._on_settings}
        if self._set_points:
            handlers |= {topics.COMMAND: self._on_command, topics.DIAGNOSTICS: self._on_health}
        self.subscribe(handlers)
        self.every(LINK_TICK, self._tick)
        self.every(live.checkpoint_period, self._sync)

    def finish(self) -> None:
        """Stop the vehicle, and deliver all that was received. Raise InputError if that fails."""
        self.stopping, delivery = True, self._delivery
        if set_points := self._set_points:
            self._steer()
            self.run_until(lambda: set_points.is_stopped, STOPPING)
        for port in self._ports.values():
            port.close()
        self._log.add("", b"")
        began = time.monotonic()
        self.run_until(
            lambda: (
                delivery.is_done
                or min(delivery.waited, time.monotonic() - began) > ESTIMATOR_PATIENCE
            ),
            math.inf,
        )
        self._tick()
        self._sync()
        if dropped := self._dropped():
            self.say("dropped " + "; ".join(f"{n:,} × {why}" for why, n in dropped.items()))
        if not delivery.is_done:
            raise InputError(
                "The estimator does not answer, so it lacks the last of what the link has "
                "received. To add that, run live with --resume for a moment."
            )

    def health(self) -> Health:
        """Say what comes and what is missing, and whether the vehicle is being steered."""
        reception, now = self._delivery.reception, self._log.now
        if error := self._log.error:
            return Health(ERROR, f"cannot write to {self.mission.out}: {error.strerror}")
        problems, texts = hearing.port_problems(self._ports, self._heard, now), list[str]()
        if not reception or self._delivery.waited > self.live.command_timeout:
            problems.append("waiting for the estimator")
        elif len(problems) < len(self._ports):
            text, is_whole = hearing.rates(self.live, reception, now)
            (texts if is_whole else problems).append(text)
            if reception.problem and not reception.chosen:
                problems.append(hearing.why_undecoded(reception, self._ports, self._watch))
        if set_points := self._set_points:
            text = f"not steering: {set_points.why_not}" if set_points.why_not else "steering"
            text += " once it is armed" * (not (set_points.why_not or set_points.is_steering))
            (problems if set_points.is_trouble else texts).append(text)
        return Health(WARN if problems else OK, "; ".join(problems + texts), bool(reception))

    def figures(self) -> Mapping[str, object]:
        """Return the rates, what was dropped and why, and the state of the steering."""
        reception, set_points = self._delivery.reception, self._set_points
        figures: dict[str, object] = {
            "system": self._delivery.system,
            "connections": sum(port.connections for port in self._ports.values()),
            "steering": str(bool(set_points and set_points.is_steering)).lower(),
            "set_points": set_points.count if set_points else 0,
        }
        for role, arrivals in reception.arrivals.items() if reception else ():
            figures[f"{role}_rate"] = round(hearing.rate(arrivals, self._log.now), 2)
        compass = reception and reception.heading
        if compass and self._log.now - compass.arrival <= self.live.velocity_timeout:
            figures["heading"] = round((90.0 - math.degrees(compass.heading or 0.0)) % 360.0, 1)
        figures |= {f"dropped {why}": count for why, count in self._dropped().items()}
        return {key: value for key, value in figures.items() if value is not None}

    def _take(self, protocol: str, data: bytes) -> None:
        """Keep a chunk. This alone runs on the ports' threads."""
        self._fresh.append(Chunk(protocol, self._log.add(protocol, data), data))

    def _to_autopilot(self, data: bytes) -> None:
        self._ports["mavlink"].send(data)

    def _tick(self) -> None:
        self._hear([self._fresh.popleft() for _ in range(len(self._fresh))])
        if not self._has_paused and self._log.now - max(self._heard.values()) > STALE_STAMP:
            self._has_paused = True
            self._log.add("", b"")  # which releases the readings that wait for later ones
        if self._watch:
            self._delivery.system = self._watch.system
            self._watch.keep_up()
        self._steer()
        if self._has_settings:
            self._delivery.advance()
        self._tell_of_choices()

    def _hear(self, chunks: list[Chunk]) -> None:
        """Note the latest chunks, and append them to the plain logs."""
        plain = {protocol: bytearray() for protocol in self._ports}
        for protocol, arrival, data in chunks:
            if data:
                self._heard[protocol], self._has_paused = arrival, False
            if protocol == "nmea":
                plain[protocol] += data
            elif self._watch:
                stamp = struct.pack(">Q", round(arrival * 1e6))
                plain[protocol] += b"".join(stamp + packet for packet in self._watch.hear(data))
        for protocol in filter(plain.get, plain):
            path = (self.mission.out / RAW_FILE).with_name(PLAIN_LOGS[protocol])
            with suppress(OSError), path.open("ab") as file:  # the health reports a full disk
                file.write(plain[protocol])

    def _steer(self) -> None:
        if set_points := self._set_points:
            set_points.update(self._log.now, self._delivery.reception, is_ending=self.stopping)
            if self._was_steering != set_points.is_steering:  # which the planner must know at once
                self._was_steering = set_points.is_steering
                self.report()

    def _tell_of_choices(self) -> None:
        """Print each choice and each warning of the decoders once."""
        chosen = self._delivery.reception and self._delivery.reception.chosen
        for decoder in chosen.decoders if chosen else ():
            lacks = [decoder.why_no_value] * (not (chosen and chosen.value_source))
            for line in filter(None, (*decoder.choices, *decoder.warnings, *lacks)):
                if line not in self._said:
                    self._said.add(line)
                    self.say(line)

    def _dropped(self) -> dict[str, int]:
        reception = self._delivery.reception
        counts = dict(reception.front.tally.skipped) if reception else {}
        return counts | (
            {"bytes: the disk was full": self._log.dropped} if self._log.dropped else {}
        )

    def _sync(self) -> None:
        try:
            self._log.sync()
        except OSError as error:
            self.tally.add("link/raw.bin was not saved", error.strerror or "")

    def _on_settings(self, envelope: Envelope) -> None:
        origin = parse_config(envelope.message["data"], envelope.topic).get("origin")
        self._delivery.origin, self._has_settings = origin and (origin[0], origin[1]), True

    def _on_progress(self, envelope: Envelope) -> None:
        if envelope.message["source"] == self.network.source:
            self._delivery.acknowledge(envelope.message["total"])

    def _on_command(self, envelope: Envelope) -> None:
        assert self._set_points
        velocity = complex(*messages.east_north(self.live, envelope.message["twist"]["linear"]))
        stamp = messages.seconds(envelope.message)
        self._set_points.take_command(stamp, velocity, self._delivery.reception)
        self._steer()

    def _on_health(self, envelope: Envelope) -> None:
        assert self._set_points
        for status in envelope.message["status"]:
            self._set_points.take_status(status["name"], status_values(status))
