"""Least squares on a tree of Schur complements: variables, factors and their optimiser."""
