"""What a node reports of itself: its condition, its figures, and counts of problems by reason."""

import time
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from nodes.messaging.messages import header
from nodes.messaging.schemas import Message
from online_wiener.core.text import printable

OK, WARN, ERROR, STALE = range(4)
"""The levels of diagnostic_msgs/DiagnosticStatus."""

MAX_REASONS = 100
"""Distinct reasons that a tally keeps. Further ones are counted as "other problems".

Reasons name topics, which a sender chooses. More keep more detail, and lengthen the diagnostics.
"""
MAX_DETAIL = 300
"""Characters kept of a problem's detail. More quote more of a bad message, in longer lines."""
WARNING_SECONDS = 5.0
"""Seconds for which a problem keeps a node's level at WARN.

A longer time is harder for an operator to miss, and slower to show that all is well again.
"""

PROVISIONAL = "the map is provisional: "
"""How the estimator's status begins while that is so. The view reads the reason that follows."""
MIXED_INPUTS = "simulated and real inputs"
"""The reason under which the estimator refuses such a mix. The simulator stops on seeing it."""
REAL_VEHICLE_ADVICE = (
    'For a real vehicle, leave "simulator" out of nodes in [live], as in '
    'nodes = ["estimator", "recorder", "view"], and begin a new mission.'
)
"""Ends each message that says that a run is simulated."""


class Health(NamedTuple):
    """A node's condition: a diagnostic `level`, a line of `text`, and whether it is `ready`.

    A node is not ready while it waits for another node that it needs.
    """

    level: int = OK
    text: str = "running"
    ready: bool = True


class Tally:
    """Counts of problems by reason, with the latest detail of each."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.details: dict[str, str] = {}
        self._latest = ("", -WARNING_SECONDS)

    def add(self, reason: str, detail: str = "", count: int = 1, *, warns: bool = True) -> None:
        """Count `count` problems under `reason`, and keep `detail` as the latest example.

        A routine problem is added with `warns=False`, and is never the `recent` one.
        """
        if reason not in self.counts and len(self.counts) >= MAX_REASONS:
            reason, detail = "other problems", reason
        self.counts[reason] += count
        self.details[reason] = detail[:MAX_DETAIL]
        if warns:
            self._latest = (reason, time.monotonic())

    def describe(self, reason: str) -> str:
        """Return a reason with its detail, as one printable line."""
        detail = self.details.get(reason)
        return printable(f"{reason} ({detail})" if detail else reason)

    def recent(self) -> str | None:
        """Describe the last problem, or return None if there was none within `WARNING_SECONDS`."""
        reason, when = self._latest
        return (
            self.describe(reason) if reason and time.monotonic() - when < WARNING_SECONDS else None
        )


def diagnostics(name: str, source: str, health: Health, values: Mapping[str, object]) -> Message:
    """Return a node's diagnostic_msgs/DiagnosticArray, stamped by the wall clock.

    `source` names the process, and `values` become the status's pairs of strings, after `ready`.
    """
    pairs = {"ready": str(health.ready).lower(), **values}
    status = {
        "level": health.level,
        "name": name,
        "message": printable(health.text),
        "hardware_id": source,
        "values": [{"key": printable(k), "value": printable(str(v))} for k, v in pairs.items()],
    }
    return {"header": header(time.time()), "status": [status]}


def status_values(status: Message) -> dict[str, str]:
    """Return the values of a DiagnosticStatus by key."""
    return {pair["key"]: pair["value"] for pair in status["values"]}
