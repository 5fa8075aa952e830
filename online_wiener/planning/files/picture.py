"""Writes a planned path as CSV tables, and draws it beside its inputs and its cost."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from online_wiener.core.files import replacing
from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.survey.field_map import FieldMap

BACKDROP = 256
"""The cells along each side of the prior map's picture. More are sharper, and slower to draw."""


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
    """Write inputs.csv, waypoints.csv and plan.png into `folder`, which is made if need be.

    Args:
        folder: Where the files go. Each replaces an earlier one atomically.
        inputs: The velocity of each move, (T, 2), in m/s.
        waypoints: The position before each move and after the last, (T + 1, 2), in metres.
        step: The seconds that a move lasts.
        costs: Positive values (n,), which are drawn against their index on a logarithmic axis.
        labels: The names of that plot's x and y axes.
        area: If given, its edges are drawn.
        route: Corners (n, 2) to draw as the path, in place of straight lines between waypoints.
        prior: If given with `area`, this map's standard deviation is drawn behind the path.
    """
    folder.mkdir(parents=True, exist_ok=True)
    times = step * np.arange(len(waypoints))
    for name, header, rows in (("inputs", "vx,vy", inputs), ("waypoints", "x,y", waypoints)):
        table = np.column_stack([times[: len(rows)], rows])
        with replacing(folder / f"{name}.csv") as scratch, scratch.open("wb") as file:
            np.savetxt(file, table, "%.15g", ",", header=f"time,{header}", comments="")
    figure = Figure(figsize=(14, 7), layout="constrained")
    path, velocity, cost = figure.subplot_mosaic("AAB;AAC").values()
    if prior and area:
        _draw_prior(figure, path, prior, area)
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


def _draw_prior(figure: Figure, axes: Axes, prior: FieldMap, area: Area) -> None:
    grid, extent = prior.grid(BACKDROP, BACKDROP), prior.settings.region
    is_inside = area.contains(np.stack(np.meshgrid(grid.x, grid.y), axis=-1))
    std = np.where(is_inside, grid.std, np.nan)
    shown = axes.imshow(std, "Oranges", vmin=0.0, alpha=0.7, origin="lower", extent=extent)
    figure.colorbar(shown, label="the prior map's std", shrink=0.8)
