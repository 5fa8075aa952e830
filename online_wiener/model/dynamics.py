"""How the vehicle moves."""

from dataclasses import dataclass, fields
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, Mask, as_array, as_covariance, as_number
from online_wiener.model.noise import NoiseFamily


@dataclass(frozen=True, eq=False, init=False)
class LinearDynamics:
    """x_{t+1} = A_t x_t + B_t u_t + w_{t+1}, with Cov(w_{t+1}) = Q_t.

    Each of A, B and Q is one matrix, or a stack with time as its first axis; time starts at 0 in
    every trajectory. `noise` is the family of w and of the initial state's error: "gaussian",
    "uniform" or "laplace".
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
        """n_x."""
        return int(self.A.shape[-1])

    @property
    def input_size(self) -> int:
        """n_u."""
        return int(self.B.shape[-1])

    @property
    def is_integrator(self) -> bool:
        """Whether A = I throughout, so that the state adds up its inputs and its noise."""
        return bool((np.eye(self.state_size) == self.A).all())

    @property
    def steps(self) -> int | None:
        """How many steps the stacks cover, or None where nothing varies with time."""
        return min((len(m) for m in (self.A, self.B, self.Q) if m.ndim == 3), default=None)

    def at(self, t: int) -> tuple[Array, Array, Array]:
        """Return A_t, B_t and Q_t."""
        self._require_steps(t + 1)
        A, B, Q = (m[t] if m.ndim == 3 else m for m in (self.A, self.B, self.Q))
        return A, B, Q

    def stacked(self, steps: int) -> tuple[Array, Array, Array]:
        """Return A, B and Q for the first `steps` steps, each as a read-only stack."""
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
    """Slow errors of dead reckoning in the plane, as standard deviations. Zero leaves one out.

    A measured move d over a time τ is really (1 + a) R(b) d + τ c, where R(b) turns by b radians.
    `current` is that of each entry of c, `scale` that of a, and `heading` that of b. Each is a
    Gauss-Markov process with the correlation `time`, drawn afresh in each trajectory. With a
    `heading_drift`, in rad/√s, b does not return to zero, but walks to any size.

    `TrackingEstimator` and `smooth` take b as small, so that R(b) d is linear in it.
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
        """The variances of (c_x, c_y, a, b) at the start of a trajectory."""
        return np.square([self.current, self.current, self.scale, self.heading])

    @property
    def active(self) -> Mask:
        """Which of (c_x, c_y, a, b) are not always zero."""
        heading = self.heading or self.heading_drift
        return np.array([self.current, self.current, self.scale, heading]) > 0.0

    @property
    def heading_walk(self) -> float:
        """The variance that a second adds to a heading that walks, or 0 if it does not."""
        return self.heading_drift and self.heading_drift**2 + 2.0 * self.heading**2 / self.time

    def transition(self, durations: Array) -> tuple[Array, Array]:
        """Return the share (n, 4) of each error that a step keeps, and the variance it adds."""
        elapsed = np.repeat(durations[:, None] / self.time, 4, axis=1)
        kept, added = np.exp(-elapsed), -np.expm1(-2.0 * elapsed) * self.variances
        if self.heading_drift:
            kept[:, 3], added[:, 3] = 1.0, self.heading_walk * durations
        return kept, added

    @staticmethod
    def true_moves(moves: Array, durations: Array, errors: Array) -> tuple[Array, Array]:
        """Return what measured `moves` (n, 2) are under `errors` (n, 4), and slopes (n, 2, 4)."""
        turned = (moves[:, 0] + 1j * moves[:, 1]) * np.exp(1j * errors[:, 3])
        scaled = (1.0 + errors[:, 2]) * turned
        slopes = np.column_stack([durations, 1j * durations, turned, 1j * scaled])
        true = np.column_stack([scaled.real, scaled.imag]) + durations[:, None] * errors[:, :2]
        return true, np.stack([slopes.real, slopes.imag], axis=1)
