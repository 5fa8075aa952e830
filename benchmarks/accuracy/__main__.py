from benchmarks.common import run_parts

run_parts("accuracy", ["simulated", "paper", "lake", "spikes"])
