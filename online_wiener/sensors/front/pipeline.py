"""The stages that turn one file's readings into survey events, whatever its format."""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator
from statistics import median

import numpy as np

from online_wiener.core.validation import Array, Mask
from online_wiener.data.geography import LocalFrame, origin_at
from online_wiener.sensors.blocks import NOWHERE, READING, Block, Scratch, Spool, blank, has, joined
from online_wiener.sensors.front import motion
from online_wiener.sensors.front.alignment import LARGEST_TURN, SMALLEST_TURN, Agreement, Alignment
from online_wiener.sensors.front.legs import LegRules, Legs
from online_wiener.sensors.front.ordering import in_order
from online_wiener.sensors.front.places import as_a_track, without_wild_fixes
from online_wiener.sensors.front.swaths import Swath, is_swath
from online_wiener.sensors.front.tilts import with_tilts
from online_wiener.sensors.readings import Decoder, FaultCounts, Numbering, Pair

LEG_GAP = 60.0
"""Seconds of silence that start a new leg, unless [log] sets `gap`. With more, dead reckoning runs
on blindly through longer dropouts; with fewer, a survey falls into more legs."""
LONGEST_HOLD = 300.0
"""The same for a table of world velocities, which may only write a row when one changes."""
VELOCITY_TIMEOUT = 5.0
"""A velocity is lost if it is not renewed for this many seconds, and this many of its usual
intervals. With more, a stale velocity is trusted for longer; with fewer, jitter loses it."""
READINGS_INSPECTED = 5000
"""The first readings, which give the usual intervals. More reach past a longer idle start, and take
more time."""
LEAST_COHERENCE = 0.9
"""Dead reckoning fits the fixes if a rotation and a scale explain them at least this well, from 0
to 1. A higher limit also rejects dead reckoning that is only noisy."""
SCALES = (0.75, 1.33)
"""The range of that scale. A wider one tolerates a worse calibration, and misses wrong units."""
FEWEST_STEPS = 3
"""Steps between fixes that the comparison needs. With fewer, noise may decide it."""
ENOUGH_STEPS = 100
"""Steps after which it stops. More give a more precise rotation, and take more time."""
MOST_COMPARED = 200_000
"""Readings after which it stops in any case, which bounds the time where fixes are rare."""
FREQUENT_FIXES = 15.0
"""Seconds. If fixes come this often, dead reckoning that contradicts them is left out. With a
longer interval, straight lines between the fixes cut more of the track's corners."""


class Pipeline:
    """Turns one source into events.

    Short passes over the first readings find the usual intervals, and compare dead reckoning with
    the fixes. One whole pass yields the events, and only that one counts in `tally`.

    Args:
        source: Describes the readings.
        blocks: The readings. They are taken once, and as late as possible.
        tally: Counts what is skipped or mended.
        scratch: Opens a stream for the rows that are read more than once.
        is_good: Marks the qualities that are good enough, if there is a limit.
    """

    def __init__(
        self,
        source: Decoder,
        blocks: Iterable[Block],
        tally: FaultCounts,
        scratch: Callable[[], Scratch],
        is_good: Callable[[Array], Mask] | None = None,
    ) -> None:
        self._source, self._tally, self._scratch, self._is_good = source, tally, scratch, is_good
        self._unread, self._kept = iter(blocks), Spool(READING, scratch())
        self._gap = (source.options.gap or LEG_GAP) if source.has_clock else math.inf
        self._moves, self._angle = source.has_motion, math.radians(source.options.rotation or 0.0)
        self._frame: LocalFrame | None = None
        self._track: Spool | None = None
        self._swath: Swath | None = None
        self._timeout = math.inf

    def first_place(self) -> Pair | None:
        """Return the first good latitude and longitude of a geographic file, if it has any."""
        name = "pose" if self._source.geographic_poses else "fix"
        for rows in self._without_wild_fixes(self._decoded(is_last=False), FaultCounts()):
            for place in rows[name][has(rows, name)][:1].tolist():
                return origin_at(place.real, place.imag)
        return None

    def events(
        self, frame: LocalFrame | None, start: Pair | None, latency: float = 0.0
    ) -> Iterator[Block]:
        """Return the blocks of EVENT rows, as `Legs.events` yields them. Call it once.

        `frame` projects latitudes and longitudes. `start` is the x and y in metres at which a file
        with no fix begins. A sample gets the tilt of `latency` seconds before its stamp.
        """
        source, self._frame = self._source, frame
        if not source.has_clock:
            self._make_track()
        elif self._is_swath():
            self._gather_pings()
        elif source.numbers_beams and source.options.position is None:
            source.warn(
                "it has several beams, but is not read as a swath. If its position is the "
                "vehicle's, name the beams' own x and y, or latitude and longitude, in [log]."
            )
        head = _head(self._placed(FaultCounts()))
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
        if source.options.wants_tilt and not self._swath:
            blocks = with_tilts(blocks, latency)
        events = Legs(rules, source.faults, self._tally).events(blocks)
        return self._swath.with_beams(events) if self._swath else events

    def _is_swath(self) -> bool:
        """Return whether the rows of a stamp are beams, by the options or the first rows."""
        source = self._source
        if not (source.has_fixes and source.may_be_swath):
            return False
        if source.options.position in ("fix", "beam"):
            return source.options.position == "beam"
        return is_swath(_head(self._projected(self._decoded(is_last=False), FaultCounts())))

    def _gather_pings(self) -> None:
        source, beams = self._source, self._projected(self._decoded(is_last=True), self._tally)
        self._swath = Swath(beams, source, self._tally, self._scratch())
        source.tilt_name = ""  # the beams are placed and vertical already
        counts = self._swath.counts
        usual = f"{counts.min()} to {counts.max()}" if np.ptp(counts) else counts[0]
        source.choices.append(f"swath: {len(counts):,} pings of {usual} beams, fixed at the centre")

    def _make_track(self) -> None:
        """Put points that have no clock in order. That needs all of them, so it is done once."""
        self._track = Spool(READING, self._scratch())
        points = self._screened(self._decoded(is_last=True), self._tally)
        self._track.add(as_a_track(points, self._source))

    def _decoded(self, *, is_last: bool) -> Iterator[Block]:
        """Make a pass over the readings, and keep them for the next pass unless it `is_last`."""
        yield from self._kept.blocks()
        for rows in self._unread:
            if self._is_good and self._source.options.quality:
                mark_poor(rows, self._is_good, self._source.faults)
            if self._source.tilt_name:
                self._source.note_tilts(rows["tilt"][has(rows, "tilt")])
            if not self._source.options.wants_tilt:
                rows["tilt"] = NOWHERE
            if not is_last:
                self._kept.add(rows)
            yield rows

    def _start_without_fixes(self, head: Block, given: Pair | None) -> Pair:
        """Return where a file with no fix begins: at `given`, at its first pose, or at 0, 0."""
        source = self._source
        if source.geographic_poses or (source.has_poses and given is None):
            poses = head["pose"][has(head, "pose")][:1].tolist()
            given = next(((pose.real, pose.imag) for pose in poses), given)
        x, y = given or (0.0, 0.0)
        source.choices.append(f"fixes: none, so the leg begins at {x:.6g}, {y:.6g}")
        return x, y

    def _placed(self, tally: FaultCounts) -> Iterator[Block]:
        """Make a pass over the readings, in order of time and in local metres."""
        if self._track:
            return self._track.blocks()
        if self._swath:
            pings = in_order(self._swath.pings(), self._source, tally)
            return without_wild_fixes(pings, tally, in_degrees=False)
        blocks = self._decoded(is_last=tally is self._tally)
        return self._screened(in_order(blocks, self._source, tally), tally)

    def _screened(self, blocks: Iterable[Block], tally: FaultCounts) -> Iterator[Block]:
        return self._projected(self._without_wild_fixes(blocks, tally), tally)

    def _without_wild_fixes(self, blocks: Iterable[Block], tally: FaultCounts) -> Iterator[Block]:
        in_degrees, has_clock = self._source.geographic, self._source.has_clock
        return without_wild_fixes(blocks, tally, in_degrees=in_degrees, has_clock=has_clock)

    def _projected(self, blocks: Iterable[Block], tally: FaultCounts) -> Iterator[Block]:
        source, frame = self._source, self._frame
        for rows in blocks:
            for name, in_degrees in (("fix", source.geographic), ("pose", source.geographic_poses)):
                if frame and in_degrees:
                    project(rows, name, frame, tally)
            yield rows

    def _moving(self, tally: FaultCounts) -> Iterable[Block]:
        """Make a pass over the readings, with their velocities in the frame of the fixes."""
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
        """Compare dead reckoning with the fixes, which usually come every `fix_interval` seconds.

        If it fits them after a rotation, and has a frame of its own, it is rotated. If it
        contradicts them, there is a warning, and frequent fixes are used alone.
        """
        source = self._source
        found = _compare(self._moving(FaultCounts()), self._gap)
        if found.steps < FEWEST_STEPS:
            if source.own_frame and source.geographic:
                source.warn(
                    "the fixes are too few to tell north in the frame of the "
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
            source.warn(
                "dead reckoning contradicts the fixes, which move "
                f"{found.scale:.2g} times as far, turned by {degrees:.0f}°, with a coherence of "
                f"{found.coherence:.0%}. "
                + ("Check its units and frame." if self._moves else "The fixes alone are used.")
            )


def project(rows: Block, name: str, frame: LocalFrame, tally: FaultCounts) -> None:
    """Turn the places `name` of `rows` from degrees into the metres of `frame`, in place."""
    places, is_known = rows[name], has(rows, name)
    at = slice(None) if is_known.all() else is_known
    places.real[at], places.imag[at] = frame.to_local(places.real[at], places.imag[at])
    tally.skip(f"{name}: too far from the origin", beyond := np.isinf(places))
    places[beyond] = NOWHERE


def mark_poor(rows: Block, is_good: Callable[[Array], Mask], faults: Numbering) -> None:
    """Give a fault to each value that has none, and whose quality is not good enough."""
    poor = has(rows, "value") & ~is_good(rows["quality"])
    rows["fault"][poor & (rows["fault"] == 0)] = faults["low quality"]


def _head(blocks: Iterable[Block]) -> Block:
    head = blank(0)
    for rows in blocks:
        if len(head := joined(head, rows)[:READINGS_INSPECTED]) == READINGS_INSPECTED:
            break
    return head


def _compare(blocks: Iterable[Block], gap: float) -> Agreement:
    """Fit the rotation and the scale that take dead reckoning to the fixes, early in the log."""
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
    return median(np.diff(times).tolist()) if len(times) > 1 else 0.0
