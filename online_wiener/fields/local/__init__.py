"""A map on local splines from a whole mission, alone or together with the track.

`regression` maps soundings at known positions, `tuning` chooses its prior, and `layer` adds the
error of `band` to give a finished map. `descent` corrects a drifting track by the steps of `joint`.
All of them solve a sparse `system`.

A stretch is one pass of the track across a tile. A sounding's held-out error is its residual from
the map that is made without its whole stretch.
"""
