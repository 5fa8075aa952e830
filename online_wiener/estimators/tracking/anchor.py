"""What was known of a map before a trajectory, which drift in that trajectory cannot undo.

Held in a drifting vehicle's frame, a map blurs: matching two moments turns part of a shift into
noise. Where that leaves a direction of θ less certain than it was, the earlier estimate stands.
"""

from functools import cached_property

import numpy as np

from online_wiener.core.moments import Moments, trusted_moments, whitening
from online_wiener.core.threads import one_thread
from online_wiener.core.validation import Array

BLUR = 2.0
"""Standard deviations. A larger change of the mean is no blur but news, and is kept."""
FADE = 0.02
"""A direction whose variance has grown by this share has lost all that was learned of it."""


class Anchor:
    """The moments of θ in the world's frame at the start of a trajectory."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        return whitening(self.moments.cov)

    def hold(self, later: Moments) -> Moments:
        """Return `later` in the directions where it is surer or has news, or else the anchor."""
        with one_thread():  # the bits must not depend on a process's number of threads
            return self._hold(later)

    def _hold(self, later: Moments) -> Moments:
        whiten, colour = self._whitening
        variances, directions = np.linalg.eigh(whiten @ later.cov @ whiten.T)
        shift = directions.T @ (whiten @ (later.mean - self.moments.mean))
        axes = colour @ directions
        # Both tests fade rather than cut, so that rounding decides nothing.
        is_surer = (1.0 + FADE - variances) / (FADE / 2)
        is_news = np.abs(shift) / np.sqrt(np.maximum(variances, 1.0)) - BLUR
        kept = np.clip(np.maximum(is_surer, is_news), 0.0, 1.0)
        root = axes * np.sqrt(np.maximum(1.0 + kept**2 * (variances - 1.0), 0.0))
        return trusted_moments(self.moments.mean + axes @ (kept * shift), root @ root.T)
