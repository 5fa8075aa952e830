"""`online-wiener live`."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from nodes.commands.options import ConfigOption, InsecureOption
from online_wiener.commands.progress import progress
from online_wiener.core.errors import InputError


def live(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The mission's folder.")] = Path("live"),
    steps: Annotated[
        int | None, typer.Option(min=1, help="End after so many simulated steps, in lock-step.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Of the simulated world.")] = None,
    rate: Annotated[
        float | None, typer.Option(help="Pace the simulator at so many times real time.")
    ] = None,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="tracking (default), streaming or schur.")
    ] = None,
    config: ConfigOption = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the mission in DIR.")
    ] = False,
    insecure: InsecureOption = False,
) -> None:
    """Run and supervise all the nodes in closed loop, until Ctrl-C or the last step."""
    from nodes.config import Mission
    from nodes.launch import stop_on_signals
    from nodes.ports import free_ports
    from nodes.supervisor import Supervisor
    from online_wiener.survey.simulation import square_settings

    mission = Mission.load(
        config or (out / "mission.toml" if resume else None), out=out, insecure=insecure
    )
    table, survey = mission.live, mission.survey or square_settings()
    is_simulated = "simulator" in table.nodes
    if not is_simulated:
        survey = mission.settings
        if (steps, seed, rate) != (None, None, None):
            raise InputError("--steps, --seed and --rate need the simulator among nodes in [live].")
    given = {k: v for k, v in {"steps": steps, "seed": seed, "rate": rate}.items() if v is not None}
    simulator = table.simulator.replace(wait_for=table.nodes, **given)
    is_told = "lock_step" in table.model_fields_set or "planner" not in table.nodes
    lock_step = rate is None and (table.lock_step if is_told else simulator.steps is not None)
    if lock_step and not {"planner", "simulator"} <= set(table.nodes):
        raise InputError("lock_step needs the planner and the simulator among nodes in [live].")
    has_port = "port" in table.model_fields_set or not is_simulated
    with nullcontext(table.port) if has_port else free_ports() as port, progress() as report:
        table = table.replace(simulator=simulator, lock_step=lock_step, port=port)
        survey = survey.replace(estimator=estimator or survey.estimator)
        mission = replace(mission, live=table, survey=survey)
        supervisor = Supervisor(mission, partial(report, "Surveying"), resume)
        with stop_on_signals(supervisor.stop), supervisor:
            supervisor.run()
    if (out / "map.npz").exists():
        supervisor.draw()
        typer.echo(f"The map and the recording are in {out}: see {out / 'map.png'}")
