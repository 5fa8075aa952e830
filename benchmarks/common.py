"""What the benchmarks share."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

import online_wiener as ow

DATA = Path(os.environ.get("ONLINE_WIENER_DATA", "data"))
"""The folder of other people's data: see docs/benchmarks.md."""


def has_data(part: str) -> bool:
    if not (DATA / part).exists():
        print(f"Skipped: set ONLINE_WIENER_DATA to a folder that holds {part}.")
    return (DATA / part).exists()


def header(*titles: object) -> None:
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def drive(estimator, inputs: Iterable, samples):
    """Give an estimator a whole trajectory, and return it."""
    estimator.update(samples[0])
    for u, sample in zip(inputs, samples[1:], strict=True):
        estimator.predict(u)
        estimator.update(sample)
    return estimator


def run_parts(package: str, names: list[str]) -> None:
    """Run the parts that the command line names, or else all, on one thread."""
    warnings.simplefilter("ignore", ow.DriftWarning)
    if unknown := [name for name in sys.argv[1:] if name not in names]:
        sys.exit(f"There is no part {unknown[0]}. Choose from {', '.join(names)}.")
    for name in sys.argv[1:] or names:
        module = import_module(f"benchmarks.{package}.{name}")
        with threadpool_limits(1):
            module.main()
