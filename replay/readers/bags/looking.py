"""A look at a bag's topics that decodes a bounded number of messages, however long the bag."""

from collections import Counter
from collections.abc import Callable, Collection
from itertools import islice
from typing import Any

from replay.readers.bags.storage import Bag

FIRST_MESSAGES = 200
"""The first messages of a topic, which are all looked at."""
LATER_MESSAGES = 1000
"""Of the rest, at most about this many are, evenly spread: a vehicle may start late."""
_STAMP_END = 12
"""The bytes up to the end of a header's stamp, in both ROS 1 and ROS 2."""

MISSHAPEN = (AttributeError, KeyError, TypeError)
"""What comes of a message that has a standard type's name, but other fields."""


def look(
    bag: Bag, names: Collection[str], take: Callable[[str, Any], bool], sampled: int | None = None
) -> None:
    """Give `take` messages of each topic, until it returns that it has seen enough of that one.

    A message that repeats the last but for its stamp is not decoded: the last is given again.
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
    """Return the first message of a topic that can be decoded, if there is one near its start."""
    messages = (message for _, _, message in islice(bag.messages([name]), FIRST_MESSAGES))
    return next(filter(None, messages), None)
