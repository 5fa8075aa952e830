"""Samples a bag's topics, and decodes a bounded number of messages however long the bag is."""

from collections import Counter
from collections.abc import Callable, Collection
from itertools import islice
from typing import Any

from online_wiener.sensors.ros.decoder import MISSHAPEN
from replay.readers.bags.storage import Bag

FIRST_MESSAGES = 200
"""Messages at the start of a topic that are all inspected. More find a rare valid one, and take
longer to open every bag."""
LATER_MESSAGES = 1000
"""About this many of the rest are inspected, evenly spread, since a vehicle may start late. More
catch a shorter stretch of motion, and take longer for a topic that never shows any."""
_STAMP_END = 12
"""The bytes up to the end of a header's stamp, in both ROS 1 and ROS 2."""


def look(
    bag: Bag, names: Collection[str], take: Callable[[str, Any], bool], sampled: int | None = None
) -> None:
    """Call `take(topic, message)` on a sample of each topic, until it returns True for it.

    `sampled` replaces LATER_MESSAGES. A message that equals the last one but for its stamp is not
    decoded, and the last one is passed again.
    """
    last: dict[str, tuple[bytes, Any]] = {}

    def offer(name: str, data: bytes) -> bool:
        if name not in last or last[name][0] != data[_STAMP_END:] or len(data) <= _STAMP_END:
            last[name] = (data[_STAMP_END:], bag.decoder(name).decode(data))
        try:
            return last[name][1] is not None and take(name, last[name][1])
        except MISSHAPEN:
            return False

    strides = {}
    for name in names:
        is_known = any(offer(name, data) for _, _, data in islice(bag.raw([name]), FIRST_MESSAGES))
        if not is_known and bag.topics[name].count > FIRST_MESSAGES:
            strides[name] = 1 + bag.topics[name].count // (sampled or LATER_MESSAGES)
    counts: Counter[str] = Counter()
    for name, _, data in bag.raw(list(strides)) if strides else ():
        counts[name] += 1
        is_due = (
            name in strides and counts[name] > FIRST_MESSAGES and counts[name] % strides[name] == 0
        )
        if is_due and offer(name, data):
            del strides[name]
            if not strides:
                return


def first(bag: Bag, name: str) -> Any:
    """Return a topic's first message that can be decoded, or None if none near its start can."""
    messages = (message for _, _, message in islice(bag.messages([name]), FIRST_MESSAGES))
    return next(filter(None, messages), None)
