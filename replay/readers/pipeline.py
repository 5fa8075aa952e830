"""One file, from its readings to survey events."""

import cmath
import math
from collections.abc import Iterable, Iterator

import numpy as np

from nodes.messaging.sensors.alignment import LARGEST_TURN, SMALLEST_TURN, Agreement, Alignment
from online_wiener.core.text import Report
from online_wiener.core.validation import Array
from online_wiener.mission.corrections import Corrections
from online_wiener.survey.geography import LocalFrame, origin_at
from replay.readers import motion
from replay.readers.blocks import NOWHERE, READING, Block, blank, has, joined
from replay.readers.legs import LegRules, Legs
from replay.readers.ordering import in_order
from replay.readers.readings import Pair, Source, Tally
from replay.readers.screening import without_wild_fixes
from replay.readers.spool import Spool
from replay.readers.untimed import as_a_track

LEG_GAP = 60.0
"""Seconds."""
LONGEST_HOLD = 300.0
"""Seconds for which a plain log's velocity may hold with no row."""
VELOCITY_TIMEOUT = 5.0
"""Seconds, and usual intervals, after which a velocity that is not renewed is only a guess."""
READINGS_INSPECTED = 5000
LEAST_COHERENCE = 0.9
SCALES = (0.75, 1.33)
FEWEST_STEPS = 3
ENOUGH_STEPS = 100
MOST_COMPARED = 200_000
"""Readings in which dead reckoning is compared with the fixes."""
FREQUENT_FIXES = 15.0
"""Seconds. With fixes this close, dead reckoning that contradicts them is better left out."""


class Pipeline:
    """Decodes a source, once. Then it orders, screens and projects it, and cuts it into legs."""

    def __init__(
        self, source: Source, corrections: Corrections, tally: Tally, report: Report
    ) -> None:
        self._source, self._tally, self._decoded = source, tally, Spool(READING)
        for rows in source.blocks(tally, report):
            if source.options.quality:
                poor = has(rows, "value") & ~corrections.is_good(rows["quality"])
                rows["fault"][poor & (rows["fault"] == 0)] = source.faults["low quality"]
            self._decoded.add(rows)
        self._gap = (source.options.gap or LEG_GAP) if source.has_clock else math.inf
        self._moves, self._angle = source.has_motion, math.radians(source.options.rotation or 0.0)
        self._frame: LocalFrame | None = None
        self._track: Spool | None = None
        self._timeout = math.inf

    def first_place(self) -> Pair | None:
        """Return the latitude and longitude at which a geographic file begins."""
        name = "pose" if self._source.geographic_poses else "fix"
        for rows in without_wild_fixes(self._decoded.blocks(), self._source, Tally()):
            for place in rows[name][has(rows, name)][:1].tolist():
                return origin_at(place.real, place.imag)
        return None

    def events(self, frame: LocalFrame | None, start: Pair | None) -> Iterator[Block]:
        """Yield EVENT rows in `frame`. A file with no fix begins at `start`."""
        source, self._frame = self._source, frame
        if not source.has_clock:
            self._make_track()
        head = self._head()
        fixed = head["time"][has(head, "fix")]
        moved = head["time"][has(head, "velocity") | has(head, "body") | has(head, "pose")]
        timeout = VELOCITY_TIMEOUT * max(_interval(moved if len(moved) else fixed), 1.0)
        self._timeout = math.inf if source.velocity_holds else timeout
        if source.has_motion and source.has_fixes and source.options.rotation is None:
            self._check_motion(_interval(fixed))
        if source.has_clock and not self._moves:
            source.choices.append("velocity: from fix to fix")
        rules = LegRules(
            gap=self._gap,
            longest_hold=LONGEST_HOLD
            if source.velocity_holds and not source.options.gap
            else self._gap,
            start=None if source.has_fixes else self._start_without_fixes(head, start),
            has_fixes=source.has_fixes,
            reckons_through_gaps=source.has_poses and self._moves,
            drops_stale_fixes=self._moves,
        )
        blocks = motion.with_headings(self._moving(self._tally), timeout)
        return Legs(rules, source.faults, self._tally).events(blocks)

    def _make_track(self) -> None:
        """Put points that have no clock in order. That needs all of them, so it is done once."""
        self._track = Spool(READING)
        points = self._screened(self._decoded.blocks(), self._tally)
        self._track.add(as_a_track(points, self._source))

    def _head(self) -> Block:
        """Return the first readings, in order and in local metres."""
        head = blank(0)
        for rows in self._placed(Tally()):
            if len(head := joined(head, rows)[:READINGS_INSPECTED]) == READINGS_INSPECTED:
                break
        return head

    def _start_without_fixes(self, head: Block, given: Pair | None) -> Pair:
        """Return where a file with no fix begins: at `given`, at its first pose, or at 0, 0."""
        source = self._source
        if source.geographic_poses or (source.has_poses and given is None):
            poses = head["pose"][has(head, "pose")][:1].tolist()
            given = next(((pose.real, pose.imag) for pose in poses), given)
        x, y = given or (0.0, 0.0)
        source.choices.append(f"fixes: none, so the leg begins at {x:.6g}, {y:.6g}")
        return x, y

    def _placed(self, tally: Tally) -> Iterator[Block]:
        """Make a pass over the readings, in order of time and in local metres."""
        if self._track:
            return self._track.blocks()
        return self._screened(in_order(self._decoded.blocks(), self._source, tally), tally)

    def _screened(self, blocks: Iterable[Block], tally: Tally) -> Iterator[Block]:
        return self._projected(without_wild_fixes(blocks, self._source, tally), tally)

    def _projected(self, blocks: Iterable[Block], tally: Tally) -> Iterator[Block]:
        source, frame = self._source, self._frame
        for rows in blocks:
            for name, in_degrees in (("fix", source.geographic), ("pose", source.geographic_poses)):
                if frame and in_degrees:
                    at = np.flatnonzero(has(rows, name))
                    places = rows[name]
                    places.real[at], places.imag[at] = frame.to_local(
                        places.real[at], places.imag[at]
                    )
                    tally.skip(f"{name}: too far from the origin", beyond := np.isinf(places))
                    places[beyond] = NOWHERE
            yield rows

    def _moving(self, tally: Tally) -> Iterable[Block]:
        blocks = self._placed(tally)
        if not self._moves:
            return motion.from_poses(map(self._by_fixes_alone, blocks), self._timeout, tally)
        if self._source.has_poses:
            blocks = motion.from_poses(blocks, self._timeout, tally)
        else:
            blocks = motion.from_velocities(blocks, self._timeout)
        return motion.turned(blocks, self._angle) if self._angle else blocks

    def _by_fixes_alone(self, rows: Block) -> Block:
        rows["pose"] = rows["fix"]
        if self._source.has_motion:  # the yaw is no better than the dead reckoning that is left out
            rows["yaw"] = np.nan
        return rows

    def _check_motion(self, fix_interval: float) -> None:
        """Turn dead reckoning that has a frame of its own, and doubt what contradicts the fixes."""
        source = self._source
        found = _compare(self._moving(Tally()), self._gap)
        if found.steps < FEWEST_STEPS:
            if source.own_frame and source.geographic:
                source.warnings.append(
                    f"{source.path.name}: the fixes are too few to tell north in the frame of the "
                    "dead reckoning, so x is taken as east. Set rotation in [log] if it is not."
                )
            return
        fits = found.coherence > LEAST_COHERENCE and SCALES[0] < found.scale < SCALES[1]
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


def _compare(blocks: Iterable[Block], gap: float) -> Agreement:
    alignment, before, count = Alignment(), 0.0, 0
    for rows in blocks:
        columns = (rows[name].tolist() for name in ("time", "velocity", "fix", "fix_std", "lost"))
        breaks = rows["restarts"] | (np.diff(rows["time"], prepend=before) > gap)
        for time, velocity, fix, std, is_lost, is_break in zip(
            *columns, breaks.tolist(), strict=True
        ):
            if is_break:
                alignment.interrupt()
            if not cmath.isnan(velocity):
                alignment.move(time, velocity)
            if not cmath.isnan(fix):
                alignment.fix(time, fix, None if math.isnan(std) else std)
            if is_lost:
                alignment.move(time, None)
            before, count = time, count + 1
            if alignment.whole.steps == ENOUGH_STEPS or count == MOST_COMPARED:
                return alignment.whole
    return alignment.whole


def _interval(times: Array) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0
