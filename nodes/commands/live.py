"""`online-wiener live`."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from nodes.commands.options import ConfigOption, InsecureOption
from online_wiener.commands.progress import progress
from online_wiener.core.errors import InputError
from online_wiener.core.text import printable


def live(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The mission's folder.")] = Path("live"),
    steps: Annotated[
        int | None, typer.Option(min=1, help="End after so many simulated steps, in lock-step.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Of the simulated world.")] = None,
    rate: Annotated[
        float | None, typer.Option(help="Pace the simulator at so many times real time.")
    ] = None,
    vehicle: Annotated[
        str | None, typer.Option(metavar="NAME", help="Simulate: ideal (default), boat or auv.")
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
    from nodes.launching.launch import stop_on_signals
    from nodes.launching.supervisor import Supervisor
    from nodes.messaging.config import Mission
    from nodes.messaging.ports import free_ports
    from nodes.simulator.presets import with_presets

    mission = Mission.load(
        config or (out / "mission.toml" if resume else None), out=out, insecure=insecure
    )
    table, flags = mission.live, {"steps": steps, "seed": seed, "rate": rate, "vehicle": vehicle}
    given = {name: value for name, value in flags.items() if value is not None}
    is_simulated = "simulator" in table.nodes
    if given and not is_simulated:
        raise InputError(f"--{next(iter(given))} needs the simulator among nodes in [live].")
    simulator = table.simulator.replace(wait_for=table.nodes, **given)
    is_told = "lock_step" in table.model_fields_set or "planner" not in table.nodes
    lock_step = rate is None and (table.lock_step if is_told else simulator.steps is not None)
    if lock_step and not {"planner", "simulator"} <= set(table.nodes):
        raise InputError("lock_step needs the planner and the simulator among nodes in [live].")
    has_port = "port" in table.model_fields_set or not is_simulated
    with nullcontext(table.port) if has_port else free_ports() as port, progress() as report:
        table = table.replace(simulator=simulator, lock_step=lock_step, port=port)
        mission = replace(mission, live=table)
        mission = with_presets(mission) if is_simulated else mission
        if estimator:
            chosen = mission.settings.replace(estimator=estimator).estimator
            mission = replace(mission, given=mission.given | {"estimator": chosen})
        supervisor = Supervisor(mission, report, resume)
        with stop_on_signals(supervisor.stop), supervisor:
            supervisor.run()
    if (out / "map.npz").exists():
        supervisor.draw()
        what = "The map and the recording" + " of this SIMULATED run" * is_simulated
        typer.echo(printable(f"{what} are in {out}: see {out / 'map.png'}"))
