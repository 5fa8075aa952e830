"""Affine replay of many logs at once. Their maps merge into that of one run."""

import multiprocessing
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from online_wiener.core.errors import DriftWarning, InputError
from online_wiener.core.threads import one_thread
from online_wiener.core.validation import Array
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.innovations import Innovations
from online_wiener.survey.mapper import Mapper
from online_wiener.survey.merging import combine
from online_wiener.survey.settings import Settings
from replay.readers.log import Log
from replay.readers.readings import Tally
from replay.track import follow


@dataclass(frozen=True, eq=False)
class _Part:
    field_map: FieldMap
    summary: dict[str, Any]
    innovations: Innovations
    tally: Tally
    track: Array


@contextmanager
def open_executor(jobs: int, dask: str | None) -> Iterator[Executor | None]:
    """Yield a Dask cluster's executor, or one of `jobs` processes, or None for a single job."""
    if dask:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--dask needs: pip install 'online-wiener[dask]'.") from None
        with Client(dask, timeout=10) as client:
            yield client.get_executor(pure=False)
    elif jobs > 1:
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        yield None


def map_in_parallel(
    log: Log,
    settings: Settings,
    prior: FieldMap | None,
    executor: Executor,
    write: Callable[[Array], None],
    report: Callable[[float], None],
) -> tuple[FieldMap, dict[str, Any]]:
    """Map each file on `executor`, whose workers must see the files. Return map and summary."""
    futures = [executor.submit(_map_part, part, settings, prior) for part in log.split()]
    maps, totals, skipped = [], Counter[str](), Counter[str]()
    innovations, log.tally = Innovations(), Tally()
    for done, future in enumerate(futures, start=1):
        part = future.result()
        part.track[:, 0] += totals["legs"]
        write(part.track)
        maps.append(part.field_map)
        totals.update({key: part.summary[key] for key in ("samples_used", "fixes_used", "legs")})
        skipped.update(part.summary["skipped"])
        innovations.add(part.innovations)
        log.tally.skipped.update(part.tally.skipped)
        log.tally.mended.update(part.tally.mended)
        report(done / len(futures))
    summary = {"estimator": settings.estimator, **totals, "skipped": dict(skipped)}
    concerns = innovations.concerns(settings.sensor_noise)
    return combine(maps), summary | {"innovations": innovations.summary(), "warnings": concerns}


def _map_part(log: Log, settings: Settings, prior: FieldMap | None) -> _Part:
    mapper, blocks = Mapper(settings, prior), list[Array]()
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", DriftWarning)
        follow(mapper, log.events(), blocks.append)
    track = np.vstack(blocks)
    return _Part(mapper.field_map(), mapper.summary(), mapper._innovations, log.tally, track)
