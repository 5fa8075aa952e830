"""The warning that drift has made further samples nearly useless (Proposition 4.2)."""

import warnings

import numpy as np

from online_wiener.core.errors import DriftWarning
from online_wiener.core.validation import Array

FADED = 0.1
"""The share of its amplitude below which a wave counts as lost. A tenth leaves a hundredth of the
information. A larger share warns sooner, while samples still help a little."""

SAMPLES_PER_CHECK = 32
"""Samples between checks. More cost less time for each sample, and delay the warning."""


class DriftAlarm:
    """Warns, once in a trajectory, when drift has attenuated every wave of a Fourier basis.

    An affine estimator sees the wave of frequency f_n through its mean, which the accumulated drift
    e multiplies by χ(f_n) = E cos(f_n·e). `frequencies` is (N, n_x), and a row of zeros is ignored.

    Call `due` for each sample, and `check` when it returns True. Do so before changing any state,
    because a warnings filter may turn the warning into an exception.
    """

    def __init__(self, frequencies: Array) -> None:
        self._waves = np.flatnonzero(frequencies.any(axis=1))
        self.countdown = SAMPLES_PER_CHECK
        """Samples until the next check, or -1 after the warning. It is the alarm's whole state."""

    def reset(self) -> None:
        """Arm the alarm again, for a new trajectory."""
        self.countdown = SAMPLES_PER_CHECK

    def due(self) -> bool:
        """Count a sample, and return whether it is time to `check`."""
        if self.countdown > 0:
            self.countdown -= 1
        return self.countdown == 0

    def check(self, attenuation: Array, stacklevel: int = 4) -> None:
        """Issue a DriftWarning if the `attenuation` χ(f_n), as (N,), is below FADED for every wave.

        `stacklevel` is that of `warnings.warn`, and should point at the user's own line.
        """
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
