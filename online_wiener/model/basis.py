"""Basis functions φ, which give a field as the weighted sum h(x) = φ(x)·θ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, ReadOnlyArrays, as_array, as_count, as_points


@runtime_checkable
class Basis(Protocol):
    """K real functions of the state x, which has n_x entries."""

    @property
    def size(self) -> int:
        """K, the number of functions."""

    def __call__(self, points: ArrayLike) -> Array:
        """Return φ at `points` (..., n_x), as an array (..., K)."""


@dataclass(frozen=True, eq=False, init=False)
class FourierBasis(ReadOnlyArrays):
    """A constant and N plane waves: the Fourier basis of the paper's Section 4.

        φ(x) = [1, 2cos(f_1·x), ..., 2cos(f_N·x)], followed with `sines` by each 2sin(f_n·x).

    The paper uses cosines alone, which can represent only fields with h(x) = h(−x). Under drift,
    the mean and covariance of this basis have a closed form (Lemma 4.1), which is why the recursive
    estimators need it. The basis cannot be changed once it is built.

    Args:
        frequencies: (N, n_x), one row f_n for each wave, in radians per unit of the state. Put 0
            for an entry of the state that the field does not depend on.
        sines: Whether to append the sines. The size K is 1 + 2N with them, and 1 + N without.

    Raises:
        InputError: If `frequencies` is not a matrix of finite numbers.

    Example:
        >>> import numpy as np
        >>> import online_wiener as ow
        >>> basis = ow.FourierBasis([[np.pi / 2, 0.0]], sines=True)  # a wavelength of 4 along x
        >>> basis.size
        3
        >>> basis([[0.0, 7.0], [1.0, 7.0]]).round(6).tolist()
        [[1.0, 2.0, 0.0], [1.0, 0.0, 2.0]]
    """

    frequencies: Array
    sines: bool

    def __init__(self, frequencies: ArrayLike, sines: bool = False) -> None:
        object.__setattr__(self, "frequencies", as_array(frequencies, "frequencies", (None, None)))
        object.__setattr__(self, "sines", bool(sines))

    @property
    def size(self) -> int:
        """K, the number of functions: 1 + N, or 1 + 2N with sines."""
        return 1 + len(self.frequencies) * (2 if self.sines else 1)

    def __call__(self, points: ArrayLike) -> Array:
        """Evaluate every basis function.

        Args:
            points: (..., n_x), in the state's units.

        Returns:
            φ at each point, as (..., K).

        Raises:
            InputError: If `points` has another shape, or is not finite.
        """
        N, n_x = self.frequencies.shape
        x = as_points(points, n_x)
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
    """Basis functions of your own, for the field h(x) = φ(x)·θ of the paper's Section 2.

    `batch_estimate`, `ridge_estimate` and `information_matrix` find the mean and covariance of φ
    under drift (Definition 1) by Monte Carlo, and `smooth` finds its slopes by finite differences.
    The recursive estimators need a `FourierBasis`. The basis can be pickled if `function` can,
    which rules out a lambda.

    Args:
        function: Takes P points, as an array (P, n_x), and returns φ at each, as (P, `size`).
        size: K, the number of basis functions.

    Raises:
        InputError: If `function` is not callable, or `size` is not a whole number of at least 1.

    Example:
        >>> import online_wiener as ow
        >>> quadratic = ow.FunctionBasis(lambda x: x ** [0, 1, 2], size=3)
        >>> quadratic([[2.0], [3.0]]).tolist()
        [[1.0, 2.0, 4.0], [1.0, 3.0, 9.0]]
    """

    function: Callable[[Array], ArrayLike]
    size: int

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("function must be callable.")
        as_count(self.size, "size", 1)

    def __call__(self, points: ArrayLike) -> Array:
        """Call `function` once, on all the points as rows.

        Args:
            points: (..., n_x), with any number of leading axes.

        Returns:
            Its values with the same leading axes, as (..., `size`).

        Raises:
            InputError: If the points or the function's values are not finite, or the function
                returns another shape than (P, `size`).
        """
        x = np.atleast_1d(as_array(points, "points"))
        rows = x.reshape(-1, x.shape[-1])
        phi = as_array(self.function(rows), "The basis function's result", (len(rows), self.size))
        return phi.reshape(*x.shape[:-1], self.size)
