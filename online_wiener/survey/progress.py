"""How far a mission has come, and the fingerprints by which its legs are known."""

import hashlib
import struct
from dataclasses import dataclass, field

FINGERPRINT_SAMPLES = 256
"""The first samples of a leg that make its fingerprint. Stored maps depend on this number."""


@dataclass(slots=True)
class Counts:
    """Counts, in types that JSON holds exactly. A checkpoint stores them by these names."""

    leg_samples: int = 0
    """Samples in the present leg's fingerprint so far."""
    legs: int = 0
    fixes: int = 0
    """Fixes that were used."""
    missions: list[str] = field(default_factory=list)
    """A fingerprint of each leg, by which a merge refuses to count it twice."""

    def begin_leg(self) -> None:
        """Count a leg that has had its first fix."""
        self.legs, self.leg_samples = self.legs + 1, 0

    def fingerprint(self, time: float, value: float) -> None:
        """Add a sample as it was logged, which is the same whatever an estimator makes of it."""
        if self.leg_samples < FINGERPRINT_SAMPLES:
            so_far = self.missions.pop() if self.leg_samples else ""
            data = so_far.encode() + struct.pack("<2d", time, value)
            self.missions.append(hashlib.blake2b(data, digest_size=12).hexdigest())
            self.leg_samples += 1
