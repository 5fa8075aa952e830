"""A finished map, and its file."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive, read_archive, write_archive
from online_wiener.core.moments import Moments
from online_wiener.core.validation import Array, as_array, require_memory
from online_wiener.model.basis import FourierBasis
from online_wiener.model.wiener import evaluate_field
from online_wiener.smoothing.features import field_and_slope
from online_wiener.survey import coverage
from online_wiener.survey.settings import Settings

KIND = "online-wiener map"
FORMAT_VERSION = 1

GRID_NODES = 200
"""Along the region's longer side, unless a caller says otherwise."""


class Grid(NamedTuple):
    """A map at the centres of regular cells. The last three have the shape (len(y), len(x))."""

    x: Array
    y: Array
    mean: Array
    std: Array
    surveyed: coverage.Cells


@dataclass(frozen=True, eq=False)
class FieldMap:
    """What is known of a field over `settings.region`: the moments of its coefficients."""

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

    def query(self, points: ArrayLike) -> tuple[Array, Array, Array]:
        """Return `mean`, `std` and `sample_std` at `points` (..., 2): NaN outside the region.

        `std` is the error of the field, and `sample_std` that of a new sample of it.
        """
        xy = as_array(points, "points")
        if xy.shape[-1:] != (2,):
            raise InputError(f"points must have shape (..., 2), not {xy.shape}.")
        region, relief = self.settings.region, self.settings.relief or 0.0
        inside = ((xy >= region[::2]) & (xy <= region[1::2])).all(axis=-1)
        mean, std = np.full(xy.shape[:-1], np.nan), np.full(xy.shape[:-1], np.nan)
        mean[inside], std[inside] = evaluate_field(self.basis, self.posterior, relief, xy[inside])
        if self.settings.slope_error:
            slope = field_and_slope(self.basis, self.posterior.mean, xy[inside])[1]
            std[inside] = np.hypot(std[inside], self.settings.slope_error * np.hypot(*slope.T))
        return mean, std, np.hypot(std, self.settings.sensor_noise)

    def grid(self, nx: int | None = None, ny: int | None = None) -> Grid:
        """Return the map on `nx` × `ny` cells that tile the region; by default, near squares."""
        x_min, x_max, y_min, y_max = region = self.settings.region
        spacing = max(x_max - x_min, y_max - y_min) / GRID_NODES
        nx = max(round((x_max - x_min) / spacing), 2) if nx is None else nx
        ny = max(round((y_max - y_min) / spacing), 2) if ny is None else ny
        if not all(isinstance(n, int | np.integer) and n >= 1 for n in (nx, ny)):
            raise InputError(f"nx and ny must be whole numbers from 1, not {nx!r} and {ny!r}.")
        require_memory(12.0 * nx * ny, f"A grid of {nx:,} × {ny:,}", "Ask for a coarser one.")
        x = x_min + (np.arange(nx) + 0.5) * (x_max - x_min) / nx
        y = y_min + (np.arange(ny) + 0.5) * (y_max - y_min) / ny
        points = np.stack(np.meshgrid(x, y), axis=-1)
        mean, std, _ = self.query(points)
        reach = self.settings.length_scale or spacing
        return Grid(x, y, mean, std, coverage.surveyed(self.visited, region, reach, points))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the map atomically, as an .npz file with no pickle."""
        write_archive(Path(path), KIND, FORMAT_VERSION, self._to_arrays())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a saved map: the file, or a folder that holds it as map.npz."""
        file = Path(path) / "map.npz" if Path(path).is_dir() else Path(path)
        arrays = read_archive(file, KIND, FORMAT_VERSION)
        try:
            return cls._from_arrays(arrays)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it lacks {error}." if isinstance(error, KeyError) else error
            raise InputError(f"{file} is damaged: {cause}") from None

    def _to_arrays(self) -> Archive:
        return {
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
    def _from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        basis = FourierBasis(as_array(arrays["frequencies"], "frequencies", (None, 2)), sines=True)
        K = basis.size
        prior, posterior = (
            Moments._trusted(as_array(arrays[m], m, (K,)), as_array(arrays[c], c, (K, K)))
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
        )


def basis_mismatch(first: FieldMap, settings: Settings, basis: FourierBasis) -> str | None:
    """Return in words why coefficients of this basis mean something else than those of `first`."""
    ours, theirs = first.basis.frequencies, basis.frequencies
    same = ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-12, atol=0.0)
    for key in ("origin", "region") if same else ("origin", "region", "size", "padding"):
        if getattr(first.settings, key) != getattr(settings, key):
            return f"{key} is {getattr(settings, key)}, not {getattr(first.settings, key)}"
    return None if same else "the frequencies differ"
