"""Levenberg-Marquardt on the tree: the one optimiser of the refined map and its track."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from online_wiener.solve.problem import Problem, Variables

SHARES = (1.0, 0.5, 0.25)
"""The shares of a step that are tried until one lowers the cost. A trial costs far less than a pass
of the tree, so more of them save passes, but accept poorer steps."""
DAMPING_FACTOR = 10.0
"""The factor by which the damping rises after a step that failed, and falls after any other. A
larger one finds the right damping in fewer passes, and less exactly."""
LEAST_DAMPING, MOST_DAMPING = 0.1, 100.0
"""The damping after a first failure, and that beyond which the search gives up, in nats for a
variable that changes by its reach. A wider range takes more passes."""


class Optimised(NamedTuple):
    """The best `variables` that were found, and the `costs` at the start and after each step."""

    variables: Variables
    costs: list[float]


def optimise(
    problem: Problem,
    variables: Variables,
    *,
    steps: int,
    tolerance: float = 0.0,
    reach: Mapping[str, float] | None = None,
) -> Optimised:
    """Lower the cost of `problem` from `variables`. A step is taken only if the cost falls.

    Args:
        problem: The objective.
        variables: Where to start.
        steps: The most steps to take. Each is a pass of the tree, and so is each that fails.
        tolerance: It stops after a step that gains fewer nats than this.
        reach: For each block on which the problem is not linear: the change of a variable, in its
            own unit, over which a linearisation holds. Only these blocks are damped.
    """
    costs, damping = [problem.cost(variables)], 0.0
    while len(costs) <= steps and damping <= MOST_DAMPING:
        weights = {name: damping / size**2 for name, size in (reach or {}).items() if damping}
        step = problem.step(variables, damping=weights)
        for share in SHARES:
            if (cost := problem.cost(trial := step.taken(variables, share))) < costs[-1]:
                break
        else:
            damping = max(damping * DAMPING_FACTOR, LEAST_DAMPING) if reach else math.inf
            continue
        variables = trial
        costs.append(cost)
        if costs[-2] - cost < tolerance:
            break
        damping /= DAMPING_FACTOR
    return Optimised(variables, costs)
