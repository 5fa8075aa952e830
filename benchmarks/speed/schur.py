"""The Schur estimator beside one batch estimate of the same samples."""

import numpy as np

import online_wiener as ow
from benchmarks.common import drive, header, row, seconds
from online_wiener.paper import experiment

SAMPLES = 2000
ROUNDS = 5


def turning_model(steps: int) -> ow.WienerModel:
    """The paper's field, seen through a damped rotation that changes at every step."""
    angle = 0.05 + 0.03 * np.sin(0.01 * np.arange(steps))
    A = 0.999 * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    paper = experiment.model(0.001)
    dynamics = ow.LinearDynamics(A.transpose(2, 0, 1), paper.dynamics.B, paper.dynamics.Q)
    return ow.WienerModel(dynamics, paper.basis, paper.prior, paper.measurement_variance)


def main() -> None:
    model, start = turning_model(SAMPLES), experiment.start(0.001)
    data = experiment.sinusoid(SAMPLES - 1), np.random.default_rng(0).normal(5.0, 10.0, SAMPLES)
    works = (
        lambda: drive(ow.SchurEstimator(model, start), *data),
        lambda: ow.batch_estimate(model, start, *data),
    )
    schur, batch = np.median([[seconds(work) for work in works] for _ in range(ROUNDS)], axis=0)
    header(f"{SAMPLES:,} samples, K = 11, a general A_t", "batch", "ratio")
    row(f"Schur: {schur:.2f} s", f"{batch:.2f} s", f"{schur / batch:.2f}")
