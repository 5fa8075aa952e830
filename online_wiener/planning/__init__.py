"""Planners that choose where the vehicle goes, so that the map's expected error falls.

There are three:

- `survey` lays lanes over a whole area and steers a vehicle along them (`SurveyPlanner`), or along
  the moves that `horizon` finds.
- `horizon` optimises the next few moves from any estimator's state (`HorizonPlanner`).
- `design` optimises every input beforehand, as in the paper (`design_inputs`).

They share `geometry`. The package `files` reads fences and writes routes, and `table` holds the
keys of [live.planner]. The nodes import `table` to read their config, so this file imports nothing.
"""
