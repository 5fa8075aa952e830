"""Counts the events that the filter skips, and tells a routine outlier from a run of them."""

from collections import defaultdict, deque

from nodes.messaging.health import Tally
from online_wiener.data.events import Event, Sample
from online_wiener.survey.ledger import LONG_RUN, OUTLIER, OUTLYING_FIX

JUDGED_EVENTS = 3 * LONG_RUN
"""The last events of a sensor, among which LONG_RUN outliers give a warning.

More also warn of a fault that comes and goes, and more often of a sounder that is only noisy.
"""


class Skips:
    """Counts each skipped event in `tally`. An outlier warns only if there are many together."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._outlying: defaultdict[tuple[type, int], deque[bool]] = defaultdict(
            lambda: deque(maxlen=JUDGED_EVENTS)
        )
        """For each kind of event and channel, which of the last ones were outliers."""

    def note(self, event: Event, reason: str | None) -> None:
        """Take an `event`, with the `reason` for which it was skipped, or None if it was used."""
        last = self._outlying[type(event), event.channel if isinstance(event, Sample) else 0]
        last.append(is_outlier := reason in (OUTLIER, OUTLYING_FIX))
        if reason:
            is_run = is_outlier and sum(last) >= LONG_RUN
            self._tally.add(
                f"{type(event).__name__.lower()} skipped: {reason}",
                f"{sum(last)} of the last {len(last)}" if is_run else "",
                warns=is_run or not is_outlier,
            )
