"""The map and the position, learned together."""

import math
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array, as_number, require_memory
from online_wiener.estimators.base import Estimator
from online_wiener.estimators.outlook import Outlook, Steps
from online_wiener.estimators.phasors import mirrored, phasor_sources
from online_wiener.estimators.tracking import tracking_frame, tracking_state
from online_wiener.estimators.tracking.anchor import Anchor
from online_wiener.estimators.tracking.gate import PATIENCE, Gate, SampleGate, Verdict
from online_wiener.estimators.tracking.outlook import as_published, carried_outlook, with_odometry
from online_wiener.estimators.tracking.tracking_state import LEVEL, POSITION, RELIEF
from online_wiener.model.dynamics import LinearDynamics, OdometryErrors
from online_wiener.model.wiener import WienerModel

NO_ODOMETRY_ERRORS = OdometryErrors()
BUMP = 0.45
"""Of the highest frequency: the width of a bump's spectrum. A wider one would ripple far away."""


class TrackingEstimator(Estimator):
    """Learns the map and corrects the position from it, in O(K²) a sample, for any A_t.

    It applies Remark 3.4 at every sample: the best affine update, with the moments of map and
    position taken from the posterior as if that were Gaussian. So it keeps learning where the
    affine estimators stall, but `expected_error` depends on the data, and may rise.

    The map is held in the vehicle's frame, where a sample is linear in it, and where the filter
    cannot wrongly learn a shift of both together. A basis of cosines alone stays in the world's
    frame, since its symmetry pins the origin.

    `odometry` adds states for a current and for errors of scale and heading. With a `gate`, a
    sample or fix that lies more standard deviations off is rejected, until so many are rejected in
    a row that the filter doubts itself instead: its position, or its map near the vehicle.
    """

    def __init__(
        self,
        model: WienerModel,
        start: Moments,
        *,
        odometry: OdometryErrors = NO_ODOMETRY_ERRORS,
        gate: float = 0.0,
    ) -> None:
        super().__init__(model, start)
        self._basis = model.fourier_basis("TrackingEstimator")
        N, d = self._basis.frequencies.shape
        check_odometry(odometry, model.dynamics)
        limit = as_number(gate, "gate", least=0.0)
        require_memory(20.0 * N**2, f"A basis of size {self._basis.size:,}", "Use a smaller one.")
        self.odometry = odometry
        self._sample_gate, self._fix_gate = SampleGate(limit), Gate(limit)
        self._position = slice(POSITION, POSITION + d)
        self._move = slice(POSITION + d, POSITION + 2 * d)
        self._errors = slice(POSITION + 2 * d, None)
        slow = (odometry.time, odometry.heading_walk, *odometry.variances)
        self._constants = np.array([model.relief.std**2, model.relief.length, *slow])
        R = POSITION + 2 * d + (tracking_state.ODOMETRY_STATES if odometry.active.any() else 0)
        self._allocate(N, d, R)
        self._take_prior(model.prior)
        prior = model.prior.cov
        is_learned = np.count_nonzero(prior) > np.count_nonzero(prior.diagonal())
        self._anchor = Anchor(model.prior) if is_learned and self._basis.sines else None
        self._has_sampled = False
        """Whether this trajectory has had a sample."""
        self._new_trajectory(start)

    @property
    def posterior(self) -> Moments:
        """The moments of θ, in the world's frame.

        It costs about ten samples, or O(K³) once there is an earlier map to hold on to.
        """
        if self._basis.sines and not self._has_sampled:
            return self._anchor.moments if self._anchor else self.model.prior
        carried = self._carried_to_origin()
        return self._anchor.hold(carried) if self._anchor else carried

    def _carried_to_origin(self) -> Moments:
        core, tail, mean = self._core.copy(), self._tail.copy(), self._mean.copy()
        M = len(core)
        # The map was last carried to x − δ, so a move by δ − x takes it to the origin.
        _subtract(tail, mean, self._move, self._position)
        self._carry_copy(core, tail, mean)
        source, weight = phasor_sources(self._basis)
        used = np.flatnonzero(weight)
        order = used[np.argsort(source[used])]
        scale = 1.0 / weight[order]
        cov = np.empty((len(order) + 1,) * 2)
        cov[1:, 1:] = mirrored(core)[np.ix_(order, order)] * np.outer(scale, scale)
        cov[0, 0] = tail[LEVEL, M + LEVEL]
        cov[0, 1:] = cov[1:, 0] = tail[LEVEL, order] * scale
        return trusted_moments(np.concatenate([[mean[M + LEVEL]], mean[order] * scale]), cov)

    @property
    def position(self) -> Moments:
        """The moments of x_t, given all samples and fixes so far."""
        return self._marginal(self._position)

    @property
    def odometry_errors(self) -> Moments:
        """The moments of the current along x and y, the scale error and the heading error."""
        errors = self._marginal(self._errors)
        return errors if len(errors.mean) else Moments(np.zeros(4), np.zeros((4, 4)))

    @property
    def recoveries(self) -> int:
        """How often a long run of rejections made the filter doubt itself and give way."""
        return self._sample_gate.recoveries + self._fix_gate.recoveries

    def move_to(self, target: Array) -> None:
        """Take a step that has no error, to a position that was estimated elsewhere."""
        tracking_state.shift(self._tail, self._mean, self._constants, target)

    def allow_drift(self, position: Moments) -> None:
        """If the gate would reject this fix, widen the errors so far until they explain it.

        The fix then moves the track, the slow errors and the map, as a smaller miss would have.
        """
        M, x, limit = len(self._core), self._position, self._fix_gate.limit
        miss = position.mean - self._real_mean[x]
        weights = np.linalg.lstsq(self._real_cov[x, x] + position.cov, miss)[0]
        if miss @ weights <= limit**2:
            return
        shape = weights @ self._tail[x]
        shape[M:][x] = miss
        if self._basis.sines:
            # Most of the map's part is a move of the vehicle over it, which δ makes at any size.
            slopes = (1j * self._F * self._mean[:M].view(complex)).view(float).T
            move = np.linalg.lstsq(slopes, shape[:M])[0]
            shape[:M] -= slopes @ move
            shape[M:][self._move] += move
        shape[: M + POSITION] *= limit / math.sqrt(miss @ weights)
        self._widen(shape)

    def _allocate(self, N: int, d: int, R: int) -> None:
        size = 2 * N + R
        self._F = np.array(self._basis.frequencies.T, order="C")
        self._core, self._tail = np.zeros((2 * N, 2 * N)), np.zeros((R, size))
        self._mean = np.zeros(size)
        self._real_cov, self._real_mean = self._tail[:, 2 * N :], self._mean[2 * N :]
        # Room for the gains of a sample and of two fixes, and a row of scratch.
        self._gains, self._waiting = np.zeros((2 * d + 2, size)), 0
        self._work = np.zeros((tracking_frame.PER_AXIS + 3 * d, N))
        self._scratch, self._system = np.zeros((2 * d + 1, size + 1)), np.zeros((d, d + 1))
        state = (self._core, self._tail, self._mean)
        self._spares = () if self._basis.sines else tuple(np.zeros_like(a) for a in state)

    def _take_prior(self, prior: Moments) -> None:
        source, weight = phasor_sources(self._basis)
        M = len(source)
        self._core[:] = prior.cov[np.ix_(source, source)] * np.outer(weight, weight)
        self._mean[:M] = weight * prior.mean[source]
        self._tail[LEVEL, :M] = weight * prior.cov[0, source]
        self._real_mean[LEVEL], self._real_cov[LEVEL, LEVEL] = prior.mean[0], prior.cov[0, 0]

    def mean_position(self) -> list[float]:
        return self._real_mean[self._position].tolist()  # type: ignore[no-any-return]

    def _marginal(self, rows: slice) -> Moments:
        return trusted_moments(self._real_mean[rows].copy(), self._real_cov[rows, rows].copy())

    def _predict(self, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
        tracking_state.step(
            self._tail, self._mean, self._constants, self._scratch, A, B, u, Q, duration
        )

    def _predict_sample(self) -> tuple[float, float]:
        """Return the moments of the field at the vehicle; its covariance row is `_gains[0]`."""
        waiting, self._waiting = self._waiting, 0
        state = (self._core, self._tail, self._mean, self._gains, waiting, self._F, self._work)
        if self._spares:
            return tracking_frame.predict_even(*state, *self._spares)
        return tracking_frame.carry(*state)

    def _update(self, y: float, variance: float) -> bool:
        expected, spread = self._predict_sample()
        surprise = y - expected
        self.innovation = (surprise, spread + variance)
        if self._sample_gate.limit:
            verdict = self._sample_gate.judge_sample(y, surprise, spread + variance)
            if verdict is Verdict.REJECT:
                return False
            if verdict is Verdict.RECOVER and spread > 0.0:
                self._doubt_map(surprise, spread)
                expected, spread = self._predict_sample()
        tracking_state.correct(
            self._tail, self._mean, self._gains, 0, y - expected, spread + variance
        )
        self._waiting, self._has_sampled = 1, True
        return True

    def _doubt_map(self, surprise: float, spread: float) -> None:
        """Widen the map by a bump at the vehicle, so that what it learns next stays there."""
        M, gate, shape = len(self._core), self._sample_gate, np.zeros(len(self._mean))
        if gate.believed <= PATIENCE and not self._anchor:  # its level rests on fewer samples
            shape[M + LEVEL], gate.wary = 1.0, 0.0
        elif self._basis.sines:
            radii = np.linalg.norm(self._F, axis=0)
            shape[0:M:2] = 2.0 * np.exp(-0.5 * np.square(radii / (BUMP * radii.max())))
            shape[M + LEVEL] = 1.0
            shape /= shape.sum()
        else:
            shape[: M + POSITION] = self._gains[0, : M + POSITION] / spread
        self._widen(surprise * shape)

    def _widen(self, shape: Array) -> None:
        M = len(self._core)
        self._core += np.outer(shape[:M], shape[:M])
        self._tail += np.outer(shape[M:], shape)

    def _fix(self, position: Moments) -> bool:
        tail, mean, system, d = self._tail, self._mean, self._system, len(self._system)
        distance = tracking_state.whiten_fix(tail, mean, position.mean, position.cov, system)
        verdict = self._fix_gate.judge(distance)
        if verdict is Verdict.REJECT:
            return False
        if verdict is Verdict.RECOVER or distance == math.inf:  # as if the vehicle had jumped
            jump = np.tile(position.mean - self._real_mean[self._position], 2)
            both = slice(self._position.start, self._move.stop)
            self._real_cov[both, both] += np.outer(jump, jump)
            tracking_state.whiten_fix(tail, mean, position.mean, position.cov, system)
        if self._waiting + d >= len(self._gains):
            tracking_state.settle(self._core, self._gains, self._waiting)
            self._waiting = 0
        tracking_state.correct_by_fix(tail, mean, self._gains, self._waiting, system)
        self._waiting += d
        return True

    def _new_trajectory(self, start: Moments) -> None:
        position, move, cov = self._position, self._move, self._real_cov
        if self._basis.sines:
            known = self.posterior
            self._anchor = Anchor(known) if self._has_sampled else self._anchor
            self._tail[:], self._mean[:], self._waiting, self._has_sampled = 0.0, 0.0, 0, False
            self._take_prior(known)
        _subtract(self._tail, self._mean, move, position)
        for rows in (slice(RELIEF, RELIEF + 1), position, self._errors):
            self._tail[rows] = cov[:, rows] = self._real_mean[rows] = 0.0
        for rows in (position, move):
            self._real_mean[rows] += start.mean
            cov[rows, position] += start.cov
            cov[rows, move] += start.cov
        cov[RELIEF, RELIEF] = self.model.relief.std**2
        np.fill_diagonal(cov[self._errors, self._errors], self.odometry.variances)
        for gate in (self._sample_gate, self._fix_gate):
            gate.run = gate.dropouts = 0
        self._sample_gate.wary = 0.0

    def _outlook(self, steps: Steps, duration: float) -> Outlook:
        if self.odometry.active.any():
            steps = with_odometry(steps, self.odometry, self.odometry_errors.mean, duration)
        f = self._basis.frequencies
        is_steady = bool((f @ self.model.dynamics.A == f).all())
        carried = carried_outlook(self._basis, self._whole_state(), steps, is_steady)
        # `posterior` has less blur where it holds on to an earlier map, or carries the map to the
        # origin in one uncertain move where the outlook takes two.
        is_blurred = self._anchor or self._real_cov[self._move, self._move].any()
        if self._basis.sines and (is_blurred or not self._has_sampled):
            return as_published(carried, self.posterior.cov)
        return carried

    def _whole_state(self) -> Moments:
        """Return the moments of the state that `tracking_state` describes, with nothing waiting.

        The phasors are in the vehicle's frame, and δ is zero; for cosines alone they are c.
        """
        core, tail, mean = self._core.copy(), self._tail.copy(), self._mean.copy()
        self._carry_copy(core, tail, mean)
        cov = np.zeros((len(mean), len(mean)))
        cov[: len(core), : len(core)], cov[len(core) :] = core, tail
        return trusted_moments(mean, mirrored(cov))

    def _carry_copy(self, core: Array, tail: Array, mean: Array) -> None:
        if self._basis.sines:
            work, gains = np.zeros_like(self._work), self._gains.copy()
            tracking_frame.carry(core, tail, mean, gains, self._waiting, self._F, work)
        else:
            tracking_state.settle(core, self._gains, self._waiting)

    def snapshot(self) -> Archive:
        gates = [(g.run, g.dropouts, g.recoveries) for g in (self._sample_gate, self._fix_gate)]
        anchor = vars(self._anchor.moments) if self._anchor else {}
        return (
            super().snapshot()
            | {f"anchor_{k}": v.copy() for k, v in anchor.items()}
            | {
                "sampled": np.array(self._has_sampled),
                "core": self._core.copy(),
                "tail": self._tail.copy(),
                "mean": self._mean.copy(),
                "gains": self._gains[: self._waiting].copy(),
                "gates": np.array(gates),
                "samples": np.array(astuple(self._sample_gate)[4:]),
            }
        )

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        super().restore(snapshot)
        self._core[:], self._tail[:] = snapshot["core"], snapshot["tail"]
        self._mean[:], self._waiting = snapshot["mean"], len(snapshot["gains"])
        self._gains[: self._waiting] = snapshot["gains"]
        self._has_sampled, self._anchor = bool(snapshot["sampled"]), None
        if "anchor_mean" in snapshot:
            arrays = (np.array(snapshot[f"anchor_{name}"]) for name in ("mean", "cov"))
            self._anchor = Anchor(trusted_moments(*arrays))
        limit, (samples, fixes) = self._fix_gate.limit, snapshot["gates"].tolist()
        # A checkpoint of version 1 has no memory of its samples, of which it believed many.
        memory = snapshot.get("samples", np.array([math.inf, 0, 0, 0, math.inf, 0, 0, math.inf]))
        self._sample_gate = SampleGate(limit, *samples, *memory.tolist())
        self._fix_gate = Gate(limit, *fixes)


def check_odometry(odometry: OdometryErrors, dynamics: LinearDynamics) -> None:
    """Refuse slow errors of dead reckoning where the state is no position in the plane."""
    if not isinstance(odometry, OdometryErrors):
        raise InputError(f"odometry must be OdometryErrors, not {type(odometry).__name__}.")
    if odometry.active.any() and (dynamics.state_size != 2 or (np.eye(2) != dynamics.A).any()):
        raise InputError("odometry needs a state that is a position in the plane, and A = I.")


def _subtract(tail: Array, mean: Array, target: slice, source: slice) -> None:
    """Take the real entries `source` from the real entries `target`."""
    cov, real = tail[:, -len(tail) :], mean[-len(tail) :]
    real[target] -= real[source]
    tail[target] -= tail[source]
    cov[:, target] -= cov[:, source]
