"""Positive settings fitted by their likelihood, and held near a first guess where it is flat."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from online_wiener.core.validation import Array

Values = dict[str, float]


class Unknown(NamedTuple):
    """A positive setting to fit between `low` and `high`, with a log-normal prior about `guess`."""

    guess: float
    low: float
    high: float
    spread: float = 2.0
    """The standard deviation of its logarithm."""


def most_likely(
    cost: Callable[[Values], float], unknowns: Mapping[str, Unknown], start: Mapping[str, float]
) -> tuple[Values, float]:
    """Minimise the negative log likelihood `cost`, plus the priors of `unknowns`, from `start`.

    Return the values by name, and the sum there.
    """
    if not unknowns:
        return {}, cost({})
    guess, low, high = np.log([unknown[:3] for unknown in unknowns.values()]).T
    spread = np.array([unknown.spread for unknown in unknowns.values()])

    def values(logs: Array) -> Values:
        return dict(zip(unknowns, np.exp(logs).tolist(), strict=True))

    def total(logs: Array) -> float:
        return cost(values(logs)) + 0.5 * float(np.square((logs - guess) / spread).sum())

    first = np.clip(np.log([max(start[name], 1e-300) for name in unknowns]), low, high)
    # L-BFGS-B's first step is as long as the gradient, and it stops by the relative gain.
    base = total(first)
    result = minimize(
        lambda logs: (total(logs) - base) / 100.0,
        first,
        method="L-BFGS-B",
        bounds=list(zip(low, high, strict=True)),
        options={"eps": 1e-4, "ftol": 2e-4, "maxiter": 30},
    )
    return values(result.x), base + 100.0 * float(result.fun)
