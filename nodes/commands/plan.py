"""`online-wiener plan`: a survey's route, or the inputs of the paper's experiment."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from nodes.telemetry.urls import URL_FORMS, Url, parse_url
from online_wiener.commands.progress import progress
from online_wiener.core.errors import InputError
from online_wiener.core.text import printable

PAPER_VARIANCE = 0.001
"""The default process variance of the paper's experiment."""


def plan(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the files and the picture.")
    ] = Path("plan"),
    steps: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="How many moves to plan. The default is as many as the config's budget or target "
            "needs, or else 100.",
        ),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A mission.toml with the area, vehicle and budget."),
    ] = None,
    prior: Annotated[
        Path | None, typer.Option(metavar="MAP", help="A map.npz or a chart to plan over.")
    ] = None,
    shore: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Polygons of the water to keep to.")
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="For the paper's experiment: lbfgs (the default), or descent as in the paper.",
        ),
    ] = None,
    variance: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="VARIANCE",
            help="For the paper's experiment: the variance of the process noise, in square metres "
            "a step (0.001 by default).",
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Another seed tries other routes or starts.")
    ] = 0,
    upload: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help=f"Send the route and the fence to the autopilot at {URL_FORMS}."
        ),
    ] = None,
) -> None:
    """Plan a survey's route or, with no config, map or shore, the paper's experiment."""
    url = None if upload is None else parse_url(upload)
    if config is None and prior is None and shore is None:
        if url:
            raise InputError("--upload needs a survey: give --config, --prior or --shore.")
        variance = PAPER_VARIANCE if variance is None else variance
        _plan_experiment(out, steps, method or "lbfgs", variance, seed)
    elif method is None and variance is None:
        _plan_survey(out, steps, config, prior, shore, seed, url)
    else:
        raise InputError("--method and --variance are for the paper's experiment, not a survey.")
    typer.echo(f"The inputs, the waypoints and a picture are in {printable(str(out))}")


def _plan_experiment(out: Path, steps: int | None, method: Any, variance: float, seed: int) -> None:
    from online_wiener.paper import experiment
    from online_wiener.planning.design.search import design_inputs
    from online_wiener.planning.files.picture import write_plan

    inputs = experiment.sinusoid(steps or experiment.STEPS)
    with progress() as report:
        design = design_inputs(
            experiment.model(variance), experiment.start(variance), inputs,
            bounds=experiment.INPUT_BOUNDS, method=method, seed=seed,
            report=partial(report, "Designing"),
        )  # fmt: skip
    labels = ("iteration", "expected error J")
    write_plan(out, design.inputs, design.waypoints, experiment.TIME_STEP, design.history, labels)
    before, after = design.history[0], design.expected_error
    typer.echo(f"J went from {before:.4g} to {after:.4g}. The search {design.reason}.")


def _plan_survey(
    out: Path,
    steps: int | None,
    config: Path | None,
    prior: Path | None,
    shore: Path | None,
    seed: int,
    url: Url | None,
) -> None:
    from online_wiener.planning.files.picture import write_plan
    from online_wiener.planning.files.route_files import write_route_files
    from online_wiener.planning.geometry.line import Line
    from online_wiener.planning.survey.outing import plan_outing
    from online_wiener.planning.survey.spec import SurveySpec

    survey, earlier = SurveySpec.load(config, prior, shore)
    if url and not survey.settings.origin:
        raise InputError("--upload needs an origin in the config, or an area in degrees.")
    with progress() as report:
        outing = plan_outing(survey, earlier, steps, seed, partial(report, "Planning"))
    first, last, target = outing.errors[0], outing.errors[-1], survey.table.target_std
    if target and first <= target:
        typer.echo(f"The map's error is {first:.3g} rms, which meets target_std. Nothing to plan.")
        raise typer.Exit
    labels = ("move", "rms standard deviation of the map")
    write_plan(
        out, outing.inputs, outing.waypoints, survey.period, outing.errors, labels,
        survey.area, outing.corners, earlier,
    )  # fmt: skip
    metres, speed = Line(outing.corners).length, survey.hull.speed
    typer.echo(f"The route is {metres:,.0f} m long, and takes {metres / speed / 60:,.1f} min.")
    typer.echo(f"The map's expected error goes from {first:.3g} to {last:.3g} rms.")
    if target and last > target:
        typer.echo(f"The budget is too small for target_std = {target:g}.")
    if origin := survey.settings.origin:
        files = write_route_files(out, outing.corners, origin, speed, survey.area)
        typer.echo(printable(f"For an autopilot or a GIS: {', '.join(map(str, files))}"))
        if survey.table.boundary is None and survey.water is None:
            typer.echo("It has no boundary but the region. Check that all of that is navigable.")
        if url:
            _upload(url, files[0], config)
    else:
        typer.echo("With an origin in the config, it would also write files for an autopilot.")


def _upload(url: Url, path: Path, config: Path | None) -> None:
    from nodes.messaging.config import LinkTable
    from nodes.telemetry.missions import upload
    from online_wiener.core.config import read_config

    keys = read_config(config).get("live", {}).get("link", {}) if config else {}
    system = LinkTable.parse(keys, f"{config} [live.link]").system
    upload(url, json.loads(path.read_text("utf-8")), system, typer.echo)
    typer.echo("Nothing was armed or started. The autopilot's own settings switch its fence on.")
