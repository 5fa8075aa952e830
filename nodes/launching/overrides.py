"""The mission that `live` runs: the config, with the command's flags and the simulator presets."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nodes.messaging.config import MissionConfig
from nodes.simulator.presets import with_presets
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
    live = mission.live
    given = {name: value for name, value in flags.items() if value is not None}
    is_simulated = "simulator" in live.nodes
    if given and not is_simulated:
        raise InputError(f"--{next(iter(given))} needs the simulator among nodes in [live].")
    simulator = live.simulator.replace(wait_for=live.nodes, **given)
    is_stated = "lock_step" in live.model_fields_set or "planner" not in live.nodes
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
