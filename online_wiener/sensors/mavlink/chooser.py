"""Chooses one vehicle, and the messages that give its position, motion, heading and value."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from online_wiener.core.codes import geographic_faults
from online_wiener.core.errors import InputError
from online_wiener.core.tables.units import LENGTH
from online_wiener.core.text import listing
from online_wiener.core.validation import Array
from online_wiener.sensors.choice import ambiguous_value, common_unit, not_offered, pick, value_of
from online_wiener.sensors.keys import NONE, LogKeys
from online_wiener.sensors.mavlink import names
from online_wiener.sensors.mavlink.meanings import Meaning, RoleSeries, Vocabulary, series
from online_wiener.sensors.mavlink.streams import Stream

ENOUGH_COVERAGE = 0.8
"""A message is passed over if it is valid for less than this share of the time of the best one. A
higher share favours coverage, and a lower one the order of preference."""
ENOUGH_MOTION = 0.5
"""Velocities are left out if they cover less than this share of the time of the fixes. A lower
share keeps patchier velocities, in whose gaps the track is not dead-reckoned."""

DEPTH_NAME = "depth"
SAME_SENSOR = 0.05, 0.02
"""Two messages carry one sensor's ranges if they usually agree within these metres plus this share
of the range. Tighter limits ask the user more often; looser ones merge two sensors."""

_CONVERSIONS = {
    **{name: (size, "m") for name, size in LENGTH.items()},
    "cdegC": (0.01, "degC"),
    "degheading": (1.0, "deg"),
    "UNKNOWN": (1.0, ""),
}
"""For a unit as a log states it, the factor and the unit of the mapped value."""


def autopilots(
    streams: Sequence[Stream], vocabulary: Vocabulary, named: Sequence[names.Name]
) -> list[str]:
    """Return the sender of the navigation in each MAVLink system, with the one to map first.

    That is the system that the user `named`, or else one with the named messages, or else one with
    a depth, or else the one that sent most. A log from a vehicle's own card has only the sender "".
    """
    navigating = {each.message for each in (*vocabulary.fixes, *vocabulary.poses)}
    navigating |= {each.message for each in vocabulary.velocities}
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


class NavigationChooser:
    """The series that are chosen as a vehicle's `fix`, `motion`, `heading` and `tilt`, or None.

    `has_poses` says that `motion` holds positions, which are used only if there is no fix.

    Raises:
        InputError: There is neither a fix nor motion, or a message that the options name is
            unusable.
    """

    def __init__(
        self, name: str, streams: Sequence[Stream], vocabulary: Vocabulary, options: LogKeys
    ) -> None:
        self._name, self._streams = name, streams
        self._faults: dict[str, str] = {}
        self.fix = self._choose("fix", options.fix, fix_series(streams, vocabulary.fixes))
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
        self.tilt = _best(self._moving(vocabulary.tilts))

    def _moving(self, meanings: Sequence[Meaning]) -> list[RoleSeries]:
        found = series(self._streams, meanings)
        for each in found:
            if not any(column[each.good].any() for column in each.columns):
                each.refuse("always zero", each.good.copy())
        return found

    def _choose(
        self, role: str, given: str | None, *kinds: Sequence[RoleSeries]
    ) -> RoleSeries | None:
        """Return the best series of the first of `kinds` that has one. `given` may name it."""
        name, every = names.parse(given or ""), [each for kind in kinds for each in kind]

        def is_named(each: RoleSeries) -> bool:
            return not given or bool(name and name.matches(each.stream))

        valid = [each for each in every if each.coverage]
        refused = {self._label(e): e.usual_fault for e in every if is_named(e) and e not in valid}
        self._faults |= refused
        why = f" ({_reasons(refused)})" if refused else ""
        named = pick(self._name, role, given, valid, self._label, is_named, why)
        return next(filter(None, (_best([e for e in kind if e in named]) for kind in kinds)), None)

    def _label(self, each: RoleSeries) -> str:
        return names.label(each.stream, self._streams)

    def _no_navigation(self, vocabulary: Vocabulary, options: LogKeys) -> InputError:
        if NONE in (options.fix, options.motion):
            return InputError(
                f'{self._name} has no navigation besides what is set to "{NONE}". '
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
            f"{self._name} does not say where the vehicle was. {' '.join(causes)} "
            "A map needs a log made with a GPS lock, a DVL or another source of position."
        )


def fix_series(streams: Sequence[Stream], meanings: Sequence[Meaning]) -> list[RoleSeries]:
    """Return the `series` of fixes, in which those that are no place on the Earth are refused."""
    found = series(streams, meanings)
    for each in found:
        latitude, longitude = each.columns
        for reason, rows in geographic_faults(latitude, longitude, most_east=180.0):
            each.refuse(reason, rows)
    return found


def _best(found: Sequence[RoleSeries]) -> RoleSeries | None:
    """Return the first message with enough coverage, in the instance that was most in use."""
    coverages = [each.coverage for each in found]
    least = max(ENOUGH_COVERAGE * max(coverages, default=0), 1)
    able = [each for each, coverage in zip(found, coverages, strict=True) if coverage >= least]
    instances = [each for each in able if each.meaning is able[0].meaning]
    return max(instances, key=_share_in_use, default=None)


def _share_in_use(each: RoleSeries) -> float:
    return float(each.meaning.in_use(each.stream).mean()) if each.meaning.in_use else 0.0


def _reasons(faults: dict[str, str]) -> str:
    return "; ".join(f"{label}: {fault}" for label, fault in faults.items())


class ValueChooser:
    """Finds the value to map, and its quality, among the decoded `streams`.

    `everything` decodes all the log's messages. It is called only to list them in an error.
    """

    def __init__(
        self,
        name: str,
        streams: Sequence[Stream],
        vocabulary: Vocabulary,
        everything: Callable[[], Sequence[Stream]],
    ) -> None:
        self._name, self._streams = name, streams
        self._vocabulary, self._everything = vocabulary, everything

    def choose(self, given: str | None) -> RoleSeries:
        """Return the series that `given` names, or else the only depth.

        It has one column, in the unit of its meaning.

        Raises:
            InputError: There is no such message or field. An AmbiguousValueError lists several.
        """
        if given is None or given.lower() == DEPTH_NAME:
            return self._only(self._depths())
        name = names.parse(given)
        found = [stream for stream in self._streams if name and name.matches(stream)]
        if name is None or not found:
            every = self._everything()
            known = [names.label(stream, every) for stream in every]
            raise InputError(
                f'{self._name} has no "{given}". Name a value as MESSAGE.field or MESSAGE[1].field.'
                f" The messages are {listing(known, 200)}."
            )
        if not name.fields:
            return self._only(
                _read(found, self._vocabulary.depths) or _read(found, self._vocabulary.others),
                found,
            )
        options = [self._named(stream, name.fields) for stream in found]
        if len({stream.instance for stream in found if not stream.instance.isdecimal()}) > 1:
            raise ambiguous_value(self._name, [self.label(each) for each in options])
        return max(options, key=lambda each: (each.applies, each.good.any()))

    def quality(self, value: RoleSeries, given: str) -> str:
        """Return the name of the field `given` of the value's own message, or raise InputError."""
        stream, name = value.stream, names.parse(given)
        field = name.fields[0] if name and name.fields and name.matches(stream) else given
        if len(found := names.columns(stream, field)) != 1:
            problem = f'the quality "{given}" is no field of {stream.name}, which holds the value'
            raise not_offered(self._name, problem, list(stream.columns))
        return found[0]

    def label(self, value: RoleSeries) -> str:
        """Return the name that `--value` takes for `value`."""
        return names.label(value.stream, self._streams, value.meaning.fields)

    def is_range(self, value: RoleSeries) -> bool:
        """Return whether `value` is that of a range finder."""
        key = value.meaning.message, value.meaning.fields
        return any(key == (depth.message, depth.fields) for depth in self._vocabulary.depths)

    def _depths(self) -> list[RoleSeries]:
        """Return one series for each sensor that faces down and has an echo."""
        distinct: list[RoleSeries] = []
        for each in _read(self._streams, self._vocabulary.depths):
            if each.applies and not any(_is_repeat(each, other) for other in distinct):
                distinct.append(each)
        return distinct

    def _only(self, found: list[RoleSeries], among: Sequence[Stream] = ()) -> RoleSeries:
        """Return the one series `found`, or raise an error that lists what could be mapped."""
        if len(found) == 1:
            return found[0]
        if not (found or among):
            offered = _read(self._streams, [*self._vocabulary.depths, *self._vocabulary.others])
            found = [each for each in offered if each.columns[0][each.good].any()]
        if found:
            raise ambiguous_value(self._name, [self.label(each) for each in found])
        every = among or [s for s in self._everything() if np.isfinite(s.stamps).any() or s.sender]
        fields = [names.label(stream, every, [name]) for stream in every for name in stream.columns]
        raise ambiguous_value(self._name, fields)

    def _named(self, stream: Stream, fields: Sequence[str]) -> RoleSeries:
        columns: list[str] = []
        for field in fields:
            if not (found := names.columns(stream, field)):
                problem = f'{stream.name} has no field "{field}"'
                raise not_offered(self._name, problem, list(stream.columns))
            columns += found
        known = (
            meaning
            for meaning in (*self._vocabulary.depths, *self._vocabulary.others)
            if meaning.fits(stream) and set(columns) <= set(meaning.fields)
        )
        return _value(stream, replace(next(known, Meaning(stream.name, ())), fields=tuple(columns)))


def _read(streams: Sequence[Stream], meanings: Sequence[Meaning]) -> list[RoleSeries]:
    return [_value(stream, each) for each in meanings for stream in streams if each.fits(stream)]


def _value(stream: Stream, meaning: Meaning) -> RoleSeries:
    """Read one field, or the norm of several. Lengths become metres."""
    stated = [stream.units.get(name) or meaning.unit for name in meaning.fields]
    sizes, units = zip(*(_CONVERSIONS.get(unit, (1.0, unit)) for unit in stated), strict=True)

    def convert(*columns: Array) -> tuple[Array, ...]:
        scaled = [column / (1 / size) for column, size in zip(columns, sizes, strict=True)]
        return (value_of(scaled),)

    return RoleSeries(stream, replace(meaning, convert=convert, unit=common_unit(units) or ""))


def _is_repeat(one: RoleSeries, other: RoleSeries) -> bool:
    """Return whether two messages carry the readings of one sensor."""
    if (one.stream.name, one.stream.sender) == (other.stream.name, other.stream.sender):
        return False
    ours = one.columns[0][one.good]
    theirs = other.stream.at(
        one.stream.times[one.good], np.where(other.good, other.columns[0], np.nan), np.nan
    )
    excess = (np.abs(ours - theirs) - SAME_SENSOR[0] - SAME_SENSOR[1] * ours)[np.isfinite(theirs)]
    return bool(len(excess) and np.median(excess) <= 0)
