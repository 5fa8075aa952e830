"""`online-wiener live`."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from nodes.commands.options import ConfigOption, InsecureOption
from nodes.commands.system import require_posix
from nodes.messaging.folder import CONFIG_FILE, MAP_FILE
from nodes.telemetry.urls import URL_FORMS
from online_wiener.commands.progress import progress
from online_wiener.core.text import printable


def live(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The mission's folder.")] = Path("live"),
    steps: Annotated[
        int | None, typer.Option(min=1, help="End after this many simulated steps, in lock-step.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The seed of the simulated world.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="Pace the simulator at this many times real time.")
    ] = None,
    vehicle: Annotated[
        str | None, typer.Option(metavar="NAME", help="Simulate: ideal (default), boat or auv.")
    ] = None,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="tracking (default), streaming or schur.")
    ] = None,
    config: ConfigOption = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the mission in DIR.")] = False,
    insecure: InsecureOption = False,
    nmea: Annotated[
        str | None,
        typer.Option(metavar="URL", help=f"Map a GPS and a sounder at {URL_FORMS}."),
    ] = None,
    mavlink: Annotated[
        str | None, typer.Option(metavar="URL", help="Map from an autopilot, at such a URL.")
    ] = None,
    steer: Annotated[
        bool, typer.Option("--steer", help="Steer that autopilot while it is in its guided mode.")
    ] = False,
) -> None:
    """Run and supervise all the nodes in closed loop, until Ctrl-C or the last step."""
    require_posix("live")
    from nodes.launching.launch import stop_on_signals
    from nodes.launching.overrides import with_flags
    from nodes.launching.supervisor import Supervisor
    from nodes.messaging.claims import free_ports
    from nodes.messaging.config import MissionConfig
    from nodes.messaging.prior import check_site_of
    from online_wiener.sensors.mavlink.packets import dialect

    config = config or (out / CONFIG_FILE if resume else None)
    links = {"nmea": nmea, "mavlink": mavlink, "steer": steer or None}
    links = {key: value for key, value in links.items() if value is not None}
    mission = MissionConfig.load(config, links, out=out, insecure=insecure)
    check_site_of(mission)
    _ = mission.water  # which refuses a shore that the planner could not use
    states_port = "port" in mission.live.model_fields_set
    flags = {"steps": steps, "seed": seed, "rate": rate, "vehicle": vehicle}
    mission = with_flags(mission, flags, estimator)
    if mission.live.mavlink:
        dialect(mission.live.mavlink)  # which says how to install pymavlink
    is_simulated = "simulator" in mission.live.nodes
    has_port = states_port or not is_simulated
    with nullcontext(mission.live.port) if has_port else free_ports() as port, progress() as report:
        mission = replace(mission, live=mission.live.replace(port=port))
        supervisor = Supervisor(mission, report, resume)
        with stop_on_signals(supervisor.stop), supervisor:
            supervisor.run()
    if (out / MAP_FILE).exists():
        supervisor.draw()
        what = "The map and the recording" + " of this SIMULATED run" * is_simulated
        typer.echo(printable(f"{what} are in {out}: see {out / 'map.png'}"))
