"""Estimators of the coefficients θ of a Wiener model."""
