"""The survey planner, which covers an area with parallel lanes.

`planner` steers a vehicle live, and `outing` plans a whole route beforehand. Both take their fixed
inputs from `spec` and their picture of the ground from `knowledge`, and `budget` decides when a
survey ends. The package `route` finds the lanes, or else `next_moves` optimises a few moves in
their place, and `helm` turns a route into safe commands.
"""
