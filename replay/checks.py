"""Checks that the corrections suit a log, before the slow work of mapping begins."""

import numpy as np

from online_wiener.core.errors import InputError
from online_wiener.core.tables.units import LENGTH, unit_key
from online_wiener.data.corrections import Corrections
from online_wiener.data.tide import WHERE, are_dates, span_in_words, tide_of
from replay.readers.log import Log


def check_corrections(corrections: Corrections, log: Log, value_units: str) -> None:
    """Raise InputError if `corrections` cannot be applied to `log`.

    A draft or a tide needs values in metres, or with no stated unit. A tide or a latency needs a
    clock. The tide file must overlap each log in time.
    """
    is_levelled = corrections.tide or corrections.draft
    if is_levelled and value_units and LENGTH.get(unit_key(value_units)) != 1.0:
        raise InputError(f"Draft and tide correct depths in metres, not values in {value_units}.")
    untimed = [source.path for source in log.sources if not source.has_clock]
    if untimed and (corrections.tide or corrections.latency):
        raise InputError(f"{untimed[0]} has no times, so it can have no tide and no latency.")
    if tide := tide_of(corrections):
        for path, part in zip(log.paths, log.parts, strict=True):
            first, last = part.overview.low[0], part.overview.high[0]
            if np.isfinite(first) and (last < tide.times[0] or first > tide.times[-1]):
                span = tide.times[0], tide.times[-1]
                raise InputError(
                    f"{corrections.tide} runs from {span_in_words(*span)}, but {path} from "
                    f"{span_in_words(first, last)}. {_advice(span, (first, last))}"
                )


def _advice(tide: tuple[float, float], log: tuple[float, float]) -> str:
    """Say what may bring two spans of time, in seconds, onto one clock."""
    if are_dates(*tide) == are_dates(*log):
        return f"Set utc_offset or day_first {WHERE} if they are of the same hours."
    table = WHERE if are_dates(*log) else "in [log]"
    return (
        "Both need dates, or neither. If those seconds are a spreadsheet's dates, give their "
        f'column the unit "days" with units {table}.'
    )
