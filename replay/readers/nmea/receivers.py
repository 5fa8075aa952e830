"""Which talkers are one satellite receiver, which says GP or GN by the systems that it sees."""

from collections import Counter

SATELLITES = ("GP", "GN", "GA", "GB", "BD", "GL", "GQ", "GI")
FEWEST_TURNS = 4
"""Two talkers are two receivers once they take turns this often, and at every other chance."""


class Receivers:
    """Tells a receiver that changes its talker from two that speak side by side."""

    def __init__(self) -> None:
        self._last: dict[str, str] = {}
        self._counts: Counter[str] = Counter()
        self._turns: Counter[frozenset[str]] = Counter()
        self._apart: set[frozenset[str]] = set()

    def hear(self, address: str) -> None:
        """Take the address of the next sentence."""
        self._counts[address] += 1
        last, self._last[address[2:]] = self._last.get(address[2:], address), address
        if last != address:
            self._turns[pair := frozenset((last, address))] += 1
            chances = min(self._counts[last], self._counts[address])
            if self._turns[pair] >= max(FEWEST_TURNS, chances):
                self._apart.add(pair)

    def are_one(self, a: str, b: str) -> bool:
        """Return whether two addresses are the same sentence of the same instrument."""
        if a[2:] != b[2:]:
            return False
        are_satellites = a[:2] in SATELLITES and b[:2] in SATELLITES
        return a == b or (are_satellites and frozenset((a, b)) not in self._apart)
