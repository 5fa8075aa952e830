"""How the vehicle moves: linear dynamics, and the slow errors of its dead reckoning."""

from dataclasses import dataclass, fields
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.validation import (
    Array,
    Mask,
    ReadOnlyArrays,
    as_array,
    as_covariance,
    as_number,
)
from online_wiener.model.noise import NoiseFamily

ODOMETRY_ERRORS = CURRENT_X, CURRENT_Y, SCALE_ERROR, HEADING_ERROR = range(4)
"""Where each error stands in the vector (c_x, c_y, a, b) of `OdometryErrors`."""
CURRENT_XY = slice(CURRENT_X, CURRENT_Y + 1)


@dataclass(frozen=True, eq=False, init=False)
class LinearDynamics(ReadOnlyArrays):
    """The known, linear motion of the state: the first line of the paper's equation (1).

        x_{t+1} = A_t x_t + B_t u_t + w_{t+1},    E w_{t+1} = 0,    Cov(w_{t+1}) = Q_t.

    The process noise w is independent from step to step, and is what makes the position drift. Each
    of A, B and Q is either one matrix for all steps, or a stack with time as its first axis. Time
    starts at 0 in every trajectory. The arguments are kept as read-only attributes.

    Args:
        A: (n_x, n_x) or (T, n_x, n_x), the state transition matrix.
        B: (n_x, n_u) or (T, n_x, n_u), in units of the state per unit of the input. Where the input
            is a velocity, B is the time step times the identity.
        Q: (n_x, n_x) or (T, n_x, n_x), in the state's units squared. It may be singular.
        noise: The distribution of w and of the initial state's error: "gaussian", "uniform" or
            "laplace". The noise is Q^½ times a vector of independent entries of that family.

    Raises:
        InputError: If a shape is wrong, a number is not finite, Q is not a covariance, or `noise`
            is unknown.

    Example:
        A vehicle in the plane that measures its velocity ten times a second:

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> dynamics = ow.LinearDynamics(A=np.eye(2), B=0.1 * np.eye(2), Q=1e-3 * np.eye(2))
        >>> A, B, Q = dynamics.at(0)
        >>> (A @ [3.0, 4.0] + B @ [10.0, 0.0]).tolist()
        [4.0, 4.0]
        >>> dynamics.is_integrator
        True
    """

    A: Array
    B: Array
    Q: Array
    noise: NoiseFamily

    def __init__(
        self, A: ArrayLike, B: ArrayLike, Q: ArrayLike, noise: NoiseFamily = "gaussian"
    ) -> None:
        transition = as_array(A, "A", (None, None), (None, None, None))
        n = transition.shape[-1]
        if transition.shape[-2] != n or transition.size == 0:
            raise InputError(f"A must be square and not empty, not of shape {transition.shape}.")
        if noise not in get_args(NoiseFamily):
            raise InputError(f"noise must be one of {get_args(NoiseFamily)}, not {noise!r}.")
        object.__setattr__(self, "A", transition)
        object.__setattr__(self, "B", as_array(B, "B", (n, None), (None, n, None)))
        object.__setattr__(self, "Q", as_covariance(Q, "Q", n, stack=True))
        object.__setattr__(self, "noise", noise)

    @property
    def state_size(self) -> int:
        """n_x, the number of entries in the state."""
        return int(self.A.shape[-1])

    @property
    def input_size(self) -> int:
        """n_u, the number of entries in an input."""
        return int(self.B.shape[-1])

    @property
    def is_integrator(self) -> bool:
        """Whether A = I at every step, so that the state is the sum of its moves and noise."""
        return bool((np.eye(self.state_size) == self.A).all())

    @property
    def steps(self) -> int | None:
        """The length of the shortest stack, or None if no matrix varies with time."""
        return min((len(m) for m in (self.A, self.B, self.Q) if m.ndim == 3), default=None)

    def at(self, t: int) -> tuple[Array, Array, Array]:
        """Return the matrices of one step.

        Args:
            t: The time from which the step leads to t + 1, counted from 0.

        Returns:
            A_t (n_x, n_x), B_t (n_x, n_u) and Q_t (n_x, n_x), all read-only.

        Raises:
            InputError: If a stack ends before this step.
        """
        self._require_steps(t + 1)
        A, B, Q = (m[t] if m.ndim == 3 else m for m in (self.A, self.B, self.Q))
        return A, B, Q

    def stacked(self, steps: int) -> tuple[Array, Array, Array]:
        """Return the matrices of the first steps, repeating any that is constant.

        Args:
            steps: T, the number of steps.

        Returns:
            A (T, n_x, n_x), B (T, n_x, n_u) and Q (T, n_x, n_x), all read-only.

        Raises:
            InputError: If a stack covers fewer steps.
        """
        self._require_steps(steps)
        A, B, Q = (
            m[:steps] if m.ndim == 3 else np.broadcast_to(m, (steps, *m.shape))
            for m in (self.A, self.B, self.Q)
        )
        return A, B, Q

    def _require_steps(self, steps: int) -> None:
        covered = self.steps
        if covered is not None and steps > covered:
            raise InputError(
                f"The stacks in dynamics cover {covered} steps, but {steps} are needed. "
                "Give longer stacks, or start a new trajectory."
            )


@dataclass(frozen=True)
class OdometryErrors:
    """Systematic errors of dead reckoning in the plane, to be estimated along with the map.

    They extend the paper's dynamics, whose only error is white noise. When the vehicle measures a
    move d over a time τ, its true move is

        (1 + a) R(b) d + τ c,

    where c is a current, a is a relative error of scale, and R(b) is a rotation by the heading
    error b. Each is a first-order Gauss-Markov process with zero mean, and is drawn afresh in each
    trajectory. An error whose standard deviation is 0 is left out of the state. `TrackingEstimator`
    and `smooth` linearise R(b) d in b.

    Args:
        current: The standard deviation of each of the two entries of c, in m/s.
        scale: The standard deviation of a. A speed that is good to 2% has 0.02.
        heading: The standard deviation of b, in radians.
        time: The correlation time of the three errors, in seconds.
        heading_drift: A gyro's angle random walk, in rad/√s. If it is not 0, b starts with the
            standard deviation `heading` and is then a random walk, which can reach any size.

    Raises:
        InputError: If an argument is negative or not finite, or `time` is 0.

    Example:
        A move of 10 m east in 5 s, with a scale error of 2% and a current of 0.1 m/s to the north:

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> odometry = ow.OdometryErrors(current=0.1, scale=0.02)
        >>> odometry.active.tolist()
        [True, True, True, False]
        >>> errors = np.array([[0.0, 0.1, 0.02, 0.0]])
        >>> moves, slopes = odometry.true_moves(np.array([[10.0, 0.0]]), np.array([5.0]), errors)
        >>> moves.round(6).tolist()
        [[10.2, 0.5]]
    """

    current: float = 0.0
    scale: float = 0.0
    heading: float = 0.0
    time: float = 3600.0
    heading_drift: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = as_number(getattr(self, name), name, least=0.0, strict=name == "time")
            object.__setattr__(self, name, value)

    @property
    def variances(self) -> Array:
        """The variances (4,) of (c_x, c_y, a, b) at the start of a trajectory."""
        return np.square([self.current, self.current, self.scale, self.heading])

    @property
    def active(self) -> Mask:
        """A mask (4,) of those among (c_x, c_y, a, b) that can differ from zero."""
        heading = self.heading or self.heading_drift
        return np.array([self.current, self.current, self.scale, heading]) > 0.0

    @property
    def heading_walk(self) -> float:
        """The rate in rad²/s at which the variance of b grows, or 0 with no `heading_drift`.

        It is `heading_drift`² plus 2 `heading`² / `time`, the rate of the Gauss-Markov process.
        """
        return self.heading_drift and self.heading_drift**2 + 2.0 * self.heading**2 / self.time

    def transition(self, durations: Array) -> tuple[Array, Array]:
        """Return how the errors (c_x, c_y, a, b) evolve over steps: e' = kept × e + noise.

        Args:
            durations: (n,), the length of each step in seconds.

        Returns:
            The factor `kept` and the variance of the noise, each as (n, 4).
        """
        elapsed = np.repeat(durations[:, None] / self.time, 4, axis=1)
        kept, added = np.exp(-elapsed), -np.expm1(-2.0 * elapsed) * self.variances
        if self.heading_drift:
            kept[:, HEADING_ERROR], added[:, HEADING_ERROR] = 1.0, self.heading_walk * durations
        return kept, added

    @staticmethod
    def true_moves(moves: Array, durations: Array, errors: Array) -> tuple[Array, Array]:
        """Apply given errors to measured moves.

        Args:
            moves: (n, 2), the measured moves d in metres.
            durations: (n,), their times τ in seconds.
            errors: (n, 4), the values of (c_x, c_y, a, b) during each move.

        Returns:
            The true moves (n, 2) in metres, and their Jacobians (n, 2, 4) by the errors.
        """
        turned = (moves[:, 0] + 1j * moves[:, 1]) * np.exp(1j * errors[:, HEADING_ERROR])
        scaled = (1.0 + errors[:, SCALE_ERROR]) * turned
        slopes = np.column_stack([durations, 1j * durations, turned, 1j * scaled])
        carried = durations[:, None] * errors[:, CURRENT_XY]
        true = np.column_stack([scaled.real, scaled.imag]) + carried
        return true, np.stack([slopes.real, slopes.imag], axis=1)
