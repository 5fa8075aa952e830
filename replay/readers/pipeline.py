"""One file, from its readings to survey events."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from statistics import median

from nodes.sensors.alignment import LARGEST_TURN, SMALLEST_TURN, Agreement, Alignment
from online_wiener.core.text import Report
from online_wiener.mission.events import Event
from online_wiener.survey.geography import LocalFrame
from replay.readers import motion
from replay.readers.legs import LegRules, Legs
from replay.readers.options import LogOptions
from replay.readers.ordering import in_order
from replay.readers.readings import Pair, Reading, Source, Tally
from replay.readers.screening import without_wild_fixes

GAP = 60.0
"""Seconds."""
LONGEST_HOLD = 300.0
"""Seconds for which a plain log's velocity may hold with no row."""
TIMEOUT = 5.0
"""Seconds, and usual intervals, after which a velocity that is not renewed is only a guess."""
SURVEYED = 5000
COHERENT = 0.9
SCALES = (0.75, 1.33)
FEWEST_STEPS, ENOUGH_STEPS = 3, 100
MOST_COMPARED = 200_000
"""Readings in which dead reckoning is compared with the fixes."""
FREQUENT_FIXES = 15.0
"""Seconds. With fixes this close, dead reckoning that contradicts them is better left out."""


class Pipeline:
    """Orders, screens and projects a source's readings, and cuts them into legs."""

    def __init__(
        self, source: Source, options: LogOptions, frame: LocalFrame | None, start: Pair | None
    ) -> None:
        self.source, self._options, self._frame = source, options, frame
        self._gap, self._start = options.gap or GAP, start
        self._moves, self._angle = source.has_motion, math.radians(options.rotation or 0.0)
        head = list(islice(self._placed(Tally(), None), SURVEYED))
        moved = [r.time for r in head if r.velocity or r.body or r.pose] or _fix_times(head)
        self._timeout = math.inf if source.plain else TIMEOUT * max(_interval(moved), 1.0)
        if source.geographic_poses:
            self._start = next((r.pose for r in head if r.pose), start)
        elif source.has_poses and start is None:
            self._start = next((r.pose for r in head if r.pose), None)
        if source.has_motion and source.has_fixes and options.rotation is None:
            self._check_motion(_interval(_fix_times(head)))
        if not self._moves:
            source.choices.append("velocity: from fix to fix")
        if not source.has_fixes:
            x, y = self._start = self._start or (0.0, 0.0)
            source.choices.append(f"fixes: none, so the leg begins at {x:.6g}, {y:.6g}")

    def events(self, tally: Tally, report: Report | None = None) -> Iterator[Event]:
        """Read the file afresh."""
        source = self.source
        rules = LegRules(
            gap=self._gap,
            longest_hold=LONGEST_HOLD if source.plain and not self._options.gap else self._gap,
            start=None if source.has_fixes else self._start,
            has_fixes=source.has_fixes,
            reckons_through_gaps=source.has_poses and self._moves,
            drops_stale_fixes=self._moves,
        )
        return Legs(rules, tally).events(self._moving(tally, report))

    def _placed(self, tally: Tally, report: Report | None) -> Iterator[Reading]:
        source, frame = self.source, self._frame
        ordered = in_order(
            _sound(source.readings(tally, report), tally), source, self._options, tally
        )
        for reading in without_wild_fixes(ordered, source.geographic, tally):
            if frame and reading.fix and source.geographic:
                reading.fix = frame.to_local(*reading.fix)
            if frame and reading.pose and source.geographic_poses:
                reading.pose = frame.to_local(*reading.pose)
            yield reading

    def _moving(self, tally: Tally, report: Report | None) -> Iterable[Reading]:
        readings = self._placed(tally, report)
        if not self._moves:
            return motion.from_poses(map(_fix_as_pose, readings), self._timeout, tally)
        if self.source.has_poses:
            readings = motion.from_poses(readings, self._timeout, tally)
        else:
            readings = motion.from_velocities(readings, self._timeout)
        return motion.turned(readings, self._angle) if self._angle else readings

    def _check_motion(self, fix_interval: float) -> None:
        """Turn dead reckoning that has a frame of its own, and doubt what contradicts the fixes."""
        source = self.source
        found = _compare(self._moving(Tally(), None), self._gap)
        if found.steps < FEWEST_STEPS:
            if source.own_frame and source.geographic:
                source.warnings.append(
                    f"{source.path.name}: the fixes are too few to tell north in the frame of the "
                    "dead reckoning, so x is taken as east. Set rotation in [log] if it is not."
                )
            return
        fits = found.coherence > COHERENT and SCALES[0] < found.scale < SCALES[1]
        degrees = math.degrees(found.angle)
        if fits and source.own_frame and abs(found.angle) > SMALLEST_TURN:
            self._angle = found.angle
            source.choices.append(f"dead reckoning: turned by {degrees:.1f}° to fit the fixes")
        elif not fits or abs(found.angle) > LARGEST_TURN:
            self._moves = source.motion_named or not 0.0 < fix_interval <= FREQUENT_FIXES
            source.warnings.append(
                f"{source.path.name}: dead reckoning contradicts the fixes, which move "
                f"{found.scale:.2g} times as far, turned by {degrees:.0f}°, with a coherence of "
                f"{found.coherence:.0%}. "
                + ("Check its units and frame." if self._moves else "The fixes alone are used.")
            )


def _compare(readings: Iterable[Reading], gap: float) -> Agreement:
    alignment, time = Alignment(), 0.0
    for reading in islice(readings, MOST_COMPARED):
        if reading.restarts or reading.time - time > gap:
            alignment.interrupt()
        time = reading.time
        if reading.velocity is not None:
            alignment.move(time, complex(*reading.velocity))
        if reading.fix is not None:
            alignment.fix(time, complex(*reading.fix), reading.fix_std)
        if reading.lost:
            alignment.move(time, None)
        if alignment.whole.steps == ENOUGH_STEPS:
            break
    return alignment.whole


def _sound(readings: Iterable[Reading], tally: Tally) -> Iterator[Reading]:
    for reading in readings:
        if reading.fault:
            tally.skipped[f"sample: {reading.fault}"] += 1
            reading.value = None
        yield reading


def _fix_as_pose(reading: Reading) -> Reading:
    reading.pose, reading.velocity = reading.fix, None
    return reading


def _fix_times(readings: list[Reading]) -> list[float]:
    return [reading.time for reading in readings if reading.fix]


def _interval(times: list[float]) -> float:
    return median(b - a for a, b in pairwise(times)) if len(times) > 1 else 0.0
