"""The simulated survey: each method is given the true model."""

from dataclasses import replace

import numpy as np

import online_wiener as ow
from benchmarks.common import drive, header, row
from benchmarks.ekf_slam import EkfSlam
from online_wiener.model.wiener import evaluate_field
from online_wiener.survey.simulated.square import SIDE, simulate, square_settings

MISSIONS = 100
STEP_VARIANCES = (0.001, 0.01, 0.05)
POINTS = np.stack(np.meshgrid(*[np.linspace(0.0, SIDE, 41)] * 2), axis=-1).reshape(-1, 2)


def regression(model, start, inputs, y):
    """Bayesian regression at the dead-reckoned positions: the exact GP of this prior."""
    exact = replace(model, dynamics=ow.LinearDynamics(np.eye(2), np.eye(2), np.zeros((2, 2))))
    return drive(ow.StreamingEstimator(exact, ow.Moments(start.mean, 0 * start.cov)), inputs, y)


def recursive(kind):
    return lambda model, start, inputs, y: drive(kind(model, start), inputs, y)


METHODS = {
    "GP at dead-reckoned positions": regression,
    "EKF-SLAM (filterpy)": recursive(EkfSlam),
    "streaming (the paper's)": recursive(ow.StreamingEstimator),
    "tracking": recursive(ow.TrackingEstimator),
    "smoother": ow.smooth,
}


def score(method, mission):
    """Return the map's rms error, and the share of the truth inside its 95% band."""
    model = ow.survey_model(mission.settings)
    posterior = method(model, mission.start, mission.inputs, mission.samples).posterior
    mean, std = evaluate_field(model.basis, posterior, 0.0, POINTS)
    error = mean - mission.field(POINTS)
    return np.sqrt(np.mean(error**2)), np.mean(np.abs(error) <= 1.96 * std)


def main() -> None:
    missions = [[simulate(square_settings(v), s) for s in range(MISSIONS)] for v in STEP_VARIANCES]
    header("step variance, m²", *STEP_VARIANCES)
    first = None
    for name, method in METHODS.items():
        scores = np.array([[score(method, each) for each in level] for level in missions]).mean(1)
        first = scores[:, 0] if first is None else first
        cells = zip(*scores.T, scores[:, 0] / first, strict=True)
        row(name, *(f"{rms:.3f} m, {ratio:.2f}×, {inside:.1%}" for rms, inside, ratio in cells))
