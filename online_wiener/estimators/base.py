"""What the recursive estimators share: their interface, and the checks on what enters it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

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
from online_wiener.estimators.outlook import Outlook, Steps
from online_wiener.model.wiener import WienerModel, evaluate_field

_NO_DURATION = "duration needs A = I. Give stacks of A, B and Q instead."


class Estimator(ABC):
    """Learns θ one sample at a time. A call that raises leaves the estimator as it was.

    Reading an estimator never changes what it later computes, not even in the last bit.
    """

    def __init__(self, model: WienerModel, start: Moments) -> None:
        if not isinstance(model, WienerModel):
            raise InputError(f"model must be a WienerModel, not {type(model).__name__}.")
        dynamics, variance = model.dynamics, model.measurement_variance
        as_moments(start, "start", dynamics.state_size)
        self.model = model
        self.step = 0
        """t: the number of steps since the trajectory began."""
        self.innovation = (0.0, math.inf)
        """The last sample less its prediction, and the variance expected of that difference."""
        self._input_shape = (dynamics.input_size,)
        self._matrices = dynamics.at(0) if dynamics.steps is None else None
        self._variance = float(variance) if variance.ndim == 0 else None
        self._is_integrator = dynamics.is_integrator

    def predict(self, u: ArrayLike, *, duration: float = 1.0, Q: ArrayLike | None = None) -> None:
        """Take one step with the input `u`.

        Where A is the identity, a step may last any `duration`, which multiplies B and Q.
        `Q` stands in for the model's in this step.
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
        """Learn from the sample `y`, whose noise has the model's variance or else `variance`.

        Return whether the sample was used: False only where a gate rejected it.
        """
        sample = as_number(y, "y")
        if variance is not None:
            return self._update(sample, as_number(variance, "variance", least=0.0, strict=True))
        noise = self._variance or float(self.model.variances(self.step + 1)[-1])
        return self._update(sample, noise)

    def fix(self, position: Moments) -> bool:
        """Take a measurement of the state, and return whether it was used.

        The affine estimators start from `position` as in a new trajectory, except that time and
        the relief carry on. The tracking estimator weighs it against what it knows.
        """
        return self._fix(as_moments(position, "position", self.model.dynamics.state_size))

    def new_trajectory(self, start: Moments) -> None:
        """Keep the map, and go on from `start` at time 0, independently of all before."""
        self._new_trajectory(as_moments(start, "start", self.model.dynamics.state_size))
        self.step = 0

    @property
    @abstractmethod
    def posterior(self) -> Moments:
        """The moments of θ, given all samples so far."""

    @property
    @abstractmethod
    def position(self) -> Moments:
        """The moments of the state x_t."""

    @property
    def expected_error(self) -> float:
        """J = E‖θ − θ̂‖², the trace of the posterior covariance."""
        return float(np.trace(self.posterior.cov))

    def field(self, points: ArrayLike) -> tuple[Array, Array]:
        """Return the field's mean and standard deviation at `points` (..., n_x)."""
        return evaluate_field(self.model.basis, self.posterior, self.model.relief.std, points)

    def outlook(self, steps: int, *, duration: float = 1.0) -> Outlook:
        """Return what a planner needs to forecast `steps` more steps, each ending in a sample.

        Each lasts `duration`, as in `predict`. The outlook says how inputs will move the state's
        mean, and how the samples will bear on θ. It holds for any inputs, and later calls to the
        estimator do not change it.

        Raises InputError if the model's stacks end sooner, or this kind of estimator has none.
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
        """Return E x_t, for a caller that asks at every sample."""
        return self.position.mean.tolist()  # type: ignore[no-any-return]

    def require_room(self) -> None:  # noqa: B027
        """Raise, with nothing learned, if there is no room for one more sample."""

    def warm_up(self) -> None:  # noqa: B027
        """Compile any kernel that only a rare sample calls."""

    def snapshot(self) -> Archive:
        """Return copies of all that changes, from which `restore` resumes bit for bit."""
        return {"step": np.array(self.step), "innovation": np.array(self.innovation)}

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        """Take up a `snapshot` of an estimator that was built with the same arguments."""
        self.step = int(snapshot["step"])
        self.innovation = (float(snapshot["innovation"][0]), float(snapshot["innovation"][1]))

    def _as_input(self, u: ArrayLike) -> Array:
        # The usual case skips NumPy's checks, which cost more than a small filter's whole step.
        if (
            type(u) is np.ndarray
            and u.dtype == np.float64
            and u.shape == self._input_shape
            and math.hypot(*u.tolist()) <= LARGEST
        ):
            return u.copy()
        return as_array(u, "u", self._input_shape).copy()

    @abstractmethod
    def _predict(self, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
        """Step to x' = A x + duration B u + w, with Cov(w) = duration Q."""

    @abstractmethod
    def _update(self, y: float, variance: float) -> bool: ...

    @abstractmethod
    def _fix(self, position: Moments) -> bool: ...

    @abstractmethod
    def _new_trajectory(self, start: Moments) -> None: ...
