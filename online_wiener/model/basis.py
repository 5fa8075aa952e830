"""The functions φ of which a field h(x) = φ(x)·θ is a sum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, as_array


@runtime_checkable
class Basis(Protocol):
    """K functions of the state."""

    @property
    def size(self) -> int:
        """K."""

    def __call__(self, points: ArrayLike) -> Array:
        """Return φ at `points` (..., n_x), as (..., K)."""


@dataclass(frozen=True, eq=False, init=False)
class FourierBasis:
    """1, then 2cos(f_n·x) for each row f_n of `frequencies`; `sines` appends each 2sin(f_n·x).

    Frequencies are in radians per unit of the state. Cosines alone make only even fields.
    """

    frequencies: Array
    sines: bool

    def __init__(self, frequencies: ArrayLike, sines: bool = False) -> None:
        object.__setattr__(self, "frequencies", as_array(frequencies, "frequencies", (None, None)))
        object.__setattr__(self, "sines", bool(sines))

    @property
    def size(self) -> int:
        """K."""
        return 1 + len(self.frequencies) * (2 if self.sines else 1)

    def __call__(self, points: ArrayLike) -> Array:
        """Return φ at `points` (..., n_x), as (..., K)."""
        x = as_array(points, "points")
        N, n_x = self.frequencies.shape
        if x.shape[-1:] != (n_x,):
            raise InputError(f"points must have shape (..., {n_x}), not {x.shape}.")
        phase = x @ self.frequencies.T
        phi = np.empty((*x.shape[:-1], self.size))
        np.cos(phase, out=phi[..., 1 : N + 1])
        if self.sines:
            np.sin(phase, out=phi[..., N + 1 :])
        phi[..., 1:] *= 2.0
        phi[..., 0] = 1.0
        return phi


@dataclass(frozen=True)
class FunctionBasis:
    """A basis of your own, for `batch_estimate`: `function` takes (P, n_x) to (P, `size`)."""

    function: Callable[[Array], ArrayLike]
    size: int

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("function must be callable.")
        if not isinstance(self.size, int | np.integer) or self.size < 1:
            raise InputError(f"size must be a whole number of at least 1, not {self.size!r}.")

    def __call__(self, points: ArrayLike) -> Array:
        """Return φ at `points` (..., n_x), as (..., K)."""
        x = np.atleast_1d(as_array(points, "points"))
        rows = x.reshape(-1, x.shape[-1])
        phi = as_array(self.function(rows), "The basis function's result", (len(rows), self.size))
        return phi.reshape(*x.shape[:-1], self.size)
