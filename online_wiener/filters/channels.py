"""Several fields, such as depth and temperature, sampled along one track."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, as_number
from online_wiener.filters.base import Estimator


class MultiChannelEstimator:
    """Estimates C fields from one vehicle, with an independent estimator for each (Remark 2.1).

        y_t[i] = φ_i(x_t)·θ_i + v_t[i]    for each channel i.

    The channels receive the same inputs and fixes, and share nothing else: a sample of one does not
    correct the position in another. A call that raises InputError leaves every channel as it was. A
    copy or a pickle has channels of its own, and continues bit for bit.

    Args:
        channels: A list of `SchurEstimator`, `StreamingEstimator` or `TrackingEstimator` objects.
            Each has its own basis, prior and measurement noise. They are driven in place, and are
            kept as the tuple `channels`.

    Raises:
        InputError: If the list is empty or holds one estimator twice, or the estimators differ in
            their A, B, Q or step.

    Example:
        >>> import online_wiener as ow
        >>> dynamics = ow.LinearDynamics([[1.0]], [[1.0]], [[1e-4]])
        >>> prior = ow.Moments([0, 0], [[100, 0], [0, 1]])
        >>> model = ow.WienerModel(dynamics, ow.FourierBasis([[1.0]]), prior, 0.01)
        >>> start = ow.Moments([0], [[0]])
        >>> both = ow.MultiChannelEstimator([ow.StreamingEstimator(model, start) for _ in range(2)])
        >>> both.update([12.0, None])  # a depth, but no temperature
        [True, False]
        >>> for _ in range(20):
        ...     both.predict([0.5])
        ...     used = both.update([12.0, 4.0])
        >>> mean, std = both.field([[3.0]])
        >>> mean.round(1).tolist()
        [[12.0, 4.0]]
    """

    def __init__(self, channels: Sequence[Estimator]) -> None:
        self.channels = tuple(channels) if isinstance(channels, list | tuple) else ()
        if not self.channels or not all(isinstance(c, Estimator) for c in self.channels):
            raise InputError("channels must be a list of estimators, one for each output.")
        if len(set(map(id, self.channels))) < len(self.channels):
            raise InputError("channels holds one estimator twice. Build one for each output.")
        first, *others = (channel.model.dynamics for channel in self.channels)
        for other in others:
            if not all(np.array_equal(getattr(first, m), getattr(other, m)) for m in "ABQ"):
                raise InputError("channels must have the same dynamics: they share one vehicle.")
        if len({channel.step for channel in self.channels}) > 1:
            raise InputError("channels must all be at the same step.")

    def __copy__(self) -> Self:
        """Return an independent copy: one that shared the channels would corrupt the original."""
        return copy.deepcopy(self)

    def predict(self, u: ArrayLike, *, duration: float = 1.0, Q: ArrayLike | None = None) -> None:
        """Move every channel by one step.

        Args:
            u: (n_u,), the input.
            duration: The step's length, in steps of the model. It multiplies B and Q, and must be 1
                unless A is the identity.
            Q: (n_x, n_x), a process noise covariance that replaces the model's in this step.

        Raises:
            InputError: If an argument is invalid, or the model's stacks have ended.
        """
        for channel in self.channels:  # the dynamics are equal, so only the first can raise
            channel.predict(u, duration=duration, Q=Q)

    def update(self, y: Sequence[float | None] | Array) -> list[bool]:
        """Learn from one sample of each channel, taken at the present state.

        Args:
            y: C samples, each in its field's unit. None means that a channel has no sample.

        Returns:
            For each channel, whether it used a sample: False for None, or if a gate rejected it.

        Raises:
            InputError: If `y` has another length or is not finite, or a channel has reached the end
                of its measurement variances or its `max_samples`.
        """
        if not hasattr(y, "__len__") or np.array(y, object).shape != (len(self.channels),):
            raise InputError(f"y must have one entry for each of {len(self.channels)} channels.")
        samples = [None if v is None else as_number(v, f"y[{i}]") for i, v in enumerate(y)]
        for channel, sample in zip(self.channels, samples, strict=True):
            if sample is not None:
                channel.model.variances(channel.step + 1)
                channel.require_room()
        return [v is not None and c.update(v) for c, v in zip(self.channels, samples, strict=True)]

    def fix(self, position: Moments) -> list[bool]:
        """Give every channel a measurement of the state.

        Args:
            position: The measured state (n_x,) and the covariance of its error.

        Returns:
            For each channel, whether it used the fix.

        Raises:
            InputError: If `position` is not the `Moments` of a state.
        """
        return [channel.fix(position) for channel in self.channels]

    def new_trajectory(self, start: Moments) -> None:
        """Keep the maps, and begin an independent trajectory at time 0.

        Args:
            start: The mean (n_x,) and covariance of the new initial state.

        Raises:
            InputError: If `start` is not the `Moments` of a state.
        """
        for channel in self.channels:
            channel.new_trajectory(start)

    @property
    def posteriors(self) -> list[Moments]:
        """The mean and covariance of each channel's θ, given its samples so far."""
        return [channel.posterior for channel in self.channels]

    @property
    def expected_error(self) -> float:
        """The sum over the channels of J = E‖θ − θ̂‖², each in its own field's unit squared."""
        return sum(channel.expected_error for channel in self.channels)

    def field(self, points: ArrayLike) -> tuple[Array, Array]:
        """Evaluate every channel's map.

        Args:
            points: (..., n_x), in the state's units.

        Returns:
            The means and the standard deviations, each as (..., C), in the fields' units.

        Raises:
            InputError: If `points` has another shape, or is not finite.
        """
        means, stds = zip(*(channel.field(points) for channel in self.channels), strict=True)
        return np.stack(means, axis=-1), np.stack(stds, axis=-1)
