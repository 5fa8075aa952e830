"""Simulated fields, vehicles and logs, for the demo, the simulator node, tests and benchmarks."""
