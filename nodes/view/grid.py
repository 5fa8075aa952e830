"""A published map as arrays: its colour ranges, its error, and its form for the page."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from nodes.messaging.messages import read_grid
from nodes.messaging.schemas import Message
from nodes.messaging.wire import Envelope
from nodes.view.documents import to_json
from online_wiener.core.validation import Array

CLIPPED_SHARE = 0.002
"""The share of a map beyond each end of a colour range. More gives contrast, and hides peaks."""
DESCRIPTION_KEYS = ("value_name", "value_units", "region", "width", "height")


@dataclass(frozen=True)
class PublishedGrid:
    """A FieldGrid. `mean` and `std` are (height, width), and NaN where they are not finite."""

    message: Message
    mean: Array
    std: Array

    @classmethod
    def read(cls, envelope: Envelope) -> Self:
        """Return the grid in a FieldGrid, or raise Refused if its size and values disagree."""
        return cls(envelope.message, *read_grid(envelope))

    def error(self, truth: "PublishedGrid") -> float | None:
        """Return the rms difference from `truth` at this grid's points, in the field's units.

        Only points where both have values count. With none, return None.
        """
        points = np.stack(np.meshgrid(*self.axes(), indexing="ij"), axis=-1)
        try:
            true = RegularGridInterpolator(truth.axes(), truth.mean, bounds_error=False)(points)
        except ValueError:  # a region so narrow that its points coincide
            return None
        errors = (self.mean - true)[np.isfinite(self.mean - true)]
        return math.sqrt(np.square(errors).mean()) if errors.size else None

    def mean_range(self) -> list[float] | None:
        """Return the low and high ends of the field's colour range, or None if it has no values.

        They are quantiles weighted by inverse variance, so values that are extrapolated into
        unsurveyed corners hardly count.
        """
        known = np.isfinite(self.mean)
        if not known.any():
            return None
        weights = np.ones(known.sum())
        if limits := self.std_range():
            std = np.nan_to_num(self.std[known], nan=limits[1])
            weights = np.maximum(std, limits[0]) ** -2.0
        shares = [CLIPPED_SHARE, 1 - CLIPPED_SHARE]
        ends = np.quantile(self.mean[known], shares, weights=weights, method="inverted_cdf")
        return [float(end) for end in ends]

    def std_range(self) -> list[float] | None:
        """Return the ends of the standard deviation's logarithmic colour range, or None."""
        positive = self.std[self.std > 0]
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
