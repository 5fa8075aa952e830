"""A Kalman filter and smoother on a small state, run on many columns of data at once.

The gains do not depend on the data, so one set serves the samples and every basis function. The
backward pass is the disturbance smoother (de Jong; Durbin and Koopman), which inverts no matrix, so
any covariance may be singular.

Below, T counts the nodes, n the entries of the state and m the observations. In the kernels, G
holds the Kalman gains (m, n), and W the reciprocal standard deviations (m,) of the innovations.
"""

from dataclasses import dataclass

import numpy as np

from online_wiener.core.compiled import kernel
from online_wiener.core.validation import Array, Indices

REDUNDANT = 1e-13
"""An observation gets no gain if earlier ones at its node have left at most this share of its
variance. A smaller share risks dividing by rounding error, and a larger one ignores information."""


@dataclass(frozen=True, eq=False)
class Chain:
    """The Gauss-Markov chain z_t = F_t z_{t−1} + b_t + w_t, with Cov(w_t) = Q_t.

    F and Q are (T, n, n), and b is (T, n). Where a trajectory starts, F_t is 0, and b_t and Q_t are
    the moments of its initial state.
    """

    F: Array
    b: Array
    Q: Array

    def mean(self) -> Array:
        """Return the prior mean E z_t at each node, as (T, n)."""
        blind = Filter(self, np.empty(0, np.intp), np.empty((0, self.b.shape[1])), np.empty(0))
        return blind.smooth(np.empty((0, 1)))[0][..., 0]


class Filter:
    """The Kalman gains for scalar observations of a chain: H_i·z + noise of variance R_i.

    Args:
        chain: How the state moves.
        nodes: (m,), the node of each observation, sorted. A node may have several, or none.
        H: (m, n), the measurement vectors.
        R: (m,), the noise variances, which may be 0.
    """

    def __init__(self, chain: Chain, nodes: Indices, H: Array, R: Array) -> None:
        self.chain = chain
        self._predicted, gains, self.weights = _gains(chain.F, chain.Q, nodes, H, R)
        self._rows = (nodes, H, gains, self.weights)

    @property
    def log_determinant(self) -> float:
        """The log determinant of the covariance of all observations, less any redundant ones."""
        return float(-2.0 * np.log(self.weights[self.weights > 0.0]).sum())

    def whiten(self, V: Array, first: int = 0, carry: Array | None = None) -> Array:
        """Replace each column of `V` (rows, columns) by its innovations, scaled to unit variance.

        Column 0 is the data, which alone has the mean that b implies. `V` may be a block of the
        observations that starts at row `first`. Return the filter's state after the block, which is
        the `carry` of the next one.
        """
        state = np.zeros((self.chain.b.shape[1], V.shape[1])) if carry is None else carry
        _whiten(self.chain.F, self.chain.b, *self._rows, V, first, state)
        return state

    def smooth(self, V: Array, *, centred: bool = False) -> tuple[Array, Array]:
        """Return the smoothed state E[z | V] and the adjoint λ, each as (T, n, columns).

        The smoothed process noise is E[w | V] = Qλ. `V` (m, columns) is overwritten by Cov(V)⁻¹(V −
        EV). Column 0 has the mean that b implies, unless `centred`, and the other columns have zero
        mean.
        """
        b = np.zeros_like(self.chain.b) if centred else self.chain.b
        return _smooth(self.chain.F, b, self._predicted, *self._rows, V)

    def variances(self) -> tuple[Array, Array]:
        """Return the smoothed covariances Cov(z_t | V) (T, n, n), and Cov(V)⁻¹'s diagonal (m,)."""
        return _variances(self.chain.F, self._predicted, *self._rows)


@kernel
def _multiply(A: Array, X: Array, out: Array) -> None:
    """out = A X, for a sparse A."""
    for i in range(A.shape[0]):
        for c in range(X.shape[1]):
            out[i, c] = 0.0
        for j in range(A.shape[1]):
            a = A[i, j]
            if a != 0.0:
                for c in range(X.shape[1]):
                    out[i, c] += a * X[j, c]


@kernel
def _transform(A: Array, P: Array, scratch: Array) -> None:
    """P = A P Aᵀ, kept exactly symmetric."""
    _multiply(A, P, scratch)
    for i in range(len(A)):
        for j in range(i + 1):
            total = 0.0
            for k in range(len(A)):
                total += scratch[i, k] * A[j, k]
            P[i, j] = P[j, i] = total


@kernel
def _gains(F: Array, Q: Array, nodes: Indices, H: Array, R: Array) -> tuple[Array, Array, Array]:
    """Run the covariance recursion, and return each node's predicted covariance, G and W."""
    T, n, _ = F.shape
    predicted, G, W = np.empty((T, n, n)), np.zeros((len(R), n)), np.zeros(len(R))
    P, scratch, PH = np.zeros((n, n)), np.empty((n, n)), np.empty(n)
    row = 0
    for t in range(T):
        _transform(F[t], P, scratch)
        for i in range(n):
            for j in range(n):
                P[i, j] += Q[t, i, j]
                predicted[t, i, j] = P[i, j]
        while row < len(R) and nodes[row] == t:
            spread, before = 0.0, 0.0
            for i in range(n):
                PH[i] = 0.0
                for j in range(n):
                    PH[i] += P[i, j] * H[row, j]
                spread += H[row, i] * PH[i]
                before += H[row, i] ** 2 * abs(predicted[t, i, i])
            if spread > REDUNDANT * before:
                S = spread + R[row]
                W[row] = 1.0 / np.sqrt(S)
                for i in range(n):
                    G[row, i] = PH[i] / S
                    for j in range(n):
                        P[i, j] -= G[row, i] * PH[j]
            elif R[row] > 0.0:
                W[row] = 1.0 / np.sqrt(R[row])
            row += 1
    return predicted, G, W


@kernel
def _advance(F: Array, b: Array, a: Array, out: Array) -> None:
    """out = F a, with b added to column 0."""
    _multiply(F, a, out)
    for i in range(len(b)):
        out[i, 0] += b[i]


@kernel
def _innovate(H: Array, G: Array, weight: float, v: Array, a: Array) -> None:
    """Update the means `a` (n, columns) by one observation, and whiten its values `v` in place."""
    for i in range(len(H)):
        h = H[i]
        if h != 0.0:
            for c in range(len(v)):
                v[c] -= h * a[i, c]
    for i in range(len(H)):
        g = G[i]
        for c in range(len(v)):
            a[i, c] += g * v[c]
    for c in range(len(v)):
        v[c] *= weight


@kernel
def _whiten(
    F: Array, b: Array, nodes: Indices, H: Array, G: Array, W: Array, V: Array, first: int,
    state: Array,
) -> None:  # fmt: skip
    a, spare = state.copy(), np.empty_like(state)
    t = nodes[first - 1] if first else -1
    for row in range(first, first + len(V)):
        while t < nodes[row]:
            t += 1
            _advance(F[t], b[t], a, spare)
            a, spare = spare, a
        _innovate(H[row], G[row], W[row], V[row - first], a)
    for i in range(a.shape[0]):
        for c in range(a.shape[1]):
            state[i, c] = a[i, c]


@kernel
def _smooth(
    F: Array, b: Array, P: Array, nodes: Indices, H: Array, G: Array, W: Array, V: Array
) -> tuple[Array, Array]:
    (T, n), C = b.shape, V.shape[1]
    z, adjoint = np.empty((T, n, C)), np.empty((T, n, C))
    a, r, scratch = np.zeros((n, C)), np.zeros((n, C)), np.empty((n, C))
    row = 0
    for t in range(T):
        _advance(F[t], b[t], a, z[t])
        for i in range(n):
            for c in range(C):
                a[i, c] = z[t, i, c]
        while row < len(V) and nodes[row] == t:
            _innovate(H[row], G[row], W[row], V[row], a)
            row += 1
    for t in range(T - 1, -1, -1):
        while row > 0 and nodes[row - 1] == t:
            row -= 1
            for c in range(C):
                V[row, c] *= W[row]
            for i in range(n):
                for c in range(C):
                    V[row, c] -= G[row, i] * r[i, c]
            for i in range(n):
                for c in range(C):
                    r[i, c] += H[row, i] * V[row, c]
        _multiply(P[t], r, scratch)
        for i in range(n):
            for c in range(C):
                z[t, i, c] += scratch[i, c]
                adjoint[t, i, c] = r[i, c]
        _multiply(F[t].T, adjoint[t], r)
    return z, adjoint


@kernel
def _variances(
    F: Array, P: Array, nodes: Indices, H: Array, G: Array, W: Array
) -> tuple[Array, Array]:
    T, n, _ = F.shape
    cov, D = np.empty((T, n, n)), np.empty(len(W))
    N, scratch, NG = np.zeros((n, n)), np.empty((n, n)), np.empty(n)
    transposed = np.empty((n, n))
    row = len(W)
    for t in range(T - 1, -1, -1):
        while row > 0 and nodes[row - 1] == t:
            row -= 1
            D[row] = W[row] ** 2
            for i in range(n):
                NG[i] = 0.0
                for j in range(n):
                    NG[i] += N[i, j] * G[row, j]
                D[row] += G[row, i] * NG[i]
            for i in range(n):
                for j in range(n):
                    N[i, j] += H[row, i] * (D[row] * H[row, j] - NG[j]) - NG[i] * H[row, j]
        for i in range(n):
            for j in range(n):
                cov[t, i, j] = -N[i, j]
                transposed[i, j] = F[t, j, i]
        _transform(P[t], cov[t], scratch)
        for i in range(n):
            for j in range(n):
                cov[t, i, j] += P[t, i, j]
        _transform(transposed, N, scratch)
    return cov, D
