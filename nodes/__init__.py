"""ZeroMQ processes that run the mapping loop on a vehicle.

`messaging` holds what all nodes share. Each node has a package of its own, and imports no other
node. `launching` starts them, and `commands` is their command line.
"""
