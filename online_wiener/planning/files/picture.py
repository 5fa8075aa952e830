"""A planned path and its cost, as a picture and as CSV."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from online_wiener.core.files import replacing
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.survey.field_map import FieldMap

BACKDROP = 256
"""Cells along each side of the prior map's picture."""


def write_plan(
    folder: Path,
    inputs: Array,
    waypoints: Array,
    step: float,
    costs: Array,
    labels: tuple[str, str],
    area: Area | None = None,
    route: Array | None = None,
    prior: FieldMap | None = None,
) -> None:
    """Write inputs.csv, waypoints.csv and plan.png. `labels` name the axes of the `costs`.

    A survey's picture also has its `area`, the corners of its `route`, and the `prior`'s error.
    """
    folder.mkdir(parents=True, exist_ok=True)
    times = step * np.arange(len(waypoints))
    for name, header, rows in (("inputs", "vx,vy", inputs), ("waypoints", "x,y", waypoints)):
        with replacing(folder / f"{name}.csv") as scratch:
            table = np.column_stack([times[: len(rows)], rows])
            np.savetxt(scratch, table, "%.15g", ",", header=f"time,{header}", comments="")
    figure = Figure(figsize=(14, 7), layout="constrained")
    path, velocity, cost = figure.subplot_mosaic("AAB;AAC").values()
    if prior and area:
        grid, extent = prior.grid(BACKDROP, BACKDROP), prior.settings.region
        is_inside = area.contains(np.stack(np.meshgrid(grid.x, grid.y), axis=-1))
        std = np.where(is_inside, grid.std, np.nan)
        shown = path.imshow(std, "Oranges", vmin=0.0, alpha=0.7, origin="lower", extent=extent)
        figure.colorbar(shown, label="the prior map's std", shrink=0.8)
    for ring in area.rings if area else ():
        path.plot(*ring.T, "k--", linewidth=1.0)
    path.plot(*(waypoints if route is None else route).T, color="0.4", linewidth=0.8)
    x, y = waypoints.T
    dots = path.scatter(x, y, c=times, s=min(14, 2000 / len(times)), zorder=2)
    figure.colorbar(dots, label="time (s)", shrink=0.8)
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
