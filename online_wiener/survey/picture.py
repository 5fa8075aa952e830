"""Pictures of a map."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from online_wiener.core.band import BAND
from online_wiener.core.files import replacing
from online_wiener.core.validation import Array
from online_wiener.survey.field_map import FieldMap, Grid
from online_wiener.survey.lettering import set_plain_text, shortened
from online_wiener.survey.settings import Settings

MOST_DRAWN = 20_000
"""Points of a track in a picture. More keep finer bends, and take longer to draw."""
PANEL_INCHES = 4.6
"""The width of one map in a picture."""
DPI, MOST_DPI = 140.0, 450.0
"""The usual and the highest dots per inch. A map with many cells gets more, so that each has a
pixel, at the price of a larger file."""
TRACK_COLOURS = ("black", "#e4572e", "#9b5de5")
UNSURVEYED = "#e9e9e9"
LONGEST_NAME, LONGEST_UNIT = 32, 16
"""Characters. Longer ones are cut, so that a label fits beside its panel."""


def draw_map(
    path: Path, field_map: FieldMap, track: Array | None = None, grid: Grid | None = None
) -> None:
    """Draw the map, and its uncertainty under the `track`, in which a row of NaN parts legs.

    `grid` is the map's own, if the caller has it already.
    """
    settings, grid = field_map.settings, grid or field_map.grid()
    figure, (left, right) = _panels(settings, 2)
    mean, std = (np.where(grid.surveyed, values, np.nan) for values in (grid.mean, grid.std))
    # Beyond the last line the map is extrapolated, which must not set the colours.
    seen = np.array([]) if field_map.detail is None else field_map.detail.soundings.value
    limits = {"vmin": seen.min(), "vmax": seen.max()} if len(np.unique(seen)) > 1 else {}
    _show(left, settings, mean, "Map", settings.value_name, cmap=_colours(settings), **limits)
    if np.isfinite(mean).sum() > 3 and np.nanmin(mean) < np.nanmax(mean):
        left.contour(grid.x, grid.y, mean, 8, colors="black", linewidths=0.3, linestyles="solid")
    top = float(np.nanquantile(std, 0.99)) if grid.surveyed.any() else None
    _show(right, settings, std, "Uncertainty", "standard deviation", cmap="YlOrRd", vmax=top)
    if track is not None:
        right.plot(*track.T, color="#15304f", linewidth=0.3, label="track")
    right.fill([], [], color=UNSURVEYED, label="not surveyed")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    _save(figure, path, min(max(1.2 * max(mean.shape) / PANEL_INCHES, DPI), MOST_DPI))


def draw_comparison(
    path: Path, field_map: FieldMap, truth: Callable[[Array], Array], tracks: dict[str, Array]
) -> None:
    """Draw the truth, the estimate with `tracks` (n, 2) by name, and the estimate's error.

    `truth` gives the true field at points (..., 2).
    """
    settings, grid = field_map.settings, field_map.grid()
    true = truth(np.stack(np.meshgrid(grid.x, grid.y), axis=-1))
    error = grid.mean - true
    figure, (left, middle, right) = _panels(settings, 3)
    style = {"cmap": _colours(settings), "vmin": true.min(), "vmax": true.max()}
    _show(left, settings, true, "Truth", settings.value_name, **style)
    _show(middle, settings, grid.mean, "Estimate", settings.value_name, **style)
    rms, inside = np.sqrt(np.mean(error**2)), np.mean(np.abs(error) <= BAND * grid.std)
    title = f"Error: {rms:.2g} {_unit(settings)} rms, {inside:.0%} within the 95% band"
    limit = float(np.abs(error).max())
    _show(right, settings, error, title, "estimate − truth", cmap="RdBu_r", vmin=-limit, vmax=limit)
    for (name, track), colour in zip(tracks.items(), TRACK_COLOURS, strict=False):
        middle.plot(*track.T, color=colour, linewidth=0.8, label=name)
    if tracks:
        figure.legend(loc="outside lower center", ncols=len(tracks), frameon=False)
    _save(figure, path)


def draw_contest(
    path: Path, settings: Settings, true: Array, maps: dict[str, Array], tracks: dict[str, Array]
) -> None:
    """Draw the `true` grid beside `maps` by name, above the `tracks` and the maps' errors."""
    figure, panels = _panels(settings, 1 + len(maps), rows=2)
    above, below = panels[: 1 + len(maps)], panels[1 + len(maps) :]
    style = {"cmap": _colours(settings), "vmin": true.min(), "vmax": true.max()}
    contours: dict[str, Any] = {
        "levels": np.linspace(true.min(), true.max(), 12),
        "linewidths": 0.3,
    }
    for axes, (name, values) in zip(above, ({"Truth": true} | maps).items(), strict=True):
        _show(axes, settings, values, name, settings.value_name, **style)
        axes.contour(values, colors="black", origin="lower", extent=settings.region, **contours)
    limit = float(np.nanquantile(np.abs(np.array(list(maps.values())) - true), 0.995))
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    for axes, values in zip(below[1:], maps.values(), strict=True):
        title = f"Error: {np.sqrt(np.nanmean((values - true) ** 2)):.2f} {_unit(settings)} rms"
        _show(axes, settings, values - true, title, "map − truth", **style)
    for (name, track), colour in zip(tracks.items(), TRACK_COLOURS, strict=False):
        below[0].plot(*track.T, color=colour, linewidth=0.6, label=name)
    below[0].set(title="Tracks", aspect="equal")
    below[0].legend(loc="upper center", bbox_to_anchor=(0.5, -0.06), ncols=3, frameon=False)
    _save(figure, path, 80.0)


def _panels(settings: Settings, count: int, rows: int = 1) -> tuple[Figure, list[Axes]]:
    x_min, x_max, y_min, y_max = settings.region
    tall = min(max((y_max - y_min) / (x_max - x_min), 0.4), 1.6)
    size = (count * (PANEL_INCHES + 0.9), rows * (PANEL_INCHES * tall * 0.88 + 0.6) + 0.6)
    figure = Figure(figsize=size, layout="compressed")
    return figure, list(figure.subplots(rows, count).flat)


def _show(
    axes: Axes, settings: Settings, values: Array, title: str, quantity: str, **style: Any
) -> None:
    x_min, x_max, y_min, y_max = settings.region
    # A strip is stretched, since at true scale it would be a line.
    is_strip = not 0.1 < (y_max - y_min) / (x_max - x_min) < 10
    aspect: Any = "auto" if is_strip else "equal"
    image = axes.imshow(values, origin="lower", extent=settings.region, aspect=aspect, **style)
    set_plain_text(axes.title, title)
    axes.set(facecolor=UNSURVEYED, xlim=(x_min, x_max), ylim=(y_min, y_max))
    east, north = "x, east (m)", "y, north (m)"
    if settings.origin:
        north = f"m north of {settings.origin[0]:.5f}°"
        east = f"m east of {settings.origin[1]:.5f}°"
    axes.set(xlabel=east, ylabel=north)
    unit = f" ({_unit(settings)})" if settings.value_units else ""
    bar = axes.figure.colorbar(image, ax=axes)
    set_plain_text(bar.ax.yaxis.label, shortened(quantity, LONGEST_NAME) + unit)


def _unit(settings: Settings) -> str:
    return shortened(settings.value_units, LONGEST_UNIT)


def _colours(settings: Settings) -> str:
    return "YlGnBu" if "depth" in settings.value_name.lower() else "viridis"


def _save(figure: Figure, path: Path, dpi: float = 110.0) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=dpi, bbox_inches="tight")
