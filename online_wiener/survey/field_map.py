"""A finished map, and its file."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive, read_archive, write_archive
from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array, as_array, require_memory
from online_wiener.estimators.local.lattice import TILE
from online_wiener.model.basis import FourierBasis
from online_wiener.model.wiener import evaluate_field
from online_wiener.smoothing.features import field_and_slope
from online_wiener.smoothing.local.tuning import CELLS_PER_LANE
from online_wiener.survey import coverage
from online_wiener.survey.detail import Detail
from online_wiener.survey.settings import Settings

KIND = "online-wiener map"
FORMAT_VERSION = 2

GRID_NODES = 200
"""Along the region's longer side: the fewest, unless a caller says otherwise."""
MOST_NODES = 2**22
"""In all, unless the detail itself has more. A thin survey may leave most of its region empty."""


class Grid(NamedTuple):
    """A map at the centres of regular cells. The last three have the shape (len(y), len(x))."""

    x: Array
    y: Array
    mean: Array
    std: Array
    surveyed: coverage.Cells


@dataclass(frozen=True, eq=False)
class FieldMap:
    """What is known of a field over `settings.region`.

    `basis`, `prior` and `posterior` are the filter's coarse map. A refined map also has `detail`,
    and answers from that.
    """

    settings: Settings
    basis: FourierBasis
    prior: Moments
    """What was known before `missions`."""
    posterior: Moments
    visited: coverage.Cells = field(default_factory=coverage.no_cells)
    missions: tuple[str, ...] = ()
    """A fingerprint of each leg that took `prior` to `posterior`."""
    prior_missions: tuple[str, ...] = ()
    """The same for the legs that `prior` already held."""
    detail: Detail | None = None

    @property
    def resolution(self) -> float:
        """The width of the cells of `grid`, in metres."""
        width, height = np.diff(self.settings.region)[::2].tolist()
        spacing = max(width, height) / GRID_NODES
        if self.detail is None:
            return float(spacing)
        most = max(MOST_NODES, 2 * TILE**2 * len(self.detail.layers[0].raster))
        return float(min(spacing, max(self.detail.resolution, math.sqrt(width * height / most))))

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of `grid`, unless it is asked for others."""
        x_min, x_max, y_min, y_max = self.settings.region
        rows, columns = (round(side / self.resolution) for side in (y_max - y_min, x_max - x_min))
        return max(rows, 2), max(columns, 2)

    def query(self, points: ArrayLike) -> tuple[Array, Array, Array]:
        """Return `mean`, `std` and `sample_std` at `points` (..., 2): NaN outside the region.

        `std` is the error of the field, and `sample_std` that of a sample on a new leg.
        """
        xy = as_array(points, "points")
        if xy.shape[-1:] != (2,):
            raise InputError(f"points must have shape (..., 2), not {xy.shape}.")
        inside = self._is_inside(xy)
        mean, std = np.full(xy.shape[:-1], np.nan), np.full(xy.shape[:-1], np.nan)
        mean[inside], std[inside] = self._answer(xy[inside])
        noise = math.hypot(self.settings.sensor_noise, self.detail.level if self.detail else 0.0)
        return mean, std, np.hypot(std, noise)

    def is_surveyed(self, points: Array) -> coverage.Cells:
        """Return which `points` (..., 2) are in the region, near the track or between its lines."""
        region, scale = self.settings.region, self.settings.length_scale or self.resolution
        lane = CELLS_PER_LANE * self.detail.resolution if self.detail else scale
        near = coverage.surveyed(self.visited, region, max(scale, lane), lane, points)
        return near & self._is_inside(points)

    def grid(self, nx: int | None = None, ny: int | None = None) -> Grid:
        """Return the map on `nx` × `ny` cells that tile the region; by default, near squares."""
        x_min, x_max, y_min, y_max = self.settings.region
        nx = self.shape[1] if nx is None else nx
        ny = self.shape[0] if ny is None else ny
        if not all(isinstance(n, int | np.integer) and n >= 1 for n in (nx, ny)):
            raise InputError(f"nx and ny must be whole numbers from 1, not {nx!r} and {ny!r}.")
        require_memory(12.0 * nx * ny, f"A grid of {nx:,} × {ny:,}", "Ask for a coarser one.")
        x = x_min + (np.arange(nx) + 0.5) * (x_max - x_min) / nx
        y = y_min + (np.arange(ny) + 0.5) * (y_max - y_min) / ny
        points = np.stack(np.meshgrid(x, y), axis=-1)
        mean, std, _ = self.query(points)
        return Grid(x, y, mean, std, self.is_surveyed(points))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the map atomically, as an .npz file with no pickle."""
        write_archive(Path(path), KIND, FORMAT_VERSION, self.to_arrays())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a saved map: the file, or a folder that holds it as map.npz."""
        file = Path(path) / "map.npz" if Path(path).is_dir() else Path(path)
        arrays = read_archive(file, KIND, FORMAT_VERSION)
        try:
            return cls.from_arrays(arrays)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it lacks {error}." if isinstance(error, KeyError) else error
            raise InputError(f"{file} is damaged: {cause}") from None

    def _is_inside(self, points: Array) -> coverage.Cells:
        region = self.settings.region
        return np.asarray(((points >= region[::2]) & (points <= region[1::2])).all(axis=-1))

    def _answer(self, points: Array) -> tuple[Array, Array]:
        if self.detail and self.detail.is_whole:
            return self.detail(points)
        mean, std = evaluate_field(self.basis, self.posterior, self.settings.relief or 0.0, points)
        if self.settings.slope_error:
            slope = field_and_slope(self.basis, self.posterior.mean, points)[1]
            std = np.hypot(std, self.settings.slope_error * np.hypot(*slope.T))
        if self.detail is None:
            return mean, std
        # Each knows missions that the other knows less well, and they share errors.
        fine, fine_std = self.detail(points)
        share = 1.0 / (1.0 + (fine_std / (std + 1e-300)).clip(0.0, 1e9) ** 4)
        return mean + share * (fine - mean), std + share * (fine_std - std)

    def to_arrays(self) -> Archive:
        return (self.detail.to_arrays() if self.detail else {}) | {
            "settings": np.array(json.dumps(self.settings.to_table())),
            "frequencies": self.basis.frequencies,
            "mean": self.posterior.mean,
            "cov": self.posterior.cov,
            "prior_mean": self.prior.mean,
            "prior_cov": self.prior.cov,
            "visited": self.visited,
            "missions": np.array(self.missions, dtype=str),
            "prior_missions": np.array(self.prior_missions, dtype=str),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        basis = FourierBasis(as_array(arrays["frequencies"], "frequencies", (None, 2)), sines=True)
        K = basis.size
        prior, posterior = (
            trusted_moments(as_array(arrays[m], m, (K,)), as_array(arrays[c], c, (K, K)))
            for m, c in (("prior_mean", "prior_cov"), ("mean", "cov"))
        )
        return cls(
            Settings.parse(json.loads(str(arrays["settings"])), "its settings"),
            basis,
            prior,
            posterior,
            as_array(arrays["visited"], "visited", (coverage.CELLS,) * 2) != 0.0,
            tuple(arrays["missions"].tolist()),
            tuple(arrays["prior_missions"].tolist()),
            Detail.from_arrays(arrays) if {"resolutions", "level"} & arrays.keys() else None,
        )


def basis_mismatch(first: FieldMap, settings: Settings, basis: FourierBasis) -> str | None:
    """Return in words why coefficients of this basis mean something else than those of `first`."""
    ours, theirs = first.basis.frequencies, basis.frequencies
    same = ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-12, atol=0.0)
    for key in ("origin", "region") if same else ("origin", "region", "size", "padding"):
        if getattr(first.settings, key) != getattr(settings, key):
            return f"{key} is {getattr(settings, key)}, not {getattr(first.settings, key)}"
    return None if same else "the frequencies differ"
