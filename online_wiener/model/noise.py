"""Families of process noise, and their characteristic functions (the paper's Definition 2).

Noise of covariance Q is Q^½ ν, where Q^½ is the symmetric square root. The entries of ν are
independent, have zero mean and unit variance, and come from the family.
"""

from typing import Literal

import numpy as np

from online_wiener.core.validation import Array

NoiseFamily = Literal["gaussian", "uniform", "laplace"]


def symmetric_root(cov: Array) -> Array:
    """Return the symmetric Q^½ of a positive semidefinite Q (n, n), or of each in a stack."""
    values, vectors = np.linalg.eigh(cov)
    scaled = vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    return np.asarray(scaled @ vectors.swapaxes(-1, -2))


def characteristic(family: NoiseFamily, whitened: Array) -> Array:
    """Return χ(f) = E exp(i f·w) as (...), given `whitened` = Q^½ f as (..., n).

    The result is real, since every family is symmetric about zero.
    """
    if family == "gaussian":
        return np.asarray(np.exp(-0.5 * np.square(whitened).sum(axis=-1)))
    if family == "uniform":
        return np.asarray(np.sinc(whitened * (np.sqrt(3.0) / np.pi)).prod(axis=-1))
    return np.asarray((1.0 / (1.0 + 0.5 * np.square(whitened))).prod(axis=-1))


def draw_unit(family: NoiseFamily, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw ν: independent entries of the family, with zero mean and unit variance."""
    if family == "gaussian":
        return rng.standard_normal(shape)
    if family == "uniform":
        return rng.uniform(-np.sqrt(3.0), np.sqrt(3.0), shape)
    return rng.laplace(0.0, np.sqrt(0.5), shape)
