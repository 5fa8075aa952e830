"""The paper's experiment, on its authors' first 100 draws: mean squared error of θ."""

import numpy as np

from benchmarks.accuracy.simulated import METHODS
from benchmarks.common import DATA, has_data, header, row
from online_wiener.paper import experiment


def main() -> None:
    if not has_data("paper"):
        return
    draws, inputs = dict(np.load(DATA / "paper" / "reference.npz")), experiment.sinusoid()
    header("process variance", *draws["process_variance"][1:])
    for name in list(METHODS)[2:]:
        errors = []
        for variance, noises in zip(draws["process_variance"][1:], draws["w"][1:], strict=True):
            model, start = experiment.model(variance), experiment.start(variance)
            steps = np.vstack([start.mean, experiment.TIME_STEP * inputs])
            y = np.einsum("dtk,dk->dt", model.basis(np.cumsum(steps + noises, 1)), draws["theta"])
            found = [METHODS[name](model, start, inputs, each) for each in y + draws["v"]]
            misses = np.array([each.posterior.mean for each in found]) - draws["theta"]
            errors.append(f"{np.square(misses).sum(axis=1).mean():.2f}")
        row(name, *errors)
