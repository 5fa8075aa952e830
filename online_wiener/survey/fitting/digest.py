"""As much of a log as tuning needs, in memory that does not grow with the log."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.data.events import Event
from online_wiener.data.record import Record, read_pieces
from online_wiener.survey.settings import DraftSettings

OUTLINE_ROWS = 2**16
"""The most samples, the most fixes, and the most other nodes of an outline. More keeps a long log's
fit closer to that of all its data, and takes more memory."""


@dataclass(frozen=True, eq=False)
class Digest:
    """The `outline` is the whole log, thinned if it is long. The `detail` is an unthinned piece."""

    outline: Record
    detail: Record
    samples: int
    """How many samples the whole log has."""


def digest(events: Iterable[Event], settings: DraftSettings) -> Digest:
    """Read `events` once. Raises InputError if they have no fix, or no sample after one."""
    pieces = read_pieces(events, settings.start, settings.corrections)
    outline = detail = next(pieces)
    strides, count = np.ones(3, dtype=int), len(outline.samples)
    for piece in pieces:
        if len(piece.nodes) == 0:
            continue
        count += len(piece.samples)
        if len(piece.samples) > len(detail.samples):
            detail = piece
        outline = Record.join([outline, piece.thinned(*strides)])
        bare = len(outline.nodes) - len(outline.samples) - len(outline.fixes)
        further = (
            1 + np.array([len(outline.samples), len(outline.fixes), bare]).clip(0) // OUTLINE_ROWS
        )
        if (further > 1).any():
            outline, strides = outline.thinned(*further), strides * further
    if len(outline.nodes) == 0:
        raise InputError(
            "The log has no position fix, so its samples cannot be placed. "
            "Put start = [x, y] in the config."
        )
    if len(outline.samples) == 0:
        raise InputError("The log has no sample after a position fix, so there is nothing to map.")
    return Digest(outline, detail, count)
