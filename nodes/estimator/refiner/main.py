"""The entry point of the worker process, which `process.Worker` starts."""

import os
import pickle
import sys

from nodes.estimator.refiner.ending import run_last_pass
from nodes.estimator.refiner.following import follow_mission
from nodes.estimator.refiner.process import end_with_owner
from nodes.estimator.refiner.results import Result


def main() -> None:
    """Read a job from standard input, do it, and pickle each result to standard output."""
    job, is_last = pickle.load(sys.stdin.buffer)
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the pickles

    def send(result: Result) -> None:
        try:
            pickle.dump(result, results)
            results.flush()
        except BrokenPipeError:
            os._exit(0)

    if is_last:
        end_with_owner()
        run_last_pass(job, send)
    else:
        follow_mission(job, send, results.close)
