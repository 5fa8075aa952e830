"""The warning that drift has made further samples nearly useless (Proposition 4.2)."""

import warnings

import numpy as np

from online_wiener.core.errors import DriftWarning
from online_wiener.core.validation import Array

FADED = 0.1
"""A wave is lost below this share of its amplitude, which is a hundredth of its information."""

SAMPLES_PER_CHECK = 32


class DriftAlarm:
    """Warns, once in a trajectory, when drift has faded every wave of a Fourier basis.

    An affine estimator sees the wave of frequency f_n through its mean, which the accumulated
    drift e multiplies by χ(f_n) = E cos(f_n·e). Call `due` for each sample and, where it says so,
    `check`, before changing anything: a filter may turn the warning into an exception.
    """

    def __init__(self, frequencies: Array) -> None:
        self._waves = np.flatnonzero(frequencies.any(axis=1))
        self.countdown = SAMPLES_PER_CHECK
        """Samples until the next check, or -1 after the warning. It is the alarm's whole state."""

    def reset(self) -> None:
        """Begin a new trajectory."""
        self.countdown = SAMPLES_PER_CHECK

    def due(self) -> bool:
        """Count a sample, and return whether it is time to `check`."""
        if self.countdown > 0:
            self.countdown -= 1
        return self.countdown == 0

    def check(self, attenuation: Array, stacklevel: int = 4) -> None:
        """Warn if the `attenuation` χ(f_n) is small at every frequency."""
        if self._waves.size == 0 or np.abs(attenuation[self._waves]).max() >= FADED:
            self.countdown = SAMPLES_PER_CHECK
            return
        self.countdown = -1
        warnings.warn(
            f"Drift has faded every wave of the basis to under {FADED:.0%}, so further samples "
            "teach an affine estimator almost nothing (Proposition 4.2). A position fix or a new "
            "trajectory helps, and so does the tracking estimator, which corrects the position.",
            DriftWarning,
            stacklevel=stacklevel,
        )
