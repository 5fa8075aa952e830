"""The ledger of a refined mission's samples."""

from collections.abc import Sequence

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.mission.events import Sample
from online_wiener.mission.record import Record
from online_wiener.smoothing.navigation import Track
from online_wiener.survey.evidence import ENTRY, UNKNOWN, Ledger
from online_wiener.survey.mapper import OUTLIER


def ledger_of(
    record: Record,
    refused: Sequence[tuple[int, Sample, str]],
    navigated: Track,
    corrected: Track,
    levels: Array,
) -> Ledger:
    """Enter the samples of `record`, each as an outlier, and those that were `refused`."""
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
