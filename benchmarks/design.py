"""Input design on the paper's experiment: the expected error J after 100 steps."""

import time

from threadpoolctl import threadpool_limits

import online_wiener as ow
from benchmarks.common import header, row
from online_wiener.paper import experiment


def designed(model, start, **options):
    bounds = experiment.INPUT_BOUNDS
    return ow.design_inputs(model, start, experiment.sinusoid(), bounds=bounds, **options).inputs


def receding(model, start):
    estimator, inputs = ow.StreamingEstimator(model, start), []
    planner = ow.HorizonPlanner(ow.Limits(experiment.INPUT_BOUNDS), horizon=10)
    for left in range(experiment.STEPS, 0, -1):
        estimator.update(0.0)  # J does not depend on the samples
        inputs.append(planner.plan(estimator, moves_left=left).inputs[0])
        estimator.predict(inputs[-1])
    return inputs


METHODS = {
    "the paper's sinusoid": lambda model, start: experiment.sinusoid(),
    "the paper's descent, 10,000 steps": lambda *case: designed(*case, method="descent"),
    "`design_inputs`": designed,
    "`HorizonPlanner`, horizon 10": receding,
}


def main() -> None:
    variances = experiment.PROCESS_VARIANCES[1:]
    designed(experiment.model(0.01), experiment.start(0.01), iterations=1)  # compiles
    header("process variance", *variances)
    for name, method in METHODS.items():
        cells = []
        for case in ((experiment.model(v), experiment.start(v)) for v in variances):
            began = time.perf_counter()
            inputs, took = method(*case), time.perf_counter() - began
            cells.append(f"{ow.batch_estimate(*case, inputs).expected_error:.3f} in {took:.1f} s")
        row(name, *cells)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
