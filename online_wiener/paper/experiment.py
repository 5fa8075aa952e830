"""The set-up of the paper's Section 6: a robot in the plane, and a field of 11 coefficients."""

import numpy as np

from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array
from online_wiener.model.basis import FourierBasis
from online_wiener.model.dynamics import LinearDynamics
from online_wiener.model.wiener import WienerModel

STEPS = 100
"""The inputs of a whole trajectory: the paper's T."""
TIME_STEP = 0.1
"""The seconds of one step: the paper's Δt."""
PROCESS_VARIANCES = (0.0, 0.001, 0.01)
MEASUREMENT_VARIANCE = 0.01
INPUT_BOUNDS = (-200.0, 200.0)
COEFFICIENT_RANGE = (2.0, 8.0)
"""Each true coefficient is uniform on this range."""


def model(process_variance: float) -> WienerModel:
    """Return the paper's model, whose process noise has `process_variance` along each axis.

    The position follows x' = x + Δt u + w, and the field has a constant and ten cosines.
    """
    frequencies = [(n * 2 * np.pi / 10, 0.0) for n in (1, 2, 3)]
    frequencies += [((n - 7) * 2 * np.pi / 10, 2 * np.pi / 6) for n in range(4, 11)]
    basis = FourierBasis(frequencies)
    low, high = COEFFICIENT_RANGE
    return WienerModel(
        LinearDynamics(A=np.eye(2), B=TIME_STEP * np.eye(2), Q=process_variance * np.eye(2)),
        basis,
        Moments(np.full(basis.size, (low + high) / 2), (high - low) ** 2 / 12 * np.eye(basis.size)),
        MEASUREMENT_VARIANCE,
    )


def start(process_variance: float) -> Moments:
    """Return the moments of the initial position x_0, whose variance is that of one step."""
    return Moments([3.2, 2.8], process_variance * np.eye(2))


def sinusoid(steps: int = STEPS) -> Array:
    """Return the inputs u_t = 4.5 Σ_υ [cos(υ t Δt), sin(υ t Δt)], as (steps, 2).

    The paper prints cos(υt), but its results come from the time in seconds.
    """
    phase = np.outer(TIME_STEP * np.arange(steps), [3.0, 5.0, 10.0, 20.0, 100.0])
    return np.asarray(4.5 * np.stack([np.cos(phase), np.sin(phase)], axis=-1).sum(axis=1))
