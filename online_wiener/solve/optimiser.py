"""Levenberg-Marquardt on the tree: the one optimiser of the refined map and its track."""

from collections.abc import Mapping
from typing import NamedTuple

from online_wiener.solve.problem import Problem, Variables

SHARES = (1.0, 0.5, 0.25)
"""The shares of a step that are tried until one lowers the cost. A trial costs far less than a pass
of the tree, so more of them save passes, but accept poorer steps."""
DAMPING_FACTOR = 10.0
"""The factor by which the damping rises after a step that had to be cut, and falls after a whole
one. A larger one finds the right damping in fewer steps, and less exactly."""


class Optimised(NamedTuple):
    """The best `variables` that were found, those `before` the last step, and the `costs` so far."""

    variables: Variables
    before: Variables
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
        steps: The most passes of the tree.
        tolerance: It stops after a step that gains fewer nats than this.
        reach: For each block on which the problem is not linear: the change of a variable, in its
            own unit, over which a linearisation holds. Only these blocks are damped.
    """
    costs, before, damping = [problem.cost(variables)], variables, 0.0
    for _ in range(steps):
        weights = {name: damping / size**2 for name, size in (reach or {}).items() if damping}
        step = problem.step(variables, damping=weights)
        before = variables
        for share in SHARES:
            trial = step.taken(before, share)
            if (cost := problem.cost(trial)) < costs[-1]:
                variables = trial
                costs.append(cost)
                break
        if variables is before and not reach:
            break
        if variables is not before and costs[-2] - costs[-1] < tolerance:
            break
        is_whole = variables is not before and share == SHARES[0]
        damping = damping / DAMPING_FACTOR if is_whole else max(damping * DAMPING_FACTOR, 0.1)
    return Optimised(variables, before, costs)
