"""Chooses one vehicle in a log, and the messages that give its position, motion and heading."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from nodes.messaging.sensors.codes import geographic_faults
from online_wiener.core.errors import InputError
from online_wiener.core.text import listing
from replay.readers.autopilot import names
from replay.readers.autopilot.meanings import Meaning, Series, Vocabulary, series
from replay.readers.autopilot.streams import Stream
from replay.readers.keys import NONE, LogKeys

ENOUGH_COVERAGE = 0.8
"""A message is passed over if it is valid for less than this share of the time of the best one. A
higher share favours coverage, and a lower one the order of preference."""
ENOUGH_MOTION = 0.5
"""Velocities are left out if they cover less than this share of the time of the fixes. A lower
share keeps patchier velocities, in whose gaps the track is not dead-reckoned."""


def autopilots(
    streams: Sequence[Stream], vocabulary: Vocabulary, named: Sequence[names.Name]
) -> list[str]:
    """Return the sender of the navigation in each MAVLink system, with the one to map first.

    That is the system that the user `named`, or else one with the named messages, or else one with
    a depth, or else the one that sent most. A log from a vehicle's own card has only the sender "".
    """
    navigating = {each.message for each in (*vocabulary.fixes, *vocabulary.poses)}
    counts: Counter[str] = Counter()
    for stream in streams:
        if stream.name in navigating:
            counts[stream.sender] += len(stream)
    senders: dict[str, str] = {}
    for sender, _ in counts.most_common():
        senders.setdefault(sender.partition(":")[0], sender)

    def merit(system: str) -> tuple[bool, ...]:
        own = [stream for stream in streams if stream.system == system]
        return (
            any(name.sender.partition(":")[0] == system for name in named),
            all(any(map(name.matches, own)) for name in named),
            any(depth.fits(stream) for depth in vocabulary.depths for stream in own),
        )

    return [senders[system] for system in sorted(senders, key=merit, reverse=True)]


class Navigation:
    """The Series that are chosen as one vehicle's `fix`, `motion` and `heading`. Any may be None.

    `has_poses` says that `motion` holds positions, which are used only if there is no fix.

    Raises:
        InputError: There is neither a fix nor motion, or a message that the options name is
            unusable.
    """

    def __init__(
        self, path: Path, streams: Sequence[Stream], vocabulary: Vocabulary, options: LogKeys
    ) -> None:
        self._path, self._streams = path, streams
        self._faults: dict[str, str] = {}
        self.fix = self._choose("fix", options.fix, self._fixes(vocabulary.fixes))
        poses = [] if self.fix else self._moving(vocabulary.poses)
        motion = self._choose("motion", options.motion, poses, self._moving(vocabulary.velocities))
        self.has_poses = motion in poses
        if self.fix and motion and not options.motion:
            motion = motion if motion.coverage >= ENOUGH_MOTION * self.fix.coverage else None
        self.motion = motion
        if not (self.fix or self.motion):
            raise self._no_navigation(vocabulary, options)
        self.heading = self._choose(
            "heading", options.heading, series(streams, vocabulary.headings)
        )

    def _fixes(self, meanings: Sequence[Meaning]) -> list[Series]:
        found = series(self._streams, meanings)
        for each in found:
            latitude, longitude = each.columns
            for reason, rows in geographic_faults(latitude, longitude, most_east=180.0):
                each.refuse(reason, rows)
        return found

    def _moving(self, meanings: Sequence[Meaning]) -> list[Series]:
        found = series(self._streams, meanings)
        for each in found:
            if not any(column[each.good].any() for column in each.columns):
                each.refuse("always zero", each.good.copy())
        return found

    def _choose(self, role: str, given: str | None, *kinds: Sequence[Series]) -> Series | None:
        """Return the best series of the first of `kinds` that has one. `given` may name it."""
        if given and given.lower() == NONE:
            return None
        name = names.parse(given) if given else None
        refused: dict[str, str] = {}
        for kind in kinds:
            found = [each for each in kind if not given or (name and name.matches(each.stream))]
            if best := _best(found):
                return best
            refused = {self._label(each): each.usual_fault for each in found} | refused
        self._faults |= refused
        if not given:
            return None
        others = [self._label(each) for kind in kinds for each in kind if each.coverage]
        cause = f"is never valid ({_reasons(refused)})" if refused else f"is no {role} in this log"
        cure = f"Choose from {listing([*dict.fromkeys(others), NONE])}."
        raise InputError(f'{self._path}: --{role} "{given}" {cause}. {cure}')

    def _label(self, each: Series) -> str:
        return names.label(each.stream, self._streams)

    def _no_navigation(self, vocabulary: Vocabulary, options: LogKeys) -> InputError:
        if NONE in (options.fix, options.motion):
            return InputError(
                f'{self._path} has no navigation besides what is set to "{NONE}". '
                "Leave out --fix or --motion."
            )
        present = {stream.name for stream in self._streams}
        absent = [
            name
            for name in dict.fromkeys(m.message for m in vocabulary.fixes)
            if name not in present
        ]
        causes = [f"It has none of the messages {', '.join(absent)}."] * bool(absent)
        causes += [f"No position or velocity is valid ({_reasons(self._faults)})."] * bool(
            self._faults
        )
        return InputError(
            f"{self._path} does not say where the vehicle was. {' '.join(causes)} "
            "A map needs a log made with a GPS lock, a DVL or another source of position."
        )


def _best(found: Sequence[Series]) -> Series | None:
    """Return the first message with enough coverage, in the instance that was most in use."""
    coverages = [each.coverage for each in found]
    least = max(ENOUGH_COVERAGE * max(coverages, default=0), 1)
    able = [each for each, coverage in zip(found, coverages, strict=True) if coverage >= least]
    instances = [each for each in able if each.meaning is able[0].meaning]
    return max(instances, key=_share_in_use, default=None)


def _share_in_use(each: Series) -> float:
    return float(each.meaning.in_use(each.stream).mean()) if each.meaning.in_use else 0.0


def _reasons(faults: dict[str, str]) -> str:
    return "; ".join(f"{label}: {fault}" for label, fault in faults.items())
