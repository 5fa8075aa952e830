"""The worker's process. It takes a pickled job on standard input, and pickles its results back."""

import os
import pickle
import signal
import subprocess
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from nodes.estimator.refiner.results import Job, Result
from online_wiener.core.processes import ONE_BLAS_THREAD, child_command


class Worker:
    """A process that follows the mission of `job` or, if `is_last`, makes its last pass.

    It never outlives its owner, since it ends when its standard input closes. Creating it raises
    OSError if the process cannot be started.
    """

    def __init__(self, job: Job, is_last: bool = False) -> None:
        # In a group of its own, it gets no Ctrl-C, and can be ended with its own child.
        self._process = process = subprocess.Popen(
            child_command("nodes.estimator.refiner.main"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_BLAS_THREAD,
            process_group=0,
        )
        assert process.stdin
        with suppress(BrokenPipeError):
            os.write(process.stdin.fileno(), pickle.dumps((job, is_last)))
        self.pid, self._results = process.pid, deque[Result]()
        self._reader = threading.Thread(target=self._read, args=(process.stdout,), daemon=True)
        self._reader.start()

    @property
    def has_ended(self) -> bool:
        """Whether the process has ended, and all its results were taken."""
        return not (self._reader.is_alive() or self._results)

    def results(self) -> Iterator[Result]:
        """Yield the results that have arrived, without waiting."""
        while self._results:
            yield self._results.popleft()

    def close(self) -> int:
        """Kill the process and its child, and return its exit status."""
        # macOS refuses to signal a group whose processes have all exited.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
        self._reader.join()
        self._process.communicate()
        return self._process.returncode

    def _read(self, stream: IO[bytes]) -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._results.append(pickle.load(stream))


def end_with_owner() -> None:
    """Start a thread that ends this process once its standard input closes."""

    def wait() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
