"""A published Coverage as arrays: its figures, and its form for the page."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nodes.messaging.messages import COVERED, IN_AREA
from nodes.messaging.schemas import Message
from nodes.messaging.wire import Envelope, Refused
from nodes.view.documents import to_json
from online_wiener.core.validation import Array, Mask

MOST_GAPS_NAMED = 5
"""The largest gaps that get a label, as in the report. More hide more of the map."""


@dataclass(frozen=True)
class PublishedCoverage:
    """A Coverage. `in_area` and `covered` are (height, width)."""

    message: Message
    in_area: Mask
    covered: Mask

    @classmethod
    def read(cls, envelope: Envelope) -> Self:
        """Return the cells of a Coverage, or raise Refused if its fields disagree."""
        message, reason = envelope.message, f"{envelope.topic}: invalid field"
        shape = message["height"], message["width"]
        x_min, x_max, y_min, y_max = message["region"]
        if not 0 < len(message["cells"]) == math.prod(shape):
            raise Refused(reason, "cells must have width × height values, one at least")
        if not all(0 < side < math.inf for side in (x_max - x_min, y_max - y_min)):
            raise Refused(reason, "region must be finite, with each min below its max")
        if len({len(message[key]) for key in ("gap_x", "gap_y", "gap_area")}) > 1:
            raise Refused(reason, "gap_x, gap_y and gap_area must be equally long")
        cells = np.frombuffer(message["cells"], np.uint8).reshape(shape)
        return cls(message, cells & IN_AREA > 0, cells & COVERED > 0)

    def figures(self) -> dict[str, Any]:
        """Return the m² that are `covered` and `missed`, the `share`, and the largest `gaps`.

        The share is None if the mission has no area. A gap is its x, y and m².
        """
        message = self.message
        x_min, x_max, y_min, y_max = message["region"]
        cell = (x_max - x_min) * (y_max - y_min) / self.covered.size
        wanted, covered = int(self.in_area.sum()), int((self.in_area & self.covered).sum())
        gaps = zip(message["gap_x"], message["gap_y"], message["gap_area"], strict=True)
        return {
            "share": covered / wanted if message["has_area"] and wanted else None,
            "covered": cell * covered,
            "missed": cell * (wanted - covered),
            "gap_count": len(message["gap_area"]),
            "gaps": list(gaps)[:MOST_GAPS_NAMED],
        }

    def at(self, y: Array, x: Array) -> tuple[Mask, Mask]:
        """Return `in_area` and `covered` on the grid of `y` and `x`, by the nearest cells."""
        region, (height, width) = self.message["region"], self.covered.shape
        rows, columns = (
            np.clip((axis - low) / (high - low) * count, 0, count - 1).astype(int)
            for axis, (low, high), count in ((y, region[2:], height), (x, region[:2], width))
        )
        return self.in_area[np.ix_(rows, columns)], self.covered[np.ix_(rows, columns)]

    def packed(self) -> bytes:
        """Return /coverage.json: where the cells lie, and the runs of `covered` and `missed`."""
        place = {key: self.message[key] for key in ("region", "width", "height")}
        missed = self.in_area & ~self.covered
        return to_json(place | {"covered": _runs(self.covered), "missed": _runs(missed)})


def _runs(cells: Mask) -> list[list[int]]:
    """Return the row, the first column and the length of each run of `cells` along a row."""
    rows, edges = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
    runs = np.transpose([rows[::2], edges[::2], edges[1::2] - edges[::2]])
    return [list(run) for run in runs.tolist()]
