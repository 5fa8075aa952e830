"""`online-wiener replay`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from nodes.commands.options import ConfigOption
from online_wiener.commands.progress import progress
from replay.commands import options


def replay(
    logs: options.LogsArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    config: ConfigOption = None,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="tracking (default), streaming or schur.")
    ] = None,
    drift: Annotated[
        float | None, typer.Option(metavar="M_PER_SQRT_S", help="Dead reckoning's random error.")
    ] = None,
    smooth: options.SmoothOption = None,
    value: options.ValueOption = None,
    columns: options.ColumnsOption = None,
    fix: options.FixOption = None,
    motion: options.MotionOption = None,
    heading: options.HeadingOption = None,
    prior: Annotated[
        Path | None, typer.Option(metavar="MAP", help="Go on from an earlier map.npz.")
    ] = None,
    geotiff: Annotated[bool, typer.Option("--geotiff", help="Also write map.tif.")] = False,
    jobs: Annotated[int, typer.Option(min=1, help="Processes, for a large survey.")] = 1,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, instead of --jobs.")
    ] = None,
) -> None:
    """Turn recorded logs into a map. Settings that are not given are fitted."""
    from online_wiener.survey.field_map import FieldMap
    from replay.parallel import open_executor
    from replay.run import replay_logs

    earlier = FieldMap.load(prior) if prior else None
    with open_executor(jobs, dask) as executor, progress() as report:
        result = replay_logs(
            logs, out, config=config, smooth=smooth, prior=earlier, geotiff=geotiff,
            executor=executor, report=report, say=typer.echo, estimator=estimator, drift=drift,
            value=value, columns=options.names(columns), fix=fix, motion=motion, heading=heading,
        )  # fmt: skip
    print_summary(result.summary, out)


def print_summary(summary: dict[str, Any], out: Path) -> None:
    """Print what a replay used, skipped and doubts."""
    for verb in ("skipped", "mended"):
        for reason, count in summary[verb].items():
            typer.echo(f"{verb} {count:,}: {reason}")
    for line in summary["warnings"]:
        warnings.warn(line, stacklevel=1)
    legs = f"{summary['legs']:,} leg" + "s" * (summary["legs"] != 1)
    typer.echo(f"Mapped {summary['samples_used']:,} samples in {legs}: see {out / 'map.png'}")
