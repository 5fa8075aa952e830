"""The tracking filter's formulas in plain NumPy, with no laziness, to check the kernels against."""

import numpy as np


def turn(mean, cov, N, angles):
    """Match the moments of s_n exp(i α_n), where α = `angles` @ state and s is its first pairs."""
    to_s = np.zeros((N, len(mean)), complex)
    to_s[:, : 2 * N] = np.kron(np.eye(N), [1, 1j])
    C, W = angles @ cov @ angles.T, to_s @ cov @ angles.T
    epsilon = np.exp(1j * angles @ mean - C.diagonal() / 2)
    b = to_s @ mean + 1j * W.diagonal()
    s = epsilon * b
    cross = epsilon[:, None] * (to_s @ cov + 1j * b[:, None] * (angles @ cov))
    up, down = b[:, None] + 1j * W, b[:, None] - 1j * W
    S = np.outer(epsilon, epsilon) * np.exp(-C) * (to_s @ cov @ to_s.T + up * up.T)
    H = np.outer(epsilon, epsilon.conj()) * np.exp(C)
    H = H * (to_s @ cov @ to_s.conj().T + down * down.T.conj())
    S, H = S - np.outer(s, s), H - np.outer(s, s.conj())
    mean, cov, re, im = mean.copy(), cov.copy(), slice(0, 2 * N, 2), slice(1, 2 * N, 2)
    mean[re], mean[im] = s.real, s.imag
    cov[re], cov[im] = cross.real, cross.imag
    cov[:, re], cov[:, im] = cross.real.T, cross.imag.T
    cov[re, re], cov[im, im] = (H + S).real / 2, (H - S).real / 2
    cov[re, im], cov[im, re] = (S - H).imag / 2, (S + H).imag / 2
    return mean, cov


class PlainTracking:
    """The state is [s, level, relief, x], in the frame of the vehicle at its last sample."""

    def __init__(self, model, start):
        self.model, self.f = model, model.basis.frequencies
        self.N, self.d = N, d = self.f.shape
        self.to_state = T = np.zeros((2 * N + 2 + 2 * d, 2 * N + 1))
        T[0 : 2 * N : 2, 1 : N + 1], T[1 : 2 * N : 2, N + 1 :] = 2 * np.eye(N), -2 * np.eye(N)
        T[2 * N, 0] = 1
        self.x, self.move = slice(-2 * d, -d), slice(-d, None)
        self.mean, self.cov = T @ model.prior.mean, T @ model.prior.cov @ T.T
        self.mean[-2 * d :] = np.tile(start.mean, 2)
        self.cov[-2 * d :, -2 * d :] = np.tile(start.cov, (2, 2))
        self.cov[2 * N + 1, 2 * N + 1] = model.relief.std**2
        self.t = 0

    def predict(self, u):
        A, B, Q = self.model.dynamics.at(self.t)
        d, r, relief = self.d, 2 * self.N + 1, self.model.relief
        shift = A - np.eye(d)
        kept = np.exp(-np.linalg.norm(shift @ self.mean[self.x] + B @ u) / relief.length)
        F = np.eye(len(self.mean))
        F[self.x, self.x], F[self.move, self.x], F[r, r] = A, shift, kept
        self.mean, self.cov = F @ self.mean, F @ self.cov @ F.T
        self.mean[-2 * d :] += np.tile(B @ u, 2)
        self.cov[-2 * d :, -2 * d :] += np.tile(Q, (2, 2))
        self.cov[r, r] += relief.std**2 * (1 - kept**2)
        self.t += 1

    def update(self, y):
        angles = np.zeros((self.N, len(self.mean)))
        angles[:, self.move] = self.f
        self.mean, self.cov = turn(self.mean, self.cov, self.N, angles)
        self.mean[self.move] = self.cov[self.move] = self.cov[:, self.move] = 0
        row = np.zeros((1, len(self.mean)))
        row[0, 0 : 2 * self.N : 2] = row[0, 2 * self.N : 2 * self.N + 2] = 1
        self._observe(row, [y], self.model.variances(self.t + 1)[-1])

    def fix(self, position):
        self._observe(np.eye(len(self.mean))[self.x], position.mean, position.cov)

    def _observe(self, H, z, R):
        gain = np.linalg.solve(H @ self.cov @ H.T + R, H @ self.cov).T
        self.mean, self.cov = self.mean + gain @ (z - H @ self.mean), self.cov - gain @ H @ self.cov

    def posterior(self):
        angles = np.zeros((self.N, len(self.mean)))
        angles[:, self.move], angles[:, self.x] = self.f, -self.f
        mean, cov = turn(self.mean, self.cov, self.N, angles)
        back = np.linalg.pinv(self.to_state)
        return back @ mean, back @ cov @ back.T
