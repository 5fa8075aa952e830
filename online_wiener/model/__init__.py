"""The Wiener model: dynamics, noise, bases and kernels."""
