from benchmarks.common import run_parts

run_parts("accuracy", ["terrain", "bay", "lake", "gyro", "simulated", "paper", "spikes"])
