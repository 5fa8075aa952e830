"""ZeroMQ processes that run the mapping loop on a vehicle."""
