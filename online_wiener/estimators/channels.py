"""Several fields, sampled along one track."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, as_number
from online_wiener.estimators.base import Estimator


class MultiChannelEstimator:
    """Output channels that share their inputs, each learned on its own (Remark 2.1).

    `channels` has an estimator for each, with its own basis, prior and sensor noise, and all with
    the same dynamics. A call that raises leaves every channel as it was.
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

    def predict(self, u: ArrayLike, *, duration: float = 1.0, Q: ArrayLike | None = None) -> None:
        """Take one step with the input `u`, as `Estimator.predict` does."""
        for channel in self.channels:  # what one refuses, the first refuses
            channel.predict(u, duration=duration, Q=Q)

    def update(self, y: Sequence[float | None] | Array) -> list[bool]:
        """Learn from a sample of each channel, where None is none. Return which were used."""
        if not hasattr(y, "__len__") or np.array(y, object).shape != (len(self.channels),):
            raise InputError(f"y must have one entry for each of {len(self.channels)} channels.")
        samples = [None if v is None else as_number(v, f"y[{i}]") for i, v in enumerate(y)]
        for channel, sample in zip(self.channels, samples, strict=True):
            if sample is not None:
                channel.model.variances(channel.step + 1)
                channel.require_room()
        return [v is not None and c.update(v) for c, v in zip(self.channels, samples, strict=True)]

    def fix(self, position: Moments) -> list[bool]:
        """Give every channel a measurement of the state, and return which used it."""
        return [channel.fix(position) for channel in self.channels]

    def new_trajectory(self, start: Moments) -> None:
        """Keep the maps, and go on from `start` at time 0."""
        for channel in self.channels:
            channel.new_trajectory(start)

    @property
    def posteriors(self) -> list[Moments]:
        """The moments of each channel's θ."""
        return [channel.posterior for channel in self.channels]

    @property
    def expected_error(self) -> float:
        """The sum of the channels' J."""
        return sum(channel.expected_error for channel in self.channels)

    def field(self, points: ArrayLike) -> tuple[Array, Array]:
        """Return the fields' means and standard deviations at `points`, with channels last."""
        means, stds = zip(*(channel.field(points) for channel in self.channels), strict=True)
        return np.stack(means, axis=-1), np.stack(stds, axis=-1)
