"""A field on a Fourier basis as a sum of complex waves, which makes Lemma 4.1 short."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from online_wiener.core.moments import Moments, trusted_moments
from online_wiener.core.validation import Array, Indices
from online_wiener.model.basis import FourierBasis
from online_wiener.model.dynamics import LinearDynamics

Complex = NDArray[np.complex128]
Terms = tuple[Indices, Indices, Complex]
"""The `first`, `second` and `weights` of `Waves`, as a kernel takes them."""

NEGLIGIBLE = 1e-100
"""A decaying value below this is set to zero, since subnormal numbers are slow to compute with."""


def second_moment(prior: Moments) -> Array:
    """Return G = E θθᵀ = Σ + μμᵀ, as (K, K)."""
    return np.asarray(prior.cov + np.outer(prior.mean, prior.mean))


class Waves:
    """The field h(x) = θ_0 + Σ_n c_n exp(i f_n·x), over 2N waves, with the prior's moments of c.

    The second N waves are the conjugates of the first: f_{N+n} = −f_n and c_{N+n} = conj c_n. Let
    z_n(t) = exp(i f_n·E x_t) be the phasor of the mean path, and e_t = x_t − E x_t the drift, which
    multiplies wave n by the random factor exp(i f_n·e_t). The covariance that drift gives two
    samples is

        M_tk = Re Σ_j weights_j z_m(t) z_n(k) D_mn(t, k),    m = first_j < N,  n = second_j,
        D_mn(t, k) = E exp(i f_m·e_t + i f_n·e_k) − E exp(i f_m·e_t) E exp(i f_n·e_k),

    where weights_j = 2 E c_m c_n. Only the terms j with a weight other than zero are listed: 2N²
    for a general prior, but N for a stationary one. D is the covariance of two drift factors,
    called `factor_cov` in the code. It is real, and does not depend on the inputs.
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
        self.terms: Terms = (self.first, self.second, self.weights)

    @classmethod
    def of_phasors(cls, frequencies: Array, second: Array) -> Self:
        """Return the waves of Re Σ s_n exp(i f_n·x), given the moments (2N, 2N) of (Re s, Im s)."""
        signs = np.repeat([0.5, -0.5], len(frequencies))
        G = np.pad(second * np.outer(signs, signs), (1, 0))
        return cls(FourierBasis(frequencies, sines=True), trusted_moments(np.zeros(len(G)), G))

    def dense_weights(self, values: Array | float = 1.0) -> Complex:
        """Return each term's weight times its entry of `values`, at [m, n] of a matrix (N, 2N)."""
        N = len(self.frequencies)
        dense = np.zeros((N, 2 * N), complex)
        dense[self.first, self.second] = self.weights * values
        return dense

    def steady_under(self, dynamics: LinearDynamics) -> bool:
        """Return whether A_tᵀ f_n = f_n at every step, so that phase errors simply accumulate."""
        return bool((self.frequencies @ dynamics.A == self.frequencies).all())

    def phasors(self, means: Array) -> Complex:
        """Return z at `means` (..., n_x), as (..., 2N)."""
        z = np.exp(1j * (means @ self.frequencies.T))
        return np.concatenate([z, z.conj()], axis=-1)

    def mean_basis(self, phasors: Complex, attenuation: Array) -> Array:
        """Return μ_φ = E φ(x) as (..., K), from z (..., 2N) and E exp(i f_n·e) (..., N)."""
        N = len(self.frequencies)
        faded = 2.0 * attenuation * phasors[..., :N]
        mean = np.ones((*faded.shape[:-1], self.size))
        mean[..., 1 : N + 1] = faded.real
        if self.size > N + 1:
            mean[..., N + 1 :] = faded.imag
        return mean

    def mean_basis_slope(self, phasors: Complex, attenuation: Array, weights: Array) -> Array:
        """Return the derivative (T, N) of the sum of `weights` (T, K) × μ_φ by each f_n·E x_t."""
        N = len(self.frequencies)
        faded = 2.0 * attenuation * phasors[:, :N]
        slope = -faded.imag * weights[:, 1 : N + 1]
        if self.size > N + 1:
            slope += faded.real * weights[:, N + 1 :]
        return np.asarray(slope)
