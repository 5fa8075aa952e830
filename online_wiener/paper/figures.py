"""Draws the paper's four figures, and writes the table of its findings.

A band holds the 20th to the 80th percentile of the simulations, and a dashed line is the analytic
mean.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from online_wiener.core.files import replacing
from online_wiener.paper import experiment
from online_wiener.paper.benchmarks import PENALTIES, Errors, Results, findings

PAIRS = (("MLS", "BMS"), ("MLS", "BAL"), ("BMS", "BAL"))


def draw_figures(folder: Path, results: Results) -> None:
    """Write benchmark1.png to benchmark4.png into `folder`, which must exist."""
    for number, draw in enumerate((_penalties, _differences, _lengths, _trajectories), start=1):
        figure = Figure(figsize=(10 if draw is _trajectories else 14, 4.2), layout="constrained")
        draw(figure, results)
        for axes in figure.axes:
            axes.legend()
        with replacing(folder / f"benchmark{number}.png") as scratch:
            figure.savefig(scratch, dpi=110)


def write_findings(folder: Path, results: Results) -> str:
    """Write the `findings` as a Markdown table to findings.md in `folder`, and return its text."""
    rows = [("at process variance 0.001 and 0.01", "the paper", "here"), ("---",) * 3]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows + findings(results))
    with replacing(folder / "findings.md") as scratch:
        scratch.write_text(table, encoding="utf-8", newline="\n")
    return table


def _band(axes: Axes, x: Any, errors: Sequence[Errors], name: str) -> None:
    (line,) = axes.plot(x, [each.expected for each in errors], "--", label=name)
    low, high = np.percentile([each.squared for each in errors], [20, 80], axis=1)
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    axes.set(yscale="log", ylabel="squared error")


def _histogram(axes: Axes, values: Any, bins: Any, mean: float, name: str) -> None:
    colour = f"C{len(axes.lines)}"
    axes.hist(values, bins, density=True, color=colour, alpha=0.5, label=name)
    axes.axvline(mean, color=colour, linestyle="--")
    axes.set(ylabel="probability density")


def _penalties(figure: Figure, results: Results) -> None:
    for axes, (variance, by_name) in zip(
        figure.subplots(1, 3), results.penalties.items(), strict=True
    ):
        for name, errors in by_name.items():
            _band(axes, PENALTIES, errors, name)
        axes.set(xscale="log", xlabel="λ", title=f"process variance {variance:g}")


def _differences(figure: Figure, results: Results) -> None:
    for axes, (first, second) in zip(figure.subplots(1, 3), PAIRS, strict=True):
        for variance, by_length in results.lengths.items():
            a, b = (by_length[experiment.STEPS][name] for name in (first, second))
            gaps = a.squared - b.squared
            bins = np.linspace(np.percentile(gaps, 0.1), np.percentile(gaps, 99), 60)
            _histogram(axes, gaps, bins, a.expected - b.expected, f"variance {variance:g}")
        axes.set(yscale="log", xlabel=f"squared error of {first} less that of {second}")


def _lengths(figure: Figure, results: Results) -> None:
    for axes, (variance, by_length) in zip(
        figure.subplots(1, 3), results.lengths.items(), strict=True
    ):
        for name in by_length[experiment.STEPS]:
            _band(axes, list(by_length), [errors[name] for errors in by_length.values()], name)
        axes.set(xlabel="trajectory length T", title=f"process variance {variance:g}")


def _trajectories(figure: Figure, results: Results) -> None:
    panels = zip(figure.subplots(1, 2), results.trajectories.items(), strict=True)
    for axes, (variance, by_count) in panels:
        for count, errors in by_count.items():
            logs, name = np.log10(errors.squared), f"{count} trajector{'ies' if count > 1 else 'y'}"
            _histogram(axes, logs, 50, np.log10(errors.expected), name)
        axes.set(xlabel="log₁₀ of BAL's squared error", title=f"process variance {variance:g}")
