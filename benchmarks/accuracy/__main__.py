from benchmarks.common import run_parts

run_parts(
    "accuracy",
    [
        "terrain",
        "corrections",
        "jobs",
        "bay",
        "lake",
        "live",
        "gyro",
        "simulated",
        "smooth",
        "paper",
        "spikes",
        "planner",
    ],
)
