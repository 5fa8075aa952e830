"""Solvers that estimate the map and the track of a whole mission together.

They work on arrays, and know nothing of events or settings. A node is one instant of the track. The
field is on the model's own basis.
"""
