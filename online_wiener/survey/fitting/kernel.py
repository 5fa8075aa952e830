"""The field's kernel, by the marginal likelihood of short stretches of the track.

Within a stretch, dead reckoning is good however far it has drifted before. So this needs no map.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from online_wiener.core.validation import Array
from online_wiener.data.mission import Mission
from online_wiener.model.kernels import KERNELS, KernelName
from online_wiener.sensors.screening import spread
from online_wiener.survey.fitting.optimise import Unknown, Values, most_likely

STRETCH_SAMPLES = 48
"""Samples in a stretch. More tells a long length scale better, and suffers more from drift."""
MOST_STRETCHES = 48
"""More makes the fit steadier, and slower."""
USUAL_KERNEL = "matern32"
KERNEL_GAIN = 0.02
"""The log likelihood for each sample that another kernel must gain over the usual one. Less picks
the truer kernel more often, and a too smooth one by chance too."""
NUGGET = 1e-8
"""The least noise variance, as a share of the field's, which keeps the Cholesky factor real."""


def sensor_noise(values: Array) -> float:
    """Return the noise of `values` (n,) by their second differences, or by their last digit."""
    steps = np.diff(np.unique(values))
    digit = float(steps.min()) if len(steps) else 0.0
    return max(spread(np.diff(values, 2)) / math.sqrt(6), digit / math.sqrt(12))


def fit_kernel(
    mission: Mission,
    track: Array,
    drift: float,
    mean: float,
    unknowns: Mapping[str, Unknown],
    given: Mapping[str, Any],
) -> tuple[KernelName, Values]:
    """Return the likeliest kernel, with its `amplitude`, `length_scale`, and the `noise` left.

    The values also hold the `kurtosis` of the innovations, which is 3 where the field is equally
    rough everywhere.

    Args:
        mission: The mission.
        track: The position (poses, 2) in metres.
        drift: How fast the error of that track grows, in m/√s.
        mean: The field's level.
        unknowns: The three values to fit. The length scale's limit is the region's longer side.
        given: The user's settings, which are kept.
    """
    seen, count = mission.observations, len(mission.observations)
    length = min(STRETCH_SAMPLES, count)
    firsts = np.linspace(0, count - length, min(count // length, MOST_STRETCHES)).astype(int)
    rows = firsts[:, None] + np.arange(length)
    x = mission.places(track)[rows]
    time = seen.time[rows]
    leg = mission.trajectory.leg[seen.pose[rows]]
    # The mean square of the true distance. Legs count as unrelated.
    squares = np.square(x[:, :, None] - x[:, None]).sum(axis=-1)
    distances = np.sqrt(squares + 2.0 * drift**2 * np.abs(time[:, :, None] - time[:, None]))
    related, y = leg[:, :, None] == leg[:, None], mission.observations.value[rows] - mean

    @lru_cache(maxsize=2)
    def correlation(kernel: KernelName, length_scale: float) -> Array:
        return np.asarray(KERNELS[kernel].correlation(distances / length_scale) * related)

    # With y as a further row, the Cholesky factor's last row holds the innovations.
    bordered, diagonal = np.zeros((len(y), length + 1, length + 1)), np.arange(length)
    bordered[:, -1, :-1], bordered[:, -1, -1] = y, 1e300

    def whiten(kernel: KernelName, values: Values) -> tuple[Array, float]:
        at = {**given, **values}
        np.multiply(
            correlation(kernel, at["length_scale"]), at["amplitude"] ** 2, bordered[:, :-1, :-1]
        )
        bordered[:, diagonal, diagonal] += at["noise"] ** 2 + NUGGET * at["amplitude"] ** 2
        root = np.linalg.cholesky(bordered)
        return np.asarray(root[:, -1, :-1], float), np.log(root[:, diagonal, diagonal]).sum()

    def cost(kernel: KernelName, values: Values) -> float:
        innovations, log_scale = whiten(kernel, values)
        return float(0.5 * np.square(innovations).sum() + log_scale)

    free = {name: unknown for name, unknown in unknowns.items() if name not in given}
    start = {name: unknown.guess for name, unknown in free.items()}
    kernels = [given["kernel"]] if "kernel" in given else list(KERNELS)
    fits = {}
    for kernel in kernels:
        if "length_scale" in free:
            scale = unknowns["length_scale"]
            free["length_scale"] = scale._replace(high=KERNELS[kernel].longest_scale * scale.high)
        fits[kernel] = most_likely(partial(cost, kernel), free, start)
    handicap = KERNEL_GAIN * y.size + 3.0
    best = min(fits, key=lambda kernel: fits[kernel][1] + handicap * (kernel != USUAL_KERNEL))
    values = {name: given[name] for name in unknowns if name in given} | fits[best][0]
    powers = np.square(whiten(best, values)[0])
    return best, values | {"kurtosis": float(np.square(powers).mean() / (powers.mean() ** 2 or 1))}
