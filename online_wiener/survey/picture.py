"""Pictures of a map."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from online_wiener.core.files import replacing
from online_wiener.core.validation import Array
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.settings import Settings

PANEL_INCHES = 4.6
UNSURVEYED = "#e9e9e9"


def draw_map(path: Path, field_map: FieldMap, track: Array | None = None) -> None:
    """Draw the map, and its uncertainty under the `track`, in which a row of NaN parts legs."""
    settings, grid = field_map.settings, field_map.grid()
    figure, (left, right) = _panels(settings, 2)
    mean, std = (np.where(grid.surveyed, values, np.nan) for values in (grid.mean, grid.std))
    _show(left, settings, mean, "Map", settings.value_name, cmap=_colours(settings))
    if np.isfinite(mean).sum() > 3 and np.nanmin(mean) < np.nanmax(mean):
        left.contour(grid.x, grid.y, mean, 8, colors="black", linewidths=0.3, linestyles="solid")
    top = float(np.nanquantile(std, 0.99)) if grid.surveyed.any() else None
    _show(right, settings, std, "Uncertainty", "standard deviation", cmap="YlOrRd", vmax=top)
    if track is not None:
        right.plot(*track.T, color="#15304f", linewidth=0.5, label="track")
    right.fill([], [], color=UNSURVEYED, label="not surveyed")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    _save(figure, path)


def draw_comparison(
    path: Path, field_map: FieldMap, truth: Callable[[Array], Array], tracks: dict[str, Array]
) -> None:
    """Draw the truth, the estimate with `tracks` by name, and the estimate's error."""
    settings, grid = field_map.settings, field_map.grid()
    true = truth(np.stack(np.meshgrid(grid.x, grid.y), axis=-1))
    error = grid.mean - true
    figure, (left, middle, right) = _panels(settings, 3)
    style = {"cmap": _colours(settings), "vmin": true.min(), "vmax": true.max()}
    _show(left, settings, true, "Truth", settings.value_name, **style)
    _show(middle, settings, grid.mean, "Estimate", settings.value_name, **style)
    rms, inside = np.sqrt(np.mean(error**2)), np.mean(np.abs(error) <= 1.96 * grid.std)
    title = f"Error: {rms:.2g} {settings.value_units} rms, {inside:.0%} within the 95% band"
    limit = float(np.abs(error).max())
    _show(right, settings, error, title, "estimate − truth", cmap="RdBu_r", vmin=-limit, vmax=limit)
    for (name, track), colour in zip(tracks.items(), ("black", "#e4572e", "#9b5de5"), strict=False):
        middle.plot(*track.T, color=colour, linewidth=0.8, label=name)
    if tracks:
        figure.legend(loc="outside lower center", ncols=len(tracks), frameon=False)
    _save(figure, path)


def _panels(settings: Settings, count: int) -> tuple[Figure, list[Axes]]:
    x_min, x_max, y_min, y_max = settings.region
    tall = min(max((y_max - y_min) / (x_max - x_min), 0.4), 1.6)
    size = (count * (PANEL_INCHES + 0.9), PANEL_INCHES * tall * 0.88 + 1.2)
    figure = Figure(figsize=size, layout="compressed")
    return figure, list(figure.subplots(1, count))


def _show(
    axes: Axes, settings: Settings, values: Array, title: str, quantity: str, **style: Any
) -> None:
    x_min, x_max, y_min, y_max = settings.region
    # A strip is stretched, since at true scale it would be a line.
    is_strip = not 0.1 < (y_max - y_min) / (x_max - x_min) < 10
    aspect: Any = "auto" if is_strip else "equal"
    image = axes.imshow(values, origin="lower", extent=settings.region, aspect=aspect, **style)
    axes.set(title=title, facecolor=UNSURVEYED, xlim=(x_min, x_max), ylim=(y_min, y_max))
    east, north = "x, east (m)", "y, north (m)"
    if settings.origin:
        north, east = (
            f"m north of {settings.origin[0]:.5f}°",
            f"m east of {settings.origin[1]:.5f}°",
        )
    axes.set(xlabel=east, ylabel=north)
    units = f" ({settings.value_units})" if settings.value_units else ""
    axes.figure.colorbar(image, ax=axes).set_label(quantity + units, parse_math=False)


def _colours(settings: Settings) -> str:
    return "YlGnBu" if "depth" in settings.value_name.lower() else "viridis"


def _save(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110, bbox_inches="tight")
