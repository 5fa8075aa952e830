"""`online-wiener plan`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from online_wiener.commands.progress import progress
from online_wiener.core.errors import InputError


def plan(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the CSV files and the picture.")] = (
        Path("plan")
    ),
    steps: Annotated[int, typer.Option(min=1, help="How many inputs to plan.")] = 100,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plan the survey of this mission.toml.")
    ] = None,
    prior: Annotated[
        Path | None, typer.Option(metavar="MAP", help="Plan to improve this map.npz.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="lbfgs (default), or the paper's descent.")
    ] = None,
    variance: Annotated[
        float | None, typer.Option(min=0, help="The paper's process variance (default 0.001).")
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Plan a survey's velocities or, with no config and no map, the paper's experiment."""
    if config is None and prior is None:
        _plan_experiment(
            out, steps, method or "lbfgs", 0.001 if variance is None else variance, seed
        )
    elif method is None and variance is None:
        _plan_survey(out, steps, config, prior, seed)
    else:
        raise InputError("--method and --variance are for the paper's experiment, not a survey.")
    typer.echo(f"The inputs, the waypoints and a picture are in {out}")


def _plan_experiment(out: Path, steps: int, method: Any, variance: float, seed: int) -> None:
    from online_wiener.paper import experiment
    from online_wiener.planning.design.search import design_inputs
    from online_wiener.planning.picture import write_plan

    with progress() as report:
        design = design_inputs(
            experiment.model(variance), experiment.start(variance), experiment.sinusoid(steps),
            bounds=experiment.INPUT_BOUNDS, method=method, seed=seed,
            report=partial(report, "Designing"),
        )  # fmt: skip
    labels = ("iteration", "expected error J")
    write_plan(out, design.inputs, design.waypoints, experiment.TIME_STEP, design.history, labels)
    before, after = design.history[0], design.expected_error
    typer.echo(f"J went from {before:.4g} to {after:.4g}. The search {design.reason}.")


def _plan_survey(out: Path, steps: int, config: Path | None, prior: Path | None, seed: int) -> None:
    from online_wiener.core.config import read_config, survey_keys
    from online_wiener.planning.picture import write_plan
    from online_wiener.planning.old_survey import rehearse, survey_planner
    from online_wiener.planning.table import PlannerTable
    from online_wiener.survey.field_map import FieldMap
    from online_wiener.survey.settings import Settings

    earlier, tables = FieldMap.load(prior) if prior else None, read_config(config) if config else {}
    known = earlier.settings.to_table() if earlier else {}
    settings = Settings.parse(known | survey_keys(tables), str(config))
    table = PlannerTable.parse(
        tables.get("live", {}).get("planner", {}), f"{config} [live.planner]"
    )
    planner = survey_planner(settings, table, seed)
    with progress() as report:
        inputs, waypoints, errors = rehearse(
            settings, planner, steps, earlier, partial(report, "Planning")
        )
    labels = ("move", "rms standard deviation of the map")
    write_plan(out, inputs, waypoints, planner.duration * planner.samples_per_move, errors, labels)
    typer.echo(f"The map's expected error goes from {errors[0]:.3g} to {errors[-1]:.3g} rms.")
