"""The usual alternative: an extended Kalman filter on position and map, in the world's frame."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg import block_diag

import online_wiener as ow


class EkfSlam:
    """For a survey's model: an integrator in the plane, and a basis with sines."""

    def __init__(self, model: ow.WienerModel, start: ow.Moments) -> None:
        self.model, size = model, 2 + model.basis.size
        self.filter = ekf = ExtendedKalmanFilter(size, 1, 2)
        ekf.x = np.append(start.mean, model.prior.mean)[:, None]
        ekf.P = block_diag(start.cov, model.prior.cov)
        ekf.Q, ekf.B = np.pad(model.dynamics.Q, (0, size - 2)), np.eye(size, 2)
        ekf.R = np.array([[model.measurement_variance]])

    def predict(self, u) -> None:
        self.filter.predict(u[:, None])

    def update(self, y) -> None:
        x, theta = self.filter.x[:2, 0], self.filter.x[2:, 0]
        f, phi = self.model.basis.frequencies, self.model.basis(x)
        (cos, sin), (a, b) = np.split(phi[1:], 2), np.split(theta[1:], 2)
        jacobian = np.append((b * cos - a * sin) @ f, phi)[None]
        self.filter.update(y, lambda _: jacobian, lambda _: np.array([[phi @ theta]]))

    @property
    def posterior(self) -> ow.Moments:
        cov = self.filter.P[2:, 2:]
        return ow.Moments(self.filter.x[2:, 0], (cov + cov.T) / 2)
