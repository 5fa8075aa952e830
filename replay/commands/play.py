"""`online-wiener play`."""

import math
import warnings
from functools import partial
from typing import Annotated, Any

import typer

from nodes.commands.options import ConfigOption, InsecureOption
from online_wiener.commands.progress import progress
from online_wiener.core.errors import InputError
from replay.commands import options


def play(
    logs: options.LogsArgument,
    config: ConfigOption = None,
    rate: Annotated[float, typer.Option(min=1e-6, help="Times real time.")] = 1.0,
    lock_step: Annotated[
        bool, typer.Option("--lock-step", help="As fast as the estimator takes it.")
    ] = False,
    start: Annotated[float, typer.Option(min=0, help="Seconds into the log.")] = 0.0,
    duration: Annotated[float, typer.Option(min=0, help="Seconds of the log.")] = math.inf,
    topics: Annotated[
        str | None,
        typer.Option(metavar="NAME,...", help="Only these topics, or velocity, fix and sample."),
    ] = None,
    value: options.ValueOption = None,
    columns: options.ColumnsOption = None,
    fix: options.FixOption = None,
    motion: options.MotionOption = None,
    heading: options.HeadingOption = None,
    crs: options.CrsOption = None,
    timeout: Annotated[float, typer.Option(min=0, help="Seconds to wait for the estimator.")] = 60,
    insecure: InsecureOption = False,
) -> None:
    """Publish a log to the running nodes. Nothing is lost, at any rate."""
    from replay.mission import open_mission, require_readable

    require_readable(logs, config)
    from nodes.launching.launch import stop_on_signals
    from nodes.messaging.config import Mission
    from replay.player import KINDS, Player, excerpt

    mission = Mission.load(config, insecure=insecure)
    settings = mission.settings
    chosen: dict[str, Any] = {
        "value": value,
        "fix": fix,
        "motion": motion,
        "heading": heading,
        "crs": crs,
    }
    log, _ = open_mission(logs, config, columns=options.names(columns), **chosen)
    if any(source.geographic for source in log.sources) and settings.origin is None:
        raise InputError("A log in latitude and longitude needs a --config with an origin.")
    live = mission.live
    names = {live.velocity: "velocity", live.sample_topic: "sample"} | dict.fromkeys(
        live.fixes, "fix"
    )
    pairs = [*names.items(), *((kind, kind) for kind in KINDS)]
    pairs += [(name, kind) for s in log.sources for kind, name in s.channels.items() if name]
    asked = options.names(topics) or tuple(KINDS)
    if unknown := set(asked) - dict(pairs).keys():
        raise InputError(f"--topics: {unknown.pop()} is not one of {', '.join(dict(pairs))}.")
    kinds = {kind for name, kind in pairs if name in asked}
    player = Player(mission)
    player.patience = timeout
    for line in log.choices:
        options.say(line)
    for line in log.warnings:
        warnings.warn(line, stacklevel=1)
    with stop_on_signals(player.stop), player, progress() as report:
        events = excerpt(log.events(partial(report, "Playing")), settings, start, duration, kinds)
        count = player.play(events, math.inf if lock_step else rate)
    typer.echo(f"The estimator took {count:,} events.")
