"""What the recursive estimators share: their interface, and the checks on what enters it."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive
from online_wiener.core.moments import Moments, as_moments
from online_wiener.core.validation import (
    LARGEST,
    Array,
    as_array,
    as_count,
    as_covariance,
    as_number,
)
from online_wiener.filters.outlook import Outlook, Steps
from online_wiener.model.wiener import WienerModel, evaluate_field

_NO_DURATION = "duration needs A = I. Give stacks of A, B and Q instead."
_FLOAT = np.dtype(np.float64)


class Estimator(ABC):
    """Learns the map's coefficients θ (K,) one sample at a time.

    The model is x' = A x + B u + w, and y = φ(x)·θ + r + v, with the relief r and the sensor's
    noise v. Call `update` for a sample at the present state, and `predict` to step to the next.

    A call that raises leaves the estimator as it was. Reading an estimator never changes what it
    later computes, and a copy or a pickle of it goes on as it would, to the last bit.

    Attributes:
        model: The `WienerModel` that it was built with.
        step: t, the number of steps since the trajectory began.
        innovation: The last sample less its prediction, and the variance that was expected of that
            difference. Before any sample it is (0, ∞).
    """

    def __init__(self, model: WienerModel, start: Moments) -> None:
        if not isinstance(model, WienerModel):
            raise InputError(f"model must be a WienerModel, not {type(model).__name__}.")
        dynamics, variance = model.dynamics, model.measurement_variance
        as_moments(start, "start", dynamics.state_size)
        self.model = model
        self.step = 0
        self.innovation = (0.0, math.inf)
        self._input_shape = (dynamics.input_size,)
        # Copies, since numba takes much longer to find the type of a read-only array.
        self._matrices = [M.copy() for M in dynamics.at(0)] if dynamics.steps is None else None
        self._variance = float(variance) if variance.ndim == 0 else None
        self._is_integrator = dynamics.is_integrator

    def __copy__(self) -> Self:
        """Copy deeply: two estimators that shared their arrays would corrupt each other."""
        return copy.deepcopy(self)

    def predict(self, u: ArrayLike, *, duration: float = 1.0, Q: ArrayLike | None = None) -> None:
        """Take one step: x' = A x + `duration` B u + w, with Cov(w) = `duration` Q.

        Args:
            u: The input (n_u,). In a `survey_model` it is the measured velocity, in m/s.
            duration: The length of the step, in the unit of time of B and Q: seconds in a
                `survey_model`. Any other than 1 needs A = I.
            Q: The covariance (n_x, n_x) of the process noise in this step, if not the model's.

        Raises:
            InputError: If an argument is not finite or has the wrong shape, or the model's stacks
                over time have ended.
        """
        A, B, noise = self._matrices or self.model.dynamics.at(self.step)
        if Q is not None:
            noise = as_covariance(Q, "Q", len(A))
        if type(duration) is not float or duration != 1.0:
            duration = as_number(duration, "duration", least=0.0)
            if duration != 1.0 and not self._is_integrator:
                raise InputError(_NO_DURATION)
        self._predict(A, B, self._as_input(u), noise, duration)
        self.step += 1

    def update(self, y: float, *, variance: float | None = None) -> bool:
        """Learn from a sample of the field at the present state.

        Args:
            y: The sample, in the field's units.
            variance: That of its noise, in those units squared. None means the model's.

        Returns:
            Whether the sample was used. It is False only where a gate rejected it as an outlier.

        Raises:
            InputError: If `y` is not finite, or `variance` is not positive.
        """
        sample = as_number(y, "y")
        if variance is not None:
            return self._update(sample, as_number(variance, "variance", least=0.0, strict=True))
        noise = self._variance or float(self.model.variances(self.step + 1)[-1])
        return self._update(sample, noise)

    def fix(self, position: Moments) -> bool:
        """Take a measurement of the state, such as a GPS position.

        The tracking estimator applies a Kalman update. The affine estimators go on from `position`
        as in a new trajectory, except that time and the relief carry on.

        Args:
            position: The measurement (n_x,), and the covariance (n_x, n_x) of its error.

        Returns:
            Whether it was used. It is False only where a gate rejected it as an outlier.

        Raises:
            InputError: If `position` is not the `Moments` of a state.
        """
        return self._fix(as_moments(position, "position", self.model.dynamics.state_size))

    def new_trajectory(self, start: Moments) -> None:
        """Keep the map, and begin another trajectory at time 0.

        Args:
            start: The moments of its first state (n_x,), whose error is independent of all before.

        Raises:
            InputError: If `start` is not the `Moments` of a state.
        """
        self._new_trajectory(as_moments(start, "start", self.model.dynamics.state_size))
        self.step = 0

    @property
    @abstractmethod
    def posterior(self) -> Moments:
        """The mean (K,) and covariance (K, K) of θ, given all samples so far."""

    @property
    @abstractmethod
    def position(self) -> Moments:
        """The mean (n_x,) and covariance (n_x, n_x) of the state x_t."""

    @property
    def expected_error(self) -> float:
        """J = E‖θ − θ̂‖², the trace of the posterior covariance."""
        return float(np.trace(self.posterior.cov))

    def field(self, points: ArrayLike) -> tuple[Array, Array]:
        """Evaluate the map: φ(p)·θ̂, and √(φᵀ Σ φ + the relief's variance).

        Args:
            points: Where to, with the shape (..., n_x).

        Returns:
            The field's mean and its standard deviation, each with the shape (...), in its own
            units.

        Raises:
            InputError: If `points` has another shape, or is not finite.
        """
        return evaluate_field(self.model.basis, self.posterior, self.model.relief.std, points)

    def outlook(self, steps: int, *, duration: float = 1.0) -> Outlook:
        """Return what a planner needs to forecast more steps, each of which ends in a sample.

        The outlook says how inputs will move the state's mean, and how the samples will bear on θ.
        It holds for any inputs, and later calls to the estimator do not change it.

        Args:
            steps: How many, at least 1.
            duration: The length of each, as in `predict`.

        Raises:
            InputError: If the model's stacks end sooner, or this kind of estimator has no outlook.
        """
        count, duration = as_count(steps, "steps", 1), as_number(duration, "duration", least=0.0)
        if duration != 1.0 and not self._is_integrator:
            raise InputError(_NO_DURATION)
        now = self.step
        A, B, Q = (stack[now:] for stack in self.model.dynamics.stacked(now + count))
        variances = self.model.variances(now + 1 + count)[now + 1 :]
        ahead = Steps(A, duration * B, np.zeros(A.shape[:2]), duration * Q, variances)
        return self._outlook(ahead, duration)

    def _outlook(self, steps: Steps, duration: float) -> Outlook:
        """Return the outlook over `steps`, which are the model's own."""
        raise InputError(
            f"{type(self).__name__} offers no outlook to plan from. "
            "Use SchurEstimator, StreamingEstimator or TrackingEstimator."
        )

    def mean_position(self) -> list[float]:
        """Return the mean of `position` as a list, which may be far cheaper to get."""
        return self.position.mean.tolist()  # type: ignore[no-any-return]

    def require_room(self) -> None:  # noqa: B027
        """Raise InputError, with nothing learned, if there is no room for one more sample."""

    def warm_up(self) -> None:  # noqa: B027
        """Compile any kernel that only a rare sample calls, so that no live sample waits for it."""

    def snapshot(self) -> Archive:
        """Return copies of all the arrays that change, from which `restore` resumes bit for bit.

        This is the estimator's part of a `Mapper`'s checkpoint. Unlike a pickle, it opens in later
        releases.
        """
        return {"step": np.array(self.step), "innovation": np.array(self.innovation)}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Take up the `snapshot` of an estimator that was built with the same arguments."""
        self.step = int(snapshot["step"])
        self.innovation = (float(snapshot["innovation"][0]), float(snapshot["innovation"][1]))

    def _as_input(self, u: ArrayLike) -> Array:
        # The usual case skips NumPy's checks, which cost more than a small filter's whole step.
        if (
            type(u) is np.ndarray
            and u.dtype == _FLOAT
            and u.shape == self._input_shape
            and math.hypot(*u.tolist()) <= LARGEST
        ):
            return u.copy()
        return as_array(u, "u", self._input_shape).copy()

    @abstractmethod
    def _predict(self, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
        """Step to x' = A x + duration B u + w, with Cov(w) = duration Q."""

    @abstractmethod
    def _update(self, y: float, variance: float) -> bool:
        """Learn from a checked sample, set `innovation`, and return whether it was used."""

    @abstractmethod
    def _fix(self, position: Moments) -> bool:
        """Take a checked measurement of the state, and return whether it was used."""

    @abstractmethod
    def _new_trajectory(self, start: Moments) -> None:
        """Keep the map, and put the state at a checked `start`."""
