"""What an estimator's whole state says about the samples to come.

Write a future sample as level + relief + Re Σ s_n exp(i f_n·E x), with s_n = c_n exp(i f_n·e) and e
the drift. The s_n do not depend on the inputs, so their moments are worked out once for a plan.
Where Aᵀf = f, those of now serve all samples, and later drift is noise. Otherwise each sample has
its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from online_wiener.core.validation import Array, require_memory
from online_wiener.estimators.affine.schur import SchurEstimator
from online_wiener.estimators.affine.statistics import gaussian
from online_wiener.estimators.affine.statistics.steady import SteadyHistory
from online_wiener.estimators.affine.statistics.waves import Complex, Waves
from online_wiener.estimators.affine.streaming import StreamingEstimator
from online_wiener.estimators.affine.streaming_state import WHITE
from online_wiener.estimators.base import Estimator
from online_wiener.estimators.phasors import phasor_sources
from online_wiener.estimators.tracking.estimator import TrackingEstimator
from online_wiener.estimators.tracking.tracking_state import POSITION
from online_wiener.planning.horizon.course import Course

MOST_DENSE = 16
"""With more frequencies, tracking takes the noise of later drift as the same everywhere."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """Covariances of θ and of v = (level, relief, each Re s, each Im s), given the past."""

    theta: Array
    cross: Array
    """Cov(θ, v)."""
    cov: Array
    second: Array | None
    """E s sᵀ as the estimator takes it, or None where each sample has its own s."""


def outlook(estimator: Estimator, course: Course) -> Outlook:
    """Return the outlook of any of the three estimators."""
    if isinstance(estimator, StreamingEstimator):
        return _of_streaming(estimator)
    f = estimator.model.fourier_basis("HorizonPlanner").frequencies
    is_steady = bool((f @ estimator.model.dynamics.A == f).all())
    if not is_steady:
        what = f"A horizon of {course.samples:,} samples with these dynamics"
        require_memory(40.0 * (len(f) * course.samples) ** 2, what, "Use a shorter one.")
    if isinstance(estimator, SchurEstimator):
        return _of_schur(estimator, course)
    assert isinstance(estimator, TrackingEstimator)
    return _of_tracking(estimator, course, is_steady)


def _real(S: Complex, H: Complex) -> Array:
    """Return the moments of (Re s, Im s), from those of s with s and of s with conj s."""
    return np.asarray(np.block([[(H + S).real, (S - H).imag], [(S + H).imag, (H - S).real]]) / 2)


def _of_streaming(estimator: StreamingEstimator) -> Outlook:
    (state, parts), K = estimator._whole_state(), estimator.model.basis.size
    size = len(state.mean)
    v = np.r_[0, K, K + 1 : size : 2, K + 2 : size : 2]
    if parts.size:
        S, H = (np.tril(parts[i] + 1j * parts[i + 1]) for i in (0, 2))
        second = _real(S + np.tril(S, -1).T, H + np.tril(H, -1).T.conj())
    else:
        second = np.diag(np.tile(estimator._vectors[WHITE, : (size - K) // 2], 2))
    return Outlook(state.cov[:K, :K], state.cov[:K, v], state.cov[np.ix_(v, v)], second)


def _of_tracking(estimator: TrackingEstimator, course: Course, is_steady: bool) -> Outlook:
    basis, state = estimator._basis, estimator._whole_state()
    f, (N, d) = basis.frequencies, basis.frequencies.shape
    # Each block of phasors is the held one turned by f·(loading ξ + offset), where ξ is the
    # error of the position and then the noise of each step. The first block is the world's.
    ahead = np.eye(d)[None] if is_steady else course.loadings
    loadings = np.concatenate([0.0 * ahead[:1], ahead]) - basis.sines * np.eye(*ahead.shape[1:])
    offsets = np.tile(-(f @ course.start.mean) * basis.sines, len(loadings))
    kept = np.r_[: 2 * N + POSITION + d]
    cov = block_diag(state.cov[np.ix_(kept, kept)], *([] if is_steady else course.Q))
    mean, joint = _turned(state.mean[: 2 * N], cov, np.concatenate(f @ loadings), offsets)
    count = N * len(loadings)
    rows = np.r_[0, 2 : 2 + N, 2 + count : 2 + count + N][: basis.size]
    scale = np.r_[1.0, [0.5] * N, [-0.5] * N][: basis.size]
    v = np.r_[0, 1, 2 + N : 2 + count, 2 + count + N : 2 + 2 * count]
    second = None
    if is_steady:
        second = (joint + np.outer(mean, mean))[np.ix_(v[2:], v[2:])]
        if N > MOST_DENSE:
            second = np.diag(np.tile(second.diagonal().reshape(2, N).mean(axis=0), 2))
    theta, cross = joint[np.ix_(rows, rows)], scale[:, None] * joint[np.ix_(rows, v)]
    return Outlook(theta * np.outer(scale, scale), cross, joint[np.ix_(v, v)], second)


def _turned(pairs: Array, cov: Array, phases: Array, offsets: Array) -> tuple[Array, Array]:
    """Return the moments of (level, relief, Re s', Im s'), where s' = s exp(iα) in blocks.

    `cov` is that of the pairs of s, level, relief and ξ; α = `phases` ξ + `offsets`. These are the
    formulas of `tracking_frame`. The means of level and relief are left at 0.
    """
    M = len(pairs)
    source = np.arange(len(phases)) % (M // 2)
    rows = (cov[:M:2] + 1j * cov[1:M:2])[source]
    re, im = rows[:, :M:2][:, source], rows[:, 1:M:2][:, source]
    W, C = rows[:, M + 2 :] @ phases.T, phases @ cov[M + 2 :, M + 2 :] @ phases.T
    b = (pairs[::2] + 1j * pairs[1::2])[source] + 1j * W.diagonal()
    log = 1j * offsets - 0.5 * C.diagonal()
    mean = np.exp(log) * b
    more, less = b[:, None] + 1j * W, b[:, None] - 1j * W
    S = np.exp(log[:, None] + log - C) * (re + 1j * im + more * more.T)
    H = np.exp(log[:, None] + log.conj() + C) * (re - 1j * im + less * less.T.conj())
    side = rows[:, M : M + 2] + 1j * b[:, None] * (phases @ cov[M + 2 :, M : M + 2])
    side = np.exp(log)[:, None] * side
    edge, means = np.vstack([side.real, side.imag]), np.r_[mean.real, mean.imag]
    core = _real(S, H) - np.outer(means, means)
    return np.r_[0.0, 0.0, means], np.block([[cov[M : M + 2, M : M + 2], edge.T], [edge, core]])


def _of_schur(estimator: SchurEstimator, course: Course) -> Outlook:
    """Whiten v as a sample is: it is linear in the parameters, plus noise like the past's."""
    history, model = estimator._history, estimator.model
    t, K, second = history.count, model.basis.size, None
    if isinstance(history, SteadyHistory):
        fades, own, past, second = _steady_drift(history)
    else:
        assert isinstance(history, gaussian.GaussianHistory)
        fades, own, past = _gaussian_drift(history, course)
    source, weight = phasor_sources(model.fourier_basis("HorizonPlanner"))
    linear = np.zeros((2 + 2 * fades.size, K + 1))
    for part in range(2):
        at = 2 + part * fades.size + np.arange(fades.size).reshape(fades.shape)
        linear[at, source[part::2]] = fades * weight[part::2]
    then, now = np.append(estimator._distances[:t], estimator._distance), estimator._distance
    variance, length = estimator._relief
    relief = -variance * np.exp((then - now) / length) * np.expm1(-2.0 * then / length)
    linear[0, 0], linear[1, K] = 1.0, np.exp(-now / length)
    cov = block_diag(0.0, relief[-1], own)
    if t:
        L = np.zeros((t, t))
        L[np.tri(t, dtype=bool)] = estimator._factor[: t * (t + 1) // 2]
        shared = np.column_stack([np.zeros(t), relief[:-1], past.real, past.imag])
        whitened = solve_triangular(L, shared, lower=True, check_finite=False)
        linear -= whitened.T @ estimator._whitened[:t, :-1]
        cov -= whitened.T @ whitened
    cross = estimator._cov @ linear.T
    return Outlook(estimator._cov[:K, :K], cross[:K], cov + linear @ cross, second)


def _weights(waves: Waves, values: Array | float = 1.0) -> Complex:
    """Return `values` times the weight of each term, as (N, 2N)."""
    N = len(waves.frequencies)
    dense = np.zeros((N, 2 * N), complex)
    dense[waves.first, waves.second] = waves.weights * values
    return dense


def _steady_drift(history: SteadyHistory) -> tuple[Array, Array, Complex, Array]:
    """Return E exp(i f·e), what drift adds to Cov(s) and to Cov(past samples, s), and E s sᵀ."""
    waves, fades, records = history.waves, history.attenuation, history._records[: history.count]
    N = len(fades)
    whole = 2.0 * _weights(waves, history._products[N:])
    spread = whole - 2.0 * _weights(waves) * np.outer(fades, np.tile(fades, 2))
    since = np.cumprod(np.vstack([history._fade, records[:0:-1, 2]]), axis=0)[::-1]
    past = since[: len(records)] * (records[:, 0] + 1j * records[:, 1])
    return fades[None], _real(*np.hsplit(spread, 2)), past, _real(*np.hsplit(whole, 2))


def _gaussian_drift(
    history: gaussian.GaussianHistory, course: Course
) -> tuple[Array, Array, Complex]:
    """Return the first three of `_steady_drift`, with phasors for each sample to come."""
    waves, t, d = history.waves, history.count, len(history.cov)
    N, S = len(waves.frequencies), course.samples
    phases = np.concatenate(waves.frequencies @ course.loadings)
    C = phases @ block_diag(history.cov, *course.Q) @ phases.T
    log = -0.5 * C.diagonal()
    both, halves = log[:, None] + log, np.hsplit(_weights(waves), 2)
    own = [
        2.0 * np.tile(half, (S, S)) * (np.exp(both - sign * C) - np.exp(both))
        for half, sign in zip(halves, (1.0, -1.0), strict=True)
    ]
    samples = history._records.transpose(0, 3, 1, 2).reshape(-1, N, gaussian.CROSS + d)[:t]
    past, carried = np.zeros((t, S * N), complex), phases[:, :d] @ history._carry
    for n in range(N):
        fields = samples[:, n]
        z = (fields[:, gaussian.COS] + 1j * fields[:, gaussian.SIN])[:, None]
        both, C = fields[:, [gaussian.LOG]] + log, fields[:, gaussian.CROSS :] @ carried.T
        for half, sign, wave in zip(halves, (1.0, -1.0), (z, z.conj()), strict=True):
            past += np.tile(half[:, n], S) * wave * (np.exp(both - sign * C) - np.exp(both))
    return np.exp(log).reshape(S, N), _real(*own), past
