"""The solution of a sparse system: whole if it is small, and else in parts on any executor.

A part is a subtree. Its worker returns the Schur complement on the part's edge, and keeps nothing.
Those complements are solved here. Then each worker eliminates its part again, and descends it from
the belief in its edge. So the split changes nothing but rounding.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple, TypeVar

import numpy as np

from online_wiener.core.threads import one_thread
from online_wiener.core.validation import Array, Indices, require_memory
from online_wiener.estimators.local import tree
from online_wiener.smoothing.local.system import Reading, System

MOST_WHOLE = 2048
"""Leaves, which are about 300,000 cells. A larger system is split."""
MOST_IN_PART = 256
"""Leaves. Larger parts need more memory on a worker, and smaller ones more of it here."""
MOST_PENDING = 16
"""Parts that an executor has at one time. Each holds up to 50 MB here."""
CURE = "Raise resolution, or map parts of the region one at a time."

Result = TypeVar("Result")


class Solution(NamedTuple):
    """The `mean` of each unknown and, if it was asked for, the reading in the system's order."""

    mean: Array
    reading: Reading | None


def solve(system: System, *, variances: bool, executor: Executor | None = None) -> Solution:
    """Solve `system`, or refuse it before any large allocation if it cannot fit."""
    codes = system.codes.tolist()
    spans = list(_spans(codes, 0, len(codes))) if len(codes) > MOST_WHOLE else [(0, len(codes))]
    names = tree.names_of(system.keys)
    mean = np.zeros(int(names.max()) + 1)
    if len(codes) > MOST_IN_PART or len(mean) > 20_000:
        require_memory(_floats_needed(system, spans), f"A map of {len(mean):,} unknowns", CURE)
    with one_thread(len(spans) == 1):
        if len(spans) == 1:
            root = tree.eliminate(codes, system.block)
            found = [_descend(system, root, tree.conclude(root, variances=variances))]
        else:
            parts = [system.part(*span) for span in spans]
            edges = _in_order(executor, _eliminate_part, ((part,) for part in parts))
            root = tree.eliminate([codes[first] for first, _ in spans], lambda code: next(edges))
            beliefs = root.descend(tree.conclude(root, variances=variances))
            tasks = ((part, belief) for part, (_, belief) in zip(parts, beliefs, strict=True))
            found = list(_in_order(executor, _solve_part, tasks))
    mean[names] = np.concatenate([each.mean for each in found])
    return Solution(mean, _joined([each.reading for each in found if each.reading]))


def misfit(system: System) -> float:
    """Return the negative log evidence of a small `system`, but for the terms of its patches."""
    with one_thread():
        root = tree.eliminate(system.codes.tolist(), system.block)
    least = float(system.weights @ np.square(system.targets) + root.remainder.matrix[-1, -1])
    return 0.5 * (least + root.log_determinant - float(np.log(system.weights).sum()))


def _eliminate_part(part: System) -> tree.Block:
    with one_thread():
        return tree.eliminate(part.codes.tolist(), part.block).remainder


def _solve_part(part: System, edge: tree.Belief) -> Solution:
    with one_thread():
        return _descend(part, tree.eliminate(part.codes.tolist(), part.block), edge)


def _descend(system: System, root: tree.Node, edge: tree.Belief) -> Solution:
    """Return the mean for each of the system's keys, and the reading."""
    means, readings = [], []
    for leaf, (_, belief) in enumerate(root.descend(edge)):
        means.append(belief.mean[:-1])
        if belief.cov is not None:
            readings.append(system.read(leaf, belief))
    return Solution(np.concatenate(means), _joined(readings))


def _joined(readings: list[Reading]) -> Reading | None:
    return Reading(*map(np.concatenate, zip(*readings, strict=True))) if readings else None


def _spans(codes: list[int], first: int, last: int) -> Iterator[tuple[int, int]]:
    """Yield the largest subtrees that are small enough for a part."""
    if last - first <= MOST_IN_PART:
        yield first, last
    else:
        middle = tree.branch(codes, first, last)[1]
        yield from _spans(codes, first, middle)
        yield from _spans(codes, middle, last)


def _in_order(
    executor: Executor | None, work: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
) -> Iterator[Result]:
    if executor is None:
        yield from (work(*task) for task in tasks)
        return
    pending: deque[Future[Result]] = deque()
    for task in tasks:
        pending.append(executor.submit(work, *task))
        if len(pending) == MOST_PENDING:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _floats_needed(system: System, spans: list[tuple[int, int]]) -> float:
    """Return the size of the factors that are held at one time, and of the largest front's work."""
    codes, parts, largest, in_part = system.codes.tolist(), set(spans), 0, 0

    def visit(first: int, last: int) -> tuple[Indices, int]:
        nonlocal largest, in_part
        height, middle = tree.branch(codes, first, last)
        keys, held = system.leaf_keys(first), 0
        if height:
            (left, on_left), (right, on_right) = visit(first, middle), visit(middle, last)
            keys, held = tree.union(left, right), on_left + on_right
        own = tree.own_count(keys, height)
        held, largest = held + own * len(keys), max(largest, len(keys) ** 2)
        if (first, last) in parts:
            held, in_part = 0, max(in_part, held)
        return keys[own:], held

    above = visit(0, len(codes))[1]
    return float(above + in_part + 3 * largest)
