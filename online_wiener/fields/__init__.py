"""A field, and how wrong it may be: on splines near the track, or on waves."""
