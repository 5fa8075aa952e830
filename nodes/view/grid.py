"""A published map as arrays: its colour ranges, its error, and its form for the page."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from nodes.messaging.messages import read_grid
from nodes.messaging.schemas import Message
from nodes.messaging.wire import Envelope
from nodes.view.coverage import PublishedCoverage
from nodes.view.documents import to_json
from online_wiener.core.validation import Array, Mask

CLIPPED_SHARE = 0.002
"""The share of a map beyond each end of a colour range. More gives contrast, and hides peaks."""
DESCRIPTION_KEYS = ("value_name", "value_units", "region", "width", "height")


@dataclass(frozen=True)
class PublishedGrid:
    """A FieldGrid. `mean` and `std` are (height, width), and NaN where they are not finite.

    Its errors and colour ranges keep to the area of its `coverage`, if that is known.
    """

    message: Message
    mean: Array
    std: Array
    coverage: PublishedCoverage | None

    @classmethod
    def read(cls, envelope: Envelope, coverage: PublishedCoverage | None = None) -> Self:
        """Return the grid in a FieldGrid, or raise Refused if its size and values disagree."""
        return cls(envelope.message, *read_grid(envelope), coverage)

    def expected_error(self) -> float | None:
        """Return the rms of `std` over the area, or None if it has no value there."""
        if self.coverage is None:
            error: float = self.message["expected_error"]
            return error if math.isfinite(error) else None
        return _rms(self.std[self._masks()[0]])

    def error(self, truth: "PublishedGrid") -> float | None:
        """Return the rms difference from `truth` at this grid's points, in the field's units.

        Only points in the area where both have values count. With none, return None.
        """
        points = np.stack(np.meshgrid(*self.axes(), indexing="ij"), axis=-1)
        try:
            true = RegularGridInterpolator(truth.axes(), truth.mean, bounds_error=False)(points)
        except ValueError:  # a region so narrow that its points coincide
            return None
        return _rms((self.mean - true)[self._masks()[0]])

    def mean_range(self) -> list[float] | None:
        """Return the low and high ends of the field's colour range, or None if it has no values.

        They are quantiles of the ground that is covered, if any is. They are weighted by inverse
        variance, so values that are extrapolated hardly count.
        """
        known = np.isfinite(self.mean)
        if not known.any():
            return None
        if (covered := known & np.logical_and(*self._masks())).any():
            known = covered
        weights = np.ones(known.sum())
        if limits := self.std_range():
            std = np.nan_to_num(self.std[known], nan=limits[1])
            weights = np.maximum(std, limits[0]) ** -2.0
        shares = [CLIPPED_SHARE, 1 - CLIPPED_SHARE]
        ends = np.quantile(self.mean[known], shares, weights=weights, method="inverted_cdf")
        return [float(end) for end in ends]

    def std_range(self) -> list[float] | None:
        """Return the ends of the standard deviation's logarithmic colour range, or None."""
        positive = self.std[(self.std > 0) & self._masks()[0]]
        return (
            np.quantile(positive, [CLIPPED_SHARE, 1 - CLIPPED_SHARE]).tolist()
            if positive.size
            else None
        )

    def values(self) -> bytes:
        """Return `mean` and then `std`, as little-endian float32."""
        return np.array([self.mean, self.std], dtype="<f4").tobytes()

    def description(self) -> Message:
        """Return what is needed to place and name the values."""
        return {key: self.message[key] for key in DESCRIPTION_KEYS}

    def packed(self) -> bytes:
        """Return /map.bin: a line of JSON with the description and ranges, then the values."""
        ranges = {"mean": self.mean_range(), "std": self.std_range()}
        return to_json(self.description() | {"ranges": ranges}) + b"\n" + self.values()

    def axes(self) -> tuple[Array, Array]:
        """Return the points' y (height,) and x (width,), in metres."""
        x_min, x_max, y_min, y_max = self.message["region"]
        height, width = self.mean.shape
        return np.linspace(y_min, y_max, height), np.linspace(x_min, x_max, width)

    def _masks(self) -> tuple[Mask, Mask]:
        """Return which points are in the area, and which are covered: all, with no `coverage`."""
        everywhere = np.ones(self.mean.shape, bool)
        if self.coverage is None or not self.coverage.in_area.any():
            return everywhere, everywhere
        return self.coverage.at(*self.axes())


def _rms(values: Array) -> float | None:
    """Return the root mean square of those `values` that are finite, or None if none is."""
    finite = values[np.isfinite(values)]
    return math.sqrt(np.square(finite).mean()) if finite.size else None
