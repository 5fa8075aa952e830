"""The Schur estimator beside one batch estimate of the same samples."""

import time
import warnings
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import online_wiener as ow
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


def run_schur(model, start, inputs, y) -> ow.Moments:
    estimator = ow.SchurEstimator(model, start)
    estimator.update(y[0])
    for u, sample in zip(inputs, y[1:], strict=True):
        estimator.predict(u)
        estimator.update(sample)
    return estimator.posterior


def seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def compare(name: str, model: ow.WienerModel) -> None:
    rng = np.random.default_rng(0)
    data = (model, experiment.start(0.001), experiment.sinusoid(SAMPLES - 1))
    data += (rng.normal(5.0, 10.0, SAMPLES),)
    gap = np.abs(run_schur(*data).mean - ow.batch_estimate(*data).posterior.mean).max()
    times = [
        (seconds(lambda: run_schur(*data)), seconds(lambda: ow.batch_estimate(*data)))
        for _ in range(ROUNDS)
    ]
    schur, batch = np.median(times, axis=0)
    ratio = np.median([a / b for a, b in times])
    print(f"| {name} | {schur:.3f} | {batch:.3f} | {ratio:.2f} | {gap:.0e} |")


def fixed_at_every_sample(size: int) -> None:
    rng = np.random.default_rng(0)
    model = ow.WienerModel(
        ow.LinearDynamics(np.eye(2), np.eye(2), 0.01 * np.eye(2)),
        ow.FourierBasis(rng.normal(0.0, 0.1, (size // 2, 2)), sines=True),
        ow.Moments(np.zeros(size), np.eye(size)),
        0.01,
        ow.Relief(0.1, 5.0),
    )
    fixes = [ow.Moments(point, np.eye(2)) for point in rng.uniform(0, 100, (SAMPLES, 2))]
    estimator, u = ow.SchurEstimator(model, fixes[0]), np.ones(2)

    def run() -> None:
        for fix in fixes:
            estimator.predict(u)
            estimator.fix(fix)
            estimator.update(1.0)

    print(f"| {size} | {1e6 * min(seconds(run) for _ in range(2)) / SAMPLES:.0f} |")


def main() -> None:
    warnings.simplefilter("ignore", ow.DriftWarning)
    print(f"| {SAMPLES:,} samples, K = 11 | Schur, s | batch, s | ratio | estimates differ by |")
    print("|---|---|---|---|---|")
    compare("general A_t", turning_model(SAMPLES))
    compare("A = I", experiment.model(0.001))
    print("\n| K | step, fix and sample, µs |\n|---|---|")
    for size in (69, 301, 1001):
        fixed_at_every_sample(size)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
