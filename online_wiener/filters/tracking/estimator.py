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
from online_wiener.filters.base import Estimator
from online_wiener.filters.outlook import Outlook, Steps
from online_wiener.filters.tracking.earlier import EarlierMap
from online_wiener.filters.tracking.gate import Gate, SampleGate, Verdict
from online_wiener.filters.tracking.layout import LEVEL, RELIEF
from online_wiener.filters.tracking.outlook import as_published, carried_outlook, with_odometry
from online_wiener.filters.tracking.state import State
from online_wiener.model.dynamics import LinearDynamics, OdometryErrors
from online_wiener.model.faults import PATIENCE
from online_wiener.model.wiener import WienerModel

NO_ODOMETRY_ERRORS = OdometryErrors()

BUMP = 0.45
"""The width of the spectrum of a recovery's bump, as a share of the basis's highest frequency.
More makes the bump narrower on the ground, but ripples spread over the rest of the map."""


class TrackingEstimator(Estimator):
    """Learns the map and corrects the position from it, in O(K²) a sample, for any A_t.

    It applies the paper's Remark 3.4 at every sample: the best affine update, with the moments of
    map and position taken from the posterior as if that were Gaussian. So it keeps learning where
    the affine estimators stall, but `expected_error` depends on the data, and may rise.

    The map is held in the vehicle's frame, where a sample is linear in it, and where the filter
    cannot wrongly learn a shift of both together. A basis of cosines alone stays in the world's
    frame, since its symmetry pins the origin. All noise is taken as Gaussian.

    Args:
        model: The dynamics, the prior of θ (K,) and the noise. Its basis is a `FourierBasis`.
        start: The moments of the state x_0 (n_x,).
        odometry: Adds states for a current and for errors of scale and heading. These need a state
            that is a position in the plane, and A = I.
        gate: In standard deviations of the innovation. A sample or a fix beyond it is an outlier,
            and is rejected, as are a sensor's dropouts. After eight outliers in a row the filter
            recovers: it inflates the covariance of its position, or of its map near the vehicle,
            and accepts the next. 0 accepts everything.

    Raises:
        InputError: If the basis is of another kind or too large for the memory, or an argument
            does not fit the model.

    Example:
        A boat circles ten times over uneven ground. Its logged velocity is 1 cm/s wrong, so dead
        reckoning ends 10 m off. The map that it makes on the way keeps it within a metre.

        >>> import numpy as np
        >>> import online_wiener as ow
        >>> settings = ow.Settings(region=(-30, 30, -30, 30), size=69, mean=10.0, amplitude=2.0,
        ...                        kernel="squared_exponential", length_scale=12.0, drift=0.1)
        >>> true = np.array([15.0, 0.0])
        >>> start = ow.Moments(true, np.zeros((2, 2)))
        >>> tracker = ow.TrackingEstimator(ow.survey_model(settings), start)
        >>> for second in range(1000):
        ...     velocity = np.array([-np.sin(second / 15), np.cos(second / 15)])
        ...     true = true + velocity
        ...     tracker.predict(velocity + [0.01, 0.0])
        ...     is_used = tracker.update(10 + 2 * np.sin(true[0] / 8) + 2 * np.cos(true[1] / 8))
        >>> print(f"{np.linalg.norm(tracker.position.mean - true):.1f} m")
        0.6 m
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
        self._basis = basis = model.fourier_basis("TrackingEstimator")
        check_odometry(odometry, model.dynamics)
        limit = as_number(gate, "gate", least=0.0)
        floats = 20.0 * len(basis.frequencies) ** 2
        require_memory(floats, f"A basis of size {basis.size:,}", "Use a smaller one.")
        self.odometry = odometry
        self._sample_gate, self._fix_gate = SampleGate(limit), Gate(limit)
        self._state = State(basis, model.relief, odometry)
        self._state.set_map(model.prior)
        is_learned = np.count_nonzero(model.prior.cov) > np.count_nonzero(
            model.prior.cov.diagonal()
        )
        self._earlier = EarlierMap(model.prior) if is_learned and basis.sines else None
        self._has_sampled = False
        """Whether this trajectory has had a sample."""
        self._new_trajectory(start)

    @property
    def posterior(self) -> Moments:
        """The moments of θ (K,), in the world's frame.

        Reading it costs about ten samples. After a first trajectory, or with a prior that is an
        earlier map, it costs O(K³), since no direction of θ may then be less sure than before.
        """
        if self._basis.sines and not self._has_sampled:
            return self._earlier.moments if self._earlier else self.model.prior
        theta = self._state.theta()
        return self._earlier.combined(theta) if self._earlier else theta

    @property
    def position(self) -> Moments:
        """The moments of x_t (n_x,), given all samples and fixes so far."""
        return self._state.marginal(self._state.layout.position)

    @property
    def odometry_errors(self) -> Moments:
        """The moments (4,) of the current along x and y, the scale error and the heading error.

        Their units are those of a velocity, a fraction, and radians. Without `odometry` all are 0.
        """
        errors = self._state.marginal(self._state.layout.errors)
        return errors if len(errors.mean) else Moments(np.zeros(4), np.zeros((4, 4)))

    @property
    def recoveries(self) -> int:
        """How often a long run of outliers made the filter inflate its covariance and give way."""
        return self._sample_gate.recoveries + self._fix_gate.recoveries

    def mean_position(self) -> list[float]:
        """Return the mean of x_t, at a fraction of the cost of `position`."""
        return self._state.mean[self._state.layout.position].tolist()  # type: ignore[no-any-return]

    def move_to(self, target: Array) -> None:
        """Step with no error to `target`, a float array (n_x,) that was estimated elsewhere."""
        self._state.step_to(target)

    def allow_drift(self, position: Moments) -> None:
        """If the gate would reject the fix `position`, inflate the covariance to cover it.

        The covariance grows along its own correlation with the position. So `fix` then moves the
        track, the odometry errors and the map, as a smaller innovation would have.
        """
        state, layout, limit = self._state, self._state.layout, self._fix_gate.limit
        x = layout.position
        innovation = position.mean - state.mean[x]
        weights = np.linalg.lstsq(state.head[x, x] + position.cov, innovation)[0]
        if innovation @ weights <= limit**2:
            return
        direction = weights @ state.head[x]
        direction[x] = innovation
        if self._basis.sines:
            # Most of the map's part is a move of the vehicle over it, which δ makes at any size.
            slopes = state.map_slopes()
            move = np.linalg.lstsq(slopes, direction[layout.phasors])[0]
            direction[layout.phasors] -= slopes @ move
            direction[layout.move] += move
        direction[np.r_[LEVEL, RELIEF, layout.phasors]] *= limit / math.sqrt(innovation @ weights)
        state.inflate(direction)

    def _predict(self, A: Array, B: Array, u: Array, Q: Array, duration: float) -> None:
        self._state.step(A, B, u, Q, duration)

    def _update(self, y: float, variance: float) -> bool:
        expected, field_variance = self._state.predict_sample()
        self.innovation = (y - expected, field_variance + variance)
        if self._sample_gate.limit:
            verdict = self._sample_gate.judge_sample(y, *self.innovation)
            if verdict is Verdict.REJECT:
                return False
            if verdict is Verdict.RECOVER and field_variance > 0.0:
                self._state.inflate((y - expected) * self._map_fault(field_variance))
                expected, field_variance = self._state.predict_sample()
        self._state.correct_by_sample(y - expected, field_variance + variance)
        self._has_sampled = True
        return True

    def _map_fault(self, field_variance: float) -> Array:
        """Return the error in the state that would make the field at the vehicle wrong by 1.

        It is a bump centred on the vehicle. So if the filter accepts a run of false samples, the
        map changes only there.
        """
        layout, gate = self._state.layout, self._sample_gate
        direction = np.zeros(layout.size)
        if gate.accepted <= PATIENCE and not self._earlier:
            # More samples have contradicted the level than have set it, so the level is wrong.
            direction[LEVEL], gate.wary = 1.0, 0.0
        elif self._basis.sines:
            radii = np.linalg.norm(self._basis.frequencies, axis=1)
            direction[layout.real] = 2.0 * np.exp(-0.5 * np.square(radii / (BUMP * radii.max())))
            direction[LEVEL] = 1.0
            direction /= direction.sum()
        else:
            field = np.r_[LEVEL, RELIEF, layout.phasors]
            direction[field] = self._state.sample_covariance()[field] / field_variance
        return direction

    def _fix(self, position: Moments) -> bool:
        state = self._state
        distance = state.predict_fix(position)
        verdict = self._fix_gate.judge(distance)
        if verdict is Verdict.REJECT:
            return False
        if verdict is Verdict.RECOVER or distance == math.inf:  # as if the vehicle had jumped
            layout, jump = state.layout, np.zeros(state.layout.size)
            jump[layout.position] = jump[layout.move] = position.mean - state.mean[layout.position]
            state.inflate(jump)
            state.predict_fix(position)
        state.correct_by_fix()
        return True

    def _new_trajectory(self, start: Moments) -> None:
        if self._basis.sines:
            known = self.posterior
            self._earlier = EarlierMap(known) if self._has_sampled else self._earlier
            self._state.set_map(known)
            self._has_sampled = False
        self._state.set_position(start)
        self._sample_gate.restart()
        self._fix_gate.restart()

    def _outlook(self, steps: Steps, duration: float) -> Outlook:
        state, f = self._state, self._basis.frequencies
        if self.odometry.active.any():
            steps = with_odometry(steps, self.odometry, self.odometry_errors.mean, duration)
        is_steady = bool((f @ self.model.dynamics.A == f).all())
        carried = carried_outlook(self._basis, state.moments(), state.layout, steps, is_steady)
        # `posterior` has less blur where it keeps to an earlier map, or carries the map to the
        # origin in one uncertain move where the outlook takes two.
        is_blurred = self._earlier or state.marginal(state.layout.move).cov.any()
        if self._basis.sines and (is_blurred or not self._has_sampled):
            return as_published(carried, self.posterior.cov)
        return carried

    def snapshot(self) -> Archive:
        gates = [(g.run, g.dropouts, g.recoveries) for g in (self._sample_gate, self._fix_gate)]
        earlier = vars(self._earlier.moments) if self._earlier else {}
        return (
            super().snapshot()
            | self._state.to_arrays()
            | {f"anchor_{name}": array.copy() for name, array in earlier.items()}
            | {
                "sampled": np.array(self._has_sampled),
                "gates": np.array(gates),
                "samples": np.array(astuple(self._sample_gate)[4:]),
            }
        )

    def restore(self, snapshot: Mapping[str, NDArray[Any]]) -> None:
        super().restore(snapshot)
        self._state.restore(snapshot)
        self._has_sampled, self._earlier = bool(snapshot["sampled"]), None
        if "anchor_mean" in snapshot:
            arrays = (np.array(snapshot[f"anchor_{name}"]) for name in ("mean", "cov"))
            self._earlier = EarlierMap(trusted_moments(*arrays))
        limit, (samples, fixes) = self._fix_gate.limit, snapshot["gates"].tolist()
        if "samples" in snapshot:
            self._sample_gate = SampleGate(limit, *samples, *snapshot["samples"].tolist())
        else:  # a checkpoint of version 1, whose level is taken as well established
            self._sample_gate = SampleGate(limit, *samples)
            self._sample_gate.accepted = math.inf
        self._fix_gate = Gate(limit, *fixes)


def check_odometry(odometry: OdometryErrors, dynamics: LinearDynamics) -> None:
    """Raise InputError unless `odometry` is all zero, or the state is a position in the plane."""
    if not isinstance(odometry, OdometryErrors):
        raise InputError(f"odometry must be OdometryErrors, not {type(odometry).__name__}.")
    if odometry.active.any() and (dynamics.state_size != 2 or (np.eye(2) != dynamics.A).any()):
        raise InputError("odometry needs a state that is a position in the plane, and A = I.")
