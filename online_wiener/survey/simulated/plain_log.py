"""A simulated vehicle's log, as events or as a file."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.data.events import Event, Fix, Sample, Velocity


@dataclass(frozen=True, eq=False)
class PlainLog:
    """A row each second: `velocities` (n, 2) in m/s, `values` (n,), and `fixes` (n, 2) in metres.

    A velocity or a fix is NaN in a row that has none.
    """

    velocities: Array
    values: Array
    fixes: Array

    def events(self) -> Iterator[Event]:
        """Yield the rows as events."""
        for t, (vx, vy, value, x, y) in enumerate(self._table().tolist()):
            if not np.isnan(x):
                yield Fix(float(t), x, y)
            if not np.isnan(vx):
                yield Velocity(float(t), vx, vy)
            yield Sample(float(t), value)

    def write(self, path: Path, value_name: str = "value") -> None:
        """Write the rows as a plain log."""
        rows = (",".join(map(str, [t, *row])) for t, row in enumerate(self._table().tolist()))
        text = "\n".join(rows).replace("nan", "")
        path.write_text(f"time,vx,vy,{value_name},x,y\n{text}\n", encoding="utf-8")

    @property
    def reckoned(self) -> Array:
        """Dead reckoning, with its error at each fix spread over the time since the one before."""
        moves = np.nan_to_num(np.pad(self.velocities[:-1], ((1, 0), (0, 0))))
        track, times = np.cumsum(moves, axis=0), np.arange(len(moves))
        fixed = ~np.isnan(self.fixes[:, 0])
        misses = (self.fixes - track)[fixed].T
        return np.asarray(track + np.transpose([np.interp(times, times[fixed], m) for m in misses]))

    def _table(self) -> Array:
        return np.column_stack([self.velocities, self.values, self.fixes])
