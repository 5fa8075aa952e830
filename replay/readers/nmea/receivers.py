"""Tells one satellite receiver that changes its talker, as from GP to GN, from two receivers."""

from collections import Counter

SATELLITES = ("GP", "GN", "GA", "GB", "BD", "GL", "GQ", "GI")
"""The talkers of satellite receivers. Each names the system in use, and GN a mix of them."""
FEWEST_TURNS = 4
"""Two talkers are two receivers once they have alternated this often, and as often as the rarer has
spoken. With fewer, one that wavers is split; with more, two are blended for longer."""


class Receivers:
    """Watches how talkers alternate: two receivers take turns, but one changes only rarely."""

    def __init__(self) -> None:
        self._last: dict[str, str] = {}
        self._counts: Counter[str] = Counter()
        self._turns: Counter[frozenset[str]] = Counter()
        self._apart: set[frozenset[str]] = set()

    def hear(self, address: str) -> None:
        """Record the address of the next sentence."""
        self._counts[address] += 1
        last, self._last[address[2:]] = self._last.get(address[2:], address), address
        if last != address:
            self._turns[pair := frozenset((last, address))] += 1
            chances = min(self._counts[last], self._counts[address])
            if self._turns[pair] >= max(FEWEST_TURNS, chances):
                self._apart.add(pair)

    def are_one(self, a: str, b: str) -> bool:
        """Return whether two addresses are the same type from one instrument, so far as known."""
        if a[2:] != b[2:]:
            return False
        are_satellites = a[:2] in SATELLITES and b[:2] in SATELLITES
        return a == b or (are_satellites and frozenset((a, b)) not in self._apart)
