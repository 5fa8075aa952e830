"""How sensors fail: what the live gate and the screening of a whole mission both assume."""

PATIENCE = 8
"""Outliers in a row, after which the filter is more likely wrong than the sensor. More rejects
longer bursts of false readings, and loses more good ones after a real step or jump."""

LONGEST_RUN = 400
"""Samples that a run of false echoes may last. More removes longer runs, and may remove a wide
trench or wreck with them."""

MOST_REPEATS = 0.3
"""The share of its readings that a sensor may repeat by habit, and still be told to be stuck.
More catches a stuck coarse sensor, and rejects that sensor's true readings on flat ground."""

CHANCE = 1e-9
"""A run of equal readings that is less likely than this means a stuck sensor. More notices
sooner, and rejects more runs that came by chance."""

COUNTED_REPEATS = 50
"""Repeats of one run that count towards the sensor's habit. More learns a coarse sensor's habit
sooner, and lets one long dropout pass for a habit."""
