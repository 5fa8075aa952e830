"""Dynamic basis statistics: the mean Φ̄ and the drift covariance M that Theorem 3.2 needs.

`trajectories` chooses the method. For a Fourier basis there are three exact ones: `steady` where
Aᵀf = f, `gaussian` for Gaussian noise and any A, and `lifted` for everything else. Any other basis
is `sampled`.
"""
