"""The tracking filter's steps that are linear in its state: a move, and a Kalman update.

Each costs O(K), because it touches only the `mean` and the `head` rows of the covariance.
`State` describes the arrays.
"""

import math

from online_wiener.core.compiled import borrowing_kernel, kernel
from online_wiener.core.validation import Array
from online_wiener.filters.tracking.layout import POSITION, RELIEF, first_error
from online_wiener.model.dynamics import CURRENT_X, CURRENT_Y, HEADING_ERROR, SCALE_ERROR

RELIEF_VARIANCE, RELIEF_LENGTH, ERROR_TIME, HEADING_WALK, ERROR_VARIANCES = range(5)
"""Entries of `constants`. The last is the first of four, one for each odometry error."""

RELATIVE_ZERO = 1e-12
"""A direction of a fix is exact if its innovation has less than this share of the variance."""


@kernel
def _decay(head: Array, mean: Array, entry: int, exponent: float, variance: float) -> None:
    """Step a Gauss-Markov `entry`, whose correlation with its past becomes exp(−exponent)."""
    kept = math.exp(-exponent)
    mean[entry] *= kept
    for i in range(len(mean)):
        head[entry, i] *= kept
    for r in range(len(head)):
        head[r, entry] *= kept
    head[entry, entry] -= variance * math.expm1(-2.0 * exponent)


@kernel
def _decay_relief(head: Array, mean: Array, constants: Array, distance: float) -> None:
    if constants[RELIEF_VARIANCE] > 0.0:
        _decay(head, mean, RELIEF, distance / constants[RELIEF_LENGTH], constants[RELIEF_VARIANCE])


@kernel
def _decay_errors(head: Array, mean: Array, constants: Array, errors: int, duration: float) -> None:
    """Let the odometry errors, which begin at the entry `errors`, change over `duration`."""
    walk, exponent = constants[HEADING_WALK], duration / constants[ERROR_TIME]
    scale, heading = errors + SCALE_ERROR, errors + HEADING_ERROR
    for entry in range(errors, len(head)):
        if entry == heading and walk > 0.0:
            # An unknown turn b also shortens each move by b²/2, whose mean square is 3 Var(b)²/4.
            head[scale, scale] += 1.5 * min(head[heading, heading], 1.0) * walk * duration
            head[heading, heading] += walk * duration
        else:
            _decay(head, mean, entry, exponent, constants[ERROR_VARIANCES + entry - errors])


@kernel
def _linearise_errors(
    jacobian: Array, move: Array, errors: int, heading: float, duration: float
) -> None:
    """Write a `move` in the plane as `move` + `jacobian` · state, about the error `heading`."""
    turned = complex(move[0], move[1]) * complex(math.cos(heading), math.sin(heading))
    east, north = turned.real, turned.imag
    jacobian[0, errors + CURRENT_X] = jacobian[1, errors + CURRENT_Y] = duration
    jacobian[0, errors + SCALE_ERROR], jacobian[1, errors + SCALE_ERROR] = east, north
    jacobian[0, errors + HEADING_ERROR], jacobian[1, errors + HEADING_ERROR] = -north, east
    move[0], move[1] = east + heading * north, north - heading * east


@kernel
def _add_to_move(head: Array, mean: Array, jacobian: Array, scratch: Array) -> None:
    """Add `jacobian` (d, ·) times the head's entries to both x and δ."""
    R, size = head.shape
    d = len(jacobian)
    for j in range(d):
        scratch[j, : size + 1] = 0.0
        for r in range(R):
            weight = jacobian[j, r]
            if weight != 0.0:
                scratch[j, size] += weight * mean[r]
                for i in range(size):
                    scratch[j, i] += weight * head[r, i]
    for j in range(2 * d):
        source = j % d
        mean[POSITION + j] += scratch[source, size]
        for i in range(size):
            head[POSITION + j, i] += scratch[source, i]
    for q in range(R):
        for j in range(d):
            scratch[j, 0] = 0.0
            for r in range(R):
                scratch[j, 0] += jacobian[j, r] * head[q, r]
        for j in range(2 * d):
            head[q, POSITION + j] += scratch[j % d, 0]
    for q in range(R):
        for r in range(q):
            head[r, q] = head[q, r]


@borrowing_kernel
def step(
    head: Array,
    mean: Array,
    constants: Array,
    scratch: Array,
    A: Array,
    B: Array,
    u: Array,
    Q: Array,
    duration: float,
) -> None:
    """Predict x' = A x + duration B u + w. The map stays in the old frame, δ behind.

    `scratch` has 2d + 1 rows, each one entry longer than the state.
    """
    d = len(A)
    errors, jacobian, move = first_error(d), scratch[d : 2 * d], scratch[2 * d]
    has_errors = errors < len(head)
    depends_on_state, squared_distance = has_errors, 0.0
    for j in range(d):
        move[j] = 0.0
        for k in range(len(u)):
            move[j] += duration * B[j, k] * u[k]
        moved = move[j]
        for r in range(len(head)):
            jacobian[j, r] = 0.0
        for k in range(d):
            jacobian[j, POSITION + k] = entry = A[j, k] - (j == k)
            moved += entry * mean[POSITION + k]
            depends_on_state |= entry != 0.0
        squared_distance += moved * moved
    if has_errors:
        # A heading that walks may grow large, so it is linearised where it stands, and not at 0.
        heading = mean[errors + HEADING_ERROR] if constants[HEADING_WALK] > 0.0 else 0.0
        _linearise_errors(jacobian, move, errors, heading, duration)
    if depends_on_state:
        _add_to_move(head, mean, jacobian, scratch)
    for j in range(2 * d):  # x and then δ
        mean[POSITION + j] += move[j % d]
        for k in range(2 * d):
            head[POSITION + j, POSITION + k] += duration * Q[j % d, k % d]
    _decay_relief(head, mean, constants, math.sqrt(squared_distance))
    _decay_errors(head, mean, constants, errors, duration)


@kernel
def step_to(head: Array, mean: Array, constants: Array, target: Array) -> None:
    """Move the position's mean to `target` (d,), by a step that has no error."""
    d, squared_distance = len(target), 0.0
    for j in range(d):
        move = target[j] - mean[POSITION + j]
        mean[POSITION + j] = target[j]
        mean[POSITION + d + j] += move
        squared_distance += move * move
    _decay_relief(head, mean, constants, math.sqrt(squared_distance))


@borrowing_kernel
def correct(
    head: Array, mean: Array, gains: Array, row: int, innovation: float, variance: float
) -> None:
    """Apply the Kalman update of a scalar whose covariance with the state is `gains[row]`.

    That row is left divided by the innovation's standard deviation, so that its outer product is
    what the map's covariance has yet to lose.
    """
    scale = 1.0 / math.sqrt(variance)
    for i in range(len(mean)):
        gains[row, i] *= scale
        mean[i] += gains[row, i] * (innovation * scale)
    for r in range(len(head)):
        weight = gains[row, r]
        for i in range(len(mean)):
            head[r, i] -= weight * gains[row, i]


@kernel
def whiten_fix(head: Array, mean: Array, position: Array, cov: Array, system: Array) -> float:
    """Split a fix into independent scalars, and return its squared Mahalanobis distance.

    Gaussian elimination on `system` (d, d + 1) = [Cov(innovation) | innovation] leaves their
    variances on the diagonal, the multipliers below it, and their innovations in column d.
    The distance is infinite if an exact fix contradicts an exact position.
    """
    d = len(position)
    for j in range(d):
        for k in range(d):
            system[j, k] = head[POSITION + j, POSITION + k] + cov[j, k]
        system[j, d] = position[j] - mean[POSITION + j]
    distance = 0.0
    for j in range(d):
        if system[j, j] <= RELATIVE_ZERO * abs(head[POSITION + j, POSITION + j] + cov[j, j]):
            system[j, j] = 0.0
            rounding = math.sqrt(RELATIVE_ZERO) * (1.0 + abs(position[j]))
            distance += math.inf if abs(system[j, d]) > rounding else 0.0
        else:
            distance += system[j, d] ** 2 / system[j, j]
        for i in range(j + 1, d):
            system[i, j] = system[i, j] / system[j, j] if system[j, j] > 0.0 else 0.0
            for k in range(j + 1, d + 1):
                system[i, k] -= system[i, j] * system[j, k]
    return distance


@kernel
def correct_by_fix(head: Array, mean: Array, gains: Array, first: int, system: Array) -> None:
    """After `whiten_fix`, `correct` by each of its d scalars, in `gains` from the row `first`."""
    d, size = len(system), len(mean)
    for j in range(d):
        for i in range(size):
            gains[first + j, i] = head[POSITION + j, i]
        for k in range(j):
            for i in range(size):
                gains[first + j, i] -= system[j, k] * gains[first + k, i]
    for j in range(d):
        variance = system[j, j] if system[j, j] > 0.0 else math.inf
        correct(head, mean, gains, first + j, system[j, d], variance)
