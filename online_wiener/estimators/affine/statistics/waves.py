"""A field on a Fourier basis as a sum of complex waves, in which Lemma 4.1 is short."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array
from online_wiener.model.basis import FourierBasis
from online_wiener.model.dynamics import LinearDynamics

Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]

NEGLIGIBLE = 1e-100
"""What decays below this is set to zero, since subnormal numbers are slow."""


def second_moment(prior: Moments) -> Array:
    """Return G = E θθᵀ."""
    return np.asarray(prior.cov + np.outer(prior.mean, prior.mean))


class Waves:
    """h(x) = θ_0 + Σ_n c_n exp(i f_n·x), over 2N waves: f_{N+n} = −f_n and c_{N+n} = conj c_n.

    With z_n(t) = exp(i f_n·E x_t) and the drift e_t = x_t − E x_t,

        M_tk = Re Σ_j weights_j z_m(t) z_n(k) D_mn(t, k),    m = first_j < N,  n = second_j,
        D_mn(t, k) = E exp(i f_m·e_t + i f_n·e_k) − E exp(i f_m·e_t) E exp(i f_n·e_k),

    where weights_j = 2 E c_m c_n. Only the terms j of non-zero weight are listed: 2N² for a
    general prior, but N for a stationary one. The spread D is real, and ignores the inputs.
    """

    def __init__(self, basis: FourierBasis, prior: Moments) -> None:
        self.frequencies = F = basis.frequencies
        self.signed_frequencies = np.concatenate([F, -F])
        self.size = basis.size
        N, G = len(F), second_moment(prior)[1:, 1:]
        if not basis.sines:
            G = np.pad(G, (0, N))
        cc, cs, sc, ss = G[:N, :N], G[:N, N:], G[N:, :N], G[N:, N:]
        products = np.hstack([cc - ss - 1j * (cs + sc), cc + ss + 1j * (cs - sc)])
        self.first, self.second = (np.ascontiguousarray(i) for i in np.nonzero(products))
        self.weights: Complex = 2.0 * products[self.first, self.second]

    @classmethod
    def of_phasors(cls, frequencies: Array, second: Array) -> Self:
        """Return the waves of Re Σ s_n exp(i f_n·x), given the second moments of (Re s, Im s)."""
        signs = np.repeat([0.5, -0.5], len(frequencies))
        G = np.pad(second * np.outer(signs, signs), (1, 0))
        return cls(FourierBasis(frequencies, sines=True), trusted_moments(np.zeros(len(G)), G))

    def dense_weights(self, values: Array | float = 1.0) -> Complex:
        """Return `values` times the weight of each term, as (N, 2N)."""
        N = len(self.frequencies)
        dense = np.zeros((N, 2 * N), complex)
        dense[self.first, self.second] = self.weights * values
        return dense

    def steady_under(self, dynamics: LinearDynamics) -> bool:
        """Return whether A_tᵀ f_n = f_n throughout, so that a phase's errors only add up."""
        return bool((self.frequencies @ dynamics.A == self.frequencies).all())

    def phasors(self, means: Array) -> Complex:
        """Return z at `means` (..., n_x), as (..., 2N)."""
        z = np.exp(1j * (means @ self.frequencies.T))
        return np.concatenate([z, z.conj()], axis=-1)

    def mean_basis(self, phasors: Complex, attenuation: Array) -> Array:
        """Return μ_φ (..., K), given the `attenuation` E exp(i f_n·e) as (..., N)."""
        N = len(self.frequencies)
        faded = 2.0 * attenuation * phasors[..., :N]
        mean = np.ones((*faded.shape[:-1], self.size))
        mean[..., 1 : N + 1] = faded.real
        if self.size > N + 1:
            mean[..., N + 1 :] = faded.imag
        return mean

    def mean_basis_slope(self, phasors: Complex, attenuation: Array, weights: Array) -> Array:
        """Return the derivative of Σ `weights` ∘ μ_φ by each phase f_n·E x_t, as (T, N)."""
        N = len(self.frequencies)
        faded = 2.0 * attenuation * phasors[:, :N]
        slope = -faded.imag * weights[:, 1 : N + 1]
        if self.size > N + 1:
            slope += faded.real * weights[:, N + 1 :]
        return np.asarray(slope)
