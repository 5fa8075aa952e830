"""The paper's four benchmarks (Section 6), with the same random draws for every estimator.

The estimators have the paper's names. DLS is ridge regression on the basis at the mean position,
and MLS is the same on the mean of the basis. BMS is the Bayesian affine estimator on the given
inputs, and BAL is that estimator on designed inputs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.filters.affine.batch import batch_estimate
from online_wiener.filters.affine.ridge import Ridge
from online_wiener.model.trajectories import as_trajectories
from online_wiener.paper import experiment
from online_wiener.planning.design.search import design_inputs

LENGTHS = (0, 4, 10, 13, 16, 20, 25, 32, 40, 50, 63, 79, 100)
"""The trajectory lengths T of benchmark 3."""
QUICK_LENGTHS = (0, 10, 25, 50, 100)
PENALTIES = np.logspace(-3, 4, 29)
"""The ridge penalties λ of benchmark 1."""
TRAJECTORIES = {1: [101], 11: [10] * 10 + [1], 101: [1] * 101}
"""For benchmark 4: the samples in each trajectory, by the number of trajectories."""


class Errors(NamedTuple):
    """An estimator's squared error ‖θ − θ̂‖² in each simulation, and its analytic mean."""

    squared: Array
    expected: float


@dataclass(frozen=True)
class Results:
    """The errors in all four benchmarks. The first key of each is the process variance."""

    penalties: dict[float, dict[str, list[Errors]]]
    """Benchmark 1. The next key is the estimator, which has an entry for each of PENALTIES."""
    lengths: dict[float, dict[int, dict[str, Errors]]]
    """Benchmarks 2 and 3. The next keys are the length T and the estimator."""
    trajectories: dict[float, dict[int, Errors]]
    """Benchmark 4, for BAL. The next key is the number of trajectories."""


class _Simulations:
    """`count` draws of θ and the noises at one process variance. A design takes `steps` steps."""

    def __init__(self, variance: float, count: int, steps: int, seed: int) -> None:
        rng, times = np.random.default_rng(seed), experiment.STEPS + 1
        self.model, self.start = experiment.model(variance), experiment.start(variance)
        self._theta = rng.uniform(*experiment.COEFFICIENT_RANGE, (count, self.model.basis.size))
        self._w = np.sqrt(variance) * rng.standard_normal((count, times, 2))
        self._v = np.sqrt(experiment.MEASUREMENT_VARIANCE) * rng.standard_normal((count, times))
        self._steps = steps
        self.designed = cache(self._designed)

    def ridges(self, T: int, penalties: Sequence[float | None]) -> dict[str, list[Errors]]:
        """Return DLS and MLS at each penalty, where None is the best, and BMS beside them."""
        starts, inputs = [self.start], [experiment.sinusoid(T)]
        y, batch = self._samples(starts, inputs), batch_estimate(self.model, starts, inputs)
        trajectories, found = as_trajectories(self.model, starts, inputs), {}
        for method in ("dls", "mls"):
            ridge = Ridge(self.model, trajectories, batch.statistics, method)
            found[method.upper()] = [
                self._errors(y @ ridge.gain(penalty).T, ridge.expected_error(penalty))
                for penalty in (ridge.best_penalty() if p is None else p for p in penalties)
            ]
        affine = self._errors(y @ batch.gain.T + batch.offset, batch.expected_error)
        return found | {"BMS": [affine] * len(penalties)}

    def _designed(self, *counts: int) -> Errors:
        """Return BAL's errors for trajectories of `counts` samples, cut from the sinusoid."""
        sinusoid, firsts = experiment.sinusoid(), np.cumsum([0, *counts[:-1]])
        path = np.cumsum([self.start.mean, *(experiment.TIME_STEP * sinusoid)], axis=0)
        design = design_inputs(
            self.model,
            [Moments(path[first], self.start.cov) for first in firsts],
            [sinusoid[first:][: count - 1] for first, count in zip(firsts, counts, strict=True)],
            bounds=experiment.INPUT_BOUNDS,
            free_starts=(firsts > 0).tolist(),
            method="descent",
            iterations=self._steps,
        )
        batch = batch_estimate(self.model, design.start, design.inputs)
        y = self._samples(design.start, design.inputs)
        return self._errors(y @ batch.gain.T + batch.offset, batch.expected_error)

    def _samples(self, starts: Sequence[Moments], inputs: Sequence[Array]) -> Array:
        columns: list[Array] = []
        for start, u in zip(starts, inputs, strict=True):
            x = np.zeros(2)
            for step in (start.mean, *(experiment.TIME_STEP * u)):
                x = x + step + self._w[:, len(columns)]
                columns.append(np.vecdot(self.model.basis(x), self._theta))
        return np.asarray(np.column_stack(columns) + self._v[:, : len(columns)])

    def _errors(self, estimates: Array, expected: float) -> Errors:
        return Errors(np.square(estimates - self._theta).sum(axis=1), expected)


def run_benchmarks(
    quick: bool = False, seed: int = 0, report: Callable[[float], None] = lambda done: None
) -> Results:
    """Run the four benchmarks, with 10,000 simulations and 10,000 steps of descent for each design.

    If `quick`, there are 1,000 simulations, 500 steps and fewer lengths. `seed` seeds the draws,
    and `report` is called with the share of the work that is done.
    """
    results, lengths = Results({}, {}, {}), QUICK_LENGTHS if quick else LENGTHS
    variances = experiment.PROCESS_VARIANCES
    for i, variance in enumerate(variances):
        runs = _Simulations(variance, *((1000, 500) if quick else (10_000, 10_000)), seed)
        results.penalties[variance] = runs.ridges(experiment.STEPS, PENALTIES.tolist())
        results.lengths[variance] = {}
        for done, T in enumerate(lengths):
            report((i + done / (len(lengths) + 2)) / len(variances))
            given = {name: errors[0] for name, errors in runs.ridges(T, [None]).items()}
            results.lengths[variance][T] = given | {"BAL": runs.designed(T + 1)}
        if variance:
            results.trajectories[variance] = {n: runs.designed(*c) for n, c in TRAJECTORIES.items()}
    report(1.0)
    return results


def findings(results: Results) -> list[tuple[str, str, str]]:
    """Return a row for each finding: its name, the paper's claim, and the figures in `results`.

    The figures are for the process variances 0.001 and 0.01.
    """
    noisy = experiment.PROCESS_VARIANCES[1:]

    def wins(first: str, second: str) -> str:
        last = (results.lengths[v][experiment.STEPS] for v in noisy)
        return " and ".join(f"{np.mean(e[first].squared < e[second].squared):.2%}" for e in last)

    def by_length(name: str) -> str:
        rows = ([results.lengths[v][T][name].expected for T in (25, 50, 100)] for v in noisy)
        return " and ".join(" → ".join(f"{value:.3g}" for value in row) for row in rows)

    rows = (results.trajectories[v].values() for v in noisy)
    split = " and ".join(" → ".join(f"{e.squared.mean():.3g}" for e in row) for row in rows)
    return [
        ("Runs in which MLS beats BMS", "1.62% and 0.03%", wins("MLS", "BMS")),
        ("Runs in which MLS beats BAL", "never", wins("MLS", "BAL")),
        ("Runs in which BMS beats BAL", "never and 1.7%", wins("BMS", "BAL")),
        ("DLS at T = 25, 50, 100", "diverges", by_length("DLS")),
        ("MLS at T = 25, 50, 100", "diverges", by_length("MLS")),
        ("BMS at T = 25, 50, 100", "levels off", by_length("BMS")),
        ("BAL at T = 25, 50, 100", "the least error", by_length("BAL")),
        ("BAL with 1, 11, 101 trajectories", "falls", split),
    ]
