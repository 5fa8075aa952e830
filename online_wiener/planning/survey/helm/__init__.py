"""Turns a route into commands that a vehicle with inertia, in a current, can safely obey.

`hull` models the vehicle, `current` estimates the current, `pilot` follows the route, and `guard`
checks each command. Positions and velocities are complex numbers: east + i north.
"""
