from benchmarks.common import run_parts

run_parts("speed", ["steps", "growth", "schur", "lake", "replan", "logs", "node"])
