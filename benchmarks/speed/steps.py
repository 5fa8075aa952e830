"""One predict and update, beside recursive least squares, EKF-SLAM and a pass over memory."""

import numpy as np

import online_wiener as ow
from benchmarks.common import drive, header, row, seconds
from benchmarks.ekf_slam import EkfSlam
from online_wiener.core.compiled import kernel
from online_wiener.survey.simulated.square import simulate, square_settings

SIZES = {11: 1600, 69: 1600, 301: 400, 1001: 60}
"""K, and the steps that are timed."""
ROUNDS = 7


def least_squares(P, rows) -> None:
    for h in rows:
        k = P @ h
        P -= np.outer(k, k) / (h @ k + 0.01)


@kernel
def sweep(P, count) -> None:
    """Read and write the lower triangle, which is the least that an update can do."""
    for _ in range(count):
        for i in range(len(P)):
            for j in range(i + 1):
                P[i, j] += 1e-9


def measure(size, count):
    """Return the median microseconds of a step of each kind. The kinds take turns."""
    run = simulate(square_settings(0.01).replace(size=size, kernel="matern32", relief=None), 0)
    model, data = ow.survey_model(run.settings), (run.inputs[: count - 1], run.samples[:count])
    rows, kinds = model.basis(run.track[:count]), (ow.StreamingEstimator, ow.TrackingEstimator)
    times = []
    for _ in range(ROUNDS):
        filters = [kind(model, run.start) for kind in (*kinds, EkfSlam)[: 2 + (size < 1001)]]
        P, big = model.prior.cov.copy(), np.zeros((2 * size, 2 * size))
        times.append(
            [seconds(lambda P=P: least_squares(P, rows))]
            + [seconds(lambda A=A: sweep(A, count)) for A in (big, P)]
            + [seconds(lambda each=each: drive(each, *data)) for each in filters]
        )
    return 1e6 * np.median(times, axis=0) / count


def main() -> None:
    header("K", "NumPy RLS", "streaming", "tracking", "EKF-SLAM", "passes: streaming, tracking")
    for size, count in SIZES.items():
        rls, big_pass, small_pass, streaming, tracking, *ekf = measure(size, count)
        row(
            size,
            f"{rls:.1f} µs",
            *(f"{ours:.1f} µs, {ours / rls:.2f}×" for ours in (streaming, tracking)),
            f"{ekf[0]:.0f} µs, {ekf[0] / tracking:.1f}× tracking's" if ekf else "",
            f"{streaming / big_pass:.1f}, {tracking / small_pass:.1f}",
        )
