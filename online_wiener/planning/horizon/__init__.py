"""Planning over a receding horizon: optimise a few moves, apply the first, and plan again.

`planner` minimises the function in `objective`, which is a chain of three steps. `steering` turns
requested inputs into ones within the limits, `course` turns those into the mean path, and
`forecast` gives the error that samples along that path would leave. `room` adds the boundary, and
`goal` adds a pull towards ground beyond the horizon.
"""
