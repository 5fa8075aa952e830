"""The mean and covariance of the tracking filter's state, and the operations on them."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.files import Archive
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array
from online_wiener.filters.phasors import mirrored, phasor_sources
from online_wiener.filters.tracking import blocks, frame, linear
from online_wiener.filters.tracking.layout import LEVEL, RELIEF, Layout
from online_wiener.model.basis import FourierBasis
from online_wiener.model.dynamics import OdometryErrors
from online_wiener.model.wiener import Relief


class State:
    """A Gaussian over the vector that `Layout` describes.

    The covariance is held in two parts. `head` has the whole rows of the entries before the map,
    and is always up to date. The map's own part is packed in `blocks`, and lags: a Kalman update
    leaves its gain pending, and the next pass over the blocks subtracts the gain's outer product.
    So a sample costs one pass, and a move or a fix costs none.

    No attribute is a view of another, so a copy or a pickle is a state of its own.
    """

    def __init__(self, basis: FourierBasis, relief: Relief, odometry: OdometryErrors) -> None:
        N, d = basis.frequencies.shape
        self.layout = layout = Layout.of(N, d, bool(odometry.active.any()))
        self.mean = np.zeros(layout.size)
        self.head = np.zeros((layout.head.stop, layout.size))
        self._blocks = np.zeros((4, N * (N + 1) // 2))
        self._gains = np.zeros((1 + 2 * d, layout.size))  # room for a sample and two fixes
        self._pending = 0
        self._F, self._has_sines = np.array(basis.frequencies.T, order="C"), basis.sines
        source, weight = phasor_sources(basis)
        self._source, self._weight = (np.r_[each[::2], each[1::2]] for each in (source, weight))
        slow = (odometry.time, odometry.heading_walk, *odometry.variances)
        self._constants = np.array([relief.std**2, relief.length, *slow])
        self._work, self._scratch = frame.new_work(N, d), np.zeros((2 * d + 1, layout.size + 1))
        self._fix = np.zeros((d, d + 1))

    def set_map(self, theta: Moments) -> None:
        """Start afresh from the moments of θ, with every other entry exactly zero."""
        source, weight, phasors = self._source, self._weight, self.layout.phasors
        self.mean[:], self.head[:], self._pending = 0.0, 0.0, 0
        self._blocks = blocks.pack(theta.cov[np.ix_(source, source)] * np.outer(weight, weight))
        self.mean[LEVEL], self.mean[phasors] = theta.mean[0], weight * theta.mean[source]
        self.head[LEVEL, LEVEL] = theta.cov[0, 0]
        self.head[LEVEL, phasors] = weight * theta.cov[0, source]

    def set_position(self, start: Moments) -> None:
        """Put the vehicle at `start`, with a relief and odometry errors that are drawn afresh."""
        position, move, errors = self.layout.position, self.layout.move, self.layout.errors
        self.aim_at_origin()
        for entries in (RELIEF, position, errors):
            self.head[entries] = self.head[:, entries] = self.mean[entries] = 0.0
        for entries in (position, move):
            self.mean[entries] += start.mean
            self.head[entries, position] += start.cov
            self.head[entries, move] += start.cov
        self.head[RELIEF, RELIEF] = self._constants[linear.RELIEF_VARIANCE]
        np.fill_diagonal(self.head[errors, errors], self._constants[linear.ERROR_VARIANCES :])

    def step(self, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
        """Predict x' = A x + duration B u + w, with Cov(w) = duration Q."""
        linear.step(self.head, self.mean, self._constants, self._scratch, A, B, u, Q, duration)

    def step_to(self, target: Array) -> None:
        """Move the position's mean to `target` (d,), by a step that has no error."""
        linear.step_to(self.head, self.mean, self._constants, target)

    def predict_sample(self) -> tuple[float, float]:
        """Return the mean and the variance of the field at the vehicle, in O(K²)."""
        pending, self._pending = self._pending, 0
        predict = frame.carry if self._has_sines else frame.predict_cosines
        return predict(
            self._blocks, self.head, self.mean, self._gains, pending, self._F, self._work
        )

    def sample_covariance(self) -> Array:
        """After `predict_sample`, return the covariance of the state with that field."""
        return np.array(self._gains[0])

    def correct_by_sample(self, innovation: float, variance: float) -> None:
        """After `predict_sample`, apply the Kalman update of an `innovation` with `variance`."""
        linear.correct(self.head, self.mean, self._gains, 0, innovation, variance)
        self._pending = 1

    def predict_fix(self, position: Moments) -> float:
        """Return the squared Mahalanobis distance of a measured `position`."""
        return linear.whiten_fix(self.head, self.mean, position.mean, position.cov, self._fix)

    def correct_by_fix(self) -> None:
        """After `predict_fix`, apply the Kalman update of that fix."""
        d = len(self._fix)
        if self._pending + d > len(self._gains):
            self._apply_pending()
        linear.correct_by_fix(self.head, self.mean, self._gains, self._pending, self._fix)
        self._pending += d

    def inflate(self, direction: Array) -> None:
        """Add the outer product of `direction`, a vector like the state, to the covariance."""
        self.head += np.outer(direction[self.layout.head], direction)
        if direction[self.layout.phasors].any():
            blocks.add_outers(self._blocks, direction[None], self._F.shape[1], 1.0)

    def map_slopes(self) -> Array:
        """Return how the mean phasors change as the vehicle moves along each axis: (2N, d)."""
        s = self.mean[self.layout.real] + 1j * self.mean[self.layout.imaginary]
        slopes = 1j * self._F * s
        return np.hstack([slopes.real, slopes.imag]).T

    def marginal(self, entries: slice) -> Moments:
        """Return the moments of some `entries` of the head."""
        return trusted_moments(self.mean[entries].copy(), self.head[entries, entries].copy())

    def theta(self) -> Moments:
        """Return the moments of θ: the map, carried to the world's origin."""
        twin, used = copy.deepcopy(self), np.flatnonzero(self._weight)
        twin.aim_at_origin()
        mean, cov = twin.carried()
        entries = np.append(LEVEL, self.layout.phasors.start + used)
        scale = np.append(1.0, 1.0 / self._weight[used])
        cov = cov[np.ix_(entries, entries)] * np.outer(scale, scale)
        return trusted_moments(mean[entries] * scale, cov)

    def moments(self) -> Moments:
        """Return the moments of the whole state, with the map carried so that δ is zero.

        A map of cosines alone is not carried, since it stays in the world's frame.
        """
        return trusted_moments(*copy.deepcopy(self).carried())

    def to_arrays(self) -> Archive:
        """Return copies of all that changes. A checkpoint orders the state as pairs, then head."""
        layout = self.layout
        order, pairs = np.r_[layout.pairs, layout.head], layout.pairs - layout.phasors.start
        return {
            "core": blocks.unpack(self._blocks, self._F.shape[1])[np.ix_(pairs, pairs)],
            "tail": self.head[:, order],
            "mean": self.mean[order],
            "gains": self._gains[: self._pending, order],
        }

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take up `to_arrays`. Of its "core", only the lower triangle need be right."""
        layout, self._pending = self.layout, len(arrays["gains"])
        order, pairs = np.r_[layout.pairs, layout.head], layout.pairs - layout.phasors.start
        cov = np.empty((len(pairs), len(pairs)))
        cov[np.ix_(pairs, pairs)] = mirrored(arrays["core"])
        self._blocks = blocks.pack(cov)
        self.head[:, order], self.mean[order] = arrays["tail"], arrays["mean"]
        self._gains[: self._pending, order] = arrays["gains"]

    def aim_at_origin(self) -> None:
        """Replace δ by δ − x: the move from the frame of the map to the world's origin."""
        position, move = self.layout.position, self.layout.move
        self.mean[move] -= self.mean[position]
        self.head[move] -= self.head[position]
        self.head[:, move] -= self.head[:, position]

    def carried(self) -> tuple[Array, Array]:
        """Carry the map by δ, and return the mean and the whole covariance.

        It is for a copy, since carrying in two moves does not give the same as in one.
        """
        if self._has_sines:
            self.predict_sample()
        self._apply_pending()
        head, phasors = self.layout.head, self.layout.phasors
        cov = np.empty((self.layout.size, self.layout.size))
        cov[head], cov[phasors, head] = self.head, self.head[:, phasors].T
        cov[phasors, phasors] = blocks.unpack(self._blocks, self._F.shape[1])
        return self.mean, cov

    def _apply_pending(self) -> None:
        blocks.add_outers(self._blocks, self._gains[: self._pending], self._F.shape[1], -1.0)
        self._pending = 0
