"""The accounts of a refined mission: what became of each sample, and the totals."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.data.events import Sample
from online_wiener.data.record import Record
from online_wiener.solve.navigation import Track
from online_wiener.survey.evidence import ENTRY, UNKNOWN, Ledger, levels_by_leg, with_crossovers
from online_wiener.survey.mapper import OUTLIER, OUTLYING_FIX, OUTSIDE, Mapper
from online_wiener.survey.navigation import Navigated
from online_wiener.survey.refining.mapping import FineMap


def ledger_of(
    record: Record,
    refused: Sequence[tuple[int, Sample, str]],
    navigated: Track,
    corrected: Track,
    levels: Array,
) -> Ledger:
    """Enter the samples of `record`, each as an outlier for now, and those that were `refused`.

    `navigated` is the track by velocities and fixes, and `corrected` that by the field too.
    `levels` (legs,) are taken off the values.
    """
    samples, at = record.samples, record.samples["node"]
    entries, legs = np.empty(len(samples), ENTRY), record.legs[at]
    entries["leg"], entries["time"] = legs + 1, record.nodes["time"][at]
    entries["vehicle"], entries["logged"] = navigated.position[at], samples["logged"]
    entries["position"] = corrected.position[at] + samples["shift"]
    entries["value"] = samples["value"] - np.pad(levels, (0, legs[-1] + 1))[legs]
    entries["rejected"] = OUTLIER
    ledger = np.empty(len(samples) + len(refused), ENTRY)
    ledger[samples["number"]] = entries
    for number, sample, reason in refused:
        ledger[number] = (0, sample.time, UNKNOWN, sample.value, UNKNOWN, np.nan, reason)
    return ledger


def enter_fates(ledger: Ledger, screened: Record, placed: Record, fine: FineMap) -> None:
    """Mark the samples that were used, and those that lay outside the region.

    `screened` lacks the false echoes. `placed` also lacks the samples that were far outside.
    """
    reasons, numbers = ledger["rejected"], placed.samples["number"]
    reasons[screened.samples["number"]] = OUTSIDE
    reasons[numbers[fine.inside]] = OUTLIER
    reasons[numbers[fine.used]] = ""


def summary_of(
    mapper: Mapper, ledger: Ledger, navigated: Navigated, fine: FineMap, converged: bool
) -> dict[str, Any]:
    """Return the summary of `mapper`, with the refined map's counts in place of the filter's."""
    summary, wild = mapper.summary(), int(navigated.wild.sum())
    skipped = {reason: int((ledger["rejected"] == reason).sum()) for reason in (OUTLIER, OUTSIDE)}
    summary |= {
        "estimator": "smoother",
        "samples_used": len(fine.used),
        "fixes_used": len(navigated.wild) - wild,
        "skipped": dict(+Counter(summary["skipped"] | {OUTLYING_FIX: wild} | skipped)),
        "converged": converged,
        "resolution": fine.fit.detail.resolution,
        "level_std": fine.fit.detail.level,
        "levels": levels_by_leg(fine.levels, mapper.legs),
    }
    return with_crossovers(summary, ledger)
