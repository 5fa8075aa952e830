"""A planned path and its cost, as a picture and as CSV."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from online_wiener.core.files import replacing
from online_wiener.core.validation import Array


def write_plan(
    folder: Path,
    inputs: Array,
    waypoints: Array,
    step: float,
    costs: Array,
    labels: tuple[str, str],
) -> None:
    """Write inputs.csv, waypoints.csv and plan.png. `labels` name the axes of the `costs`."""
    folder.mkdir(parents=True, exist_ok=True)
    times = step * np.arange(len(waypoints))
    for name, header, rows in (("inputs", "vx,vy", inputs), ("waypoints", "x,y", waypoints)):
        with replacing(folder / f"{name}.csv") as scratch:
            table = np.column_stack([times[: len(rows)], rows])
            np.savetxt(scratch, table, "%.15g", ",", header=f"time,{header}", comments="")
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    path, velocity, cost = figure.subplots(1, 3)
    path.plot(*waypoints.T, color="0.6", linewidth=0.8, zorder=0)
    figure.colorbar(path.scatter(*waypoints.T, c=times, s=14), label="time (s)")
    path.plot(*waypoints[0], "r*", markersize=14, label="start")
    path.set(title="Waypoints", xlabel="x (m)", ylabel="y (m)")
    path.set_aspect("equal", adjustable="datalim")
    path.legend()
    for column, name in zip(inputs.T, ("vx", "vy"), strict=True):
        velocity.stairs(column, times, baseline=None, label=name)
    velocity.set(title="Inputs", xlabel="time (s)", ylabel="m/s")
    velocity.legend()
    cost.semilogy(costs)
    cost.set(title="Cost", xlabel=labels[0], ylabel=labels[1])
    with replacing(folder / "plan.png") as scratch:
        figure.savefig(scratch, dpi=110)
