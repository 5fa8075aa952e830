"""From a route to commands that a vehicle with a hull, in a current, can safely obey."""
