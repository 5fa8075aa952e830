"""The mission that `live` runs: the config, with the command's flags and the simulator presets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nodes.messaging.config import MissionConfig, SimulatorTable
from nodes.messaging.linking import with_link
from nodes.simulator.presets import with_presets
from nodes.telemetry.urls import parse_url
from online_wiener.core.errors import InputError


def with_flags(
    mission: MissionConfig, flags: Mapping[str, Any], estimator: str | None
) -> MissionConfig:
    """Return `mission` as `live` runs it.

    `flags` are keys of [live.simulator], and `estimator` is the survey's key. None leaves a key as
    the config has it. The simulator waits for every other node. The run is in lock-step if it has
    a planner and a number of steps, unless the config says otherwise or the flags give a rate.

    Raises:
        InputError: A value is invalid, or needs a node that the config does not start.
    """
    given = {name: value for name, value in flags.items() if value is not None}
    mission = with_link(_with_simulated_autopilot(mission) if "vehicle" in given else mission)
    live = mission.live
    is_simulated = "simulator" in live.nodes
    if given and not is_simulated:
        need = "--vehicle boat" if live.links else "the simulator among nodes in [live]"
        raise InputError(f"--{next(iter(given))} needs {need}.")
    simulator = live.simulator.replace(wait_for=live.nodes, **given)
    is_stated = "lock_step" in live.model_fields_set or "planner" not in live.nodes or live.links
    lock_step = "rate" not in given and (live.lock_step if is_stated else bool(simulator.steps))
    if lock_step and not {"planner", "simulator"} <= set(live.nodes):
        raise InputError("lock_step needs the planner and the simulator among nodes in [live].")
    mission = replace(mission, live=live.replace(simulator=simulator, lock_step=lock_step))
    if is_simulated:
        mission = with_presets(mission)
    if estimator:
        checked = mission.settings.replace(estimator=estimator).estimator
        mission = replace(mission, given=mission.given | {"estimator": checked})
    return mission


def _with_simulated_autopilot(mission: MissionConfig) -> MissionConfig:
    """Put the simulated boat at the other end of the mission's link, if it has one."""
    live = mission.live
    if not live.links or live.simulator.mavlink:
        return mission
    url = parse_url(live.mavlink) if live.mavlink and not live.nmea else None
    if not (url and url.scheme == "udpin" and url.place in ("127.0.0.1", "localhost")):
        raise InputError("The simulated boat can join only --mavlink udpin:127.0.0.1:PORT.")
    stated = live.simulator.only(live.simulator.model_fields_set)
    simulator = SimulatorTable(**stated, mavlink=str(url._replace(scheme="udpout")))
    return replace(mission, live=live.model_copy(update={"simulator": simulator}))
