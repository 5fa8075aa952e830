"""The map as it was before a trajectory, which drift in that trajectory must not make worse.

Held in a drifting vehicle's frame, a map blurs: matching two moments turns part of an unknown shift
into noise. Where that leaves a direction of θ less certain than it was, the earlier estimate
stands.
"""

from functools import cached_property

import numpy as np

from online_wiener.core.moments import Moments, trusted_moments, whitening
from online_wiener.core.threads import one_thread
from online_wiener.core.validation import Array

REAL_CHANGE = 2.0
"""Standard deviations. A larger change of the mean is new information, and is kept although its
variance has grown. Less follows a wrong earlier map's correction sooner, and lets in more blur."""
MOST_GROWTH = 0.02
"""The share by which a direction's variance may grow before the earlier estimate replaces it.
More keeps more of what the trajectory learned, and more of its blur."""


class EarlierMap:
    """The `moments` of θ in the world's frame at the start of a trajectory."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        return whitening(self.moments.cov)

    def combined(self, later: Moments) -> Moments:
        """Return `later` along the directions where it is surer or has changed, or else this map.

        The directions are those that diagonalise both covariances. It costs O(K³).
        """
        with one_thread():  # the bits must not depend on a process's number of threads
            whiten, colour = self._whitening
            variances, directions = np.linalg.eigh(whiten @ later.cov @ whiten.T)
            shift = directions.T @ (whiten @ (later.mean - self.moments.mean))
            axes = colour @ directions
            # Both tests are ramps and not steps, so that rounding decides nothing.
            is_surer = (1.0 + MOST_GROWTH - variances) / (MOST_GROWTH / 2)
            has_changed = np.abs(shift) / np.sqrt(np.maximum(variances, 1.0)) - REAL_CHANGE
            kept = np.clip(np.maximum(is_surer, has_changed), 0.0, 1.0)
            root = axes * np.sqrt(np.maximum(1.0 + kept**2 * (variances - 1.0), 0.0))
            return trusted_moments(self.moments.mean + axes @ (kept * shift), root @ root.T)
