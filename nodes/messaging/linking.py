"""What a mission with a link takes for the keys that its config leaves out."""

from dataclasses import replace

from nodes.messaging.config import MissionConfig
from online_wiener.core.errors import InputError

DEPTH_NAMES = (
    "DEPTH", "DPT", "DBT", "DBS", "DBK", "WATER_DEPTH", "DISTANCE_SENSOR", "RANGEFINDER",
)  # fmt: skip
"""A `value` that ends in one of these, in any case, is a depth in metres."""


def with_link(mission: MissionConfig) -> MissionConfig:
    """Return `mission` with the nodes and the labels that its link implies, if it has one.

    Raises:
        InputError: The config asks for something that cannot go with a link.
    """
    live = mission.live
    if not live.links:
        return mission
    is_simulated = live.simulator.mavlink is not None
    if "nodes" in live.model_fields_set:
        nodes: list[str] = [*live.nodes, "link"]
    else:
        plans = live.steer or is_simulated or mission.settings.region or live.planner.boundary
        nodes = ["estimator", *["planner"] * bool(plans or "shore" in mission.given)]
        nodes += [*["simulator"] * is_simulated, "recorder", "view", "link"]
    if other := {"bridge", *["simulator"] * (not is_simulated)} & set(nodes):
        raise InputError(f"A link takes the place of the {other.pop()}: leave that out of nodes.")
    _check(mission, is_simulated)
    labels = {} if live.prior else _labels(live.link.value)
    # Unlike `replace`, this keeps the record of which keys the config states.
    live = live.model_copy(update={"nodes": tuple(dict.fromkeys(nodes))})
    return replace(mission, live=live, given=labels | mission.given)


def _check(mission: MissionConfig, is_simulated: bool) -> None:
    live, settings = mission.live, mission.settings
    if len(settings.channel_names) > 1:
        raise InputError(
            "A link maps one field, and the config has several channels. Map the first, and "
            "afterwards replay the log in link/ with --channels."
        )
    if live.lock_step:
        raise InputError("A link cannot run in lock_step, since the vehicle does not wait.")
    is_placed = settings.origin or live.prior or is_simulated
    if (live.steer or settings.shore) and not is_placed:
        raise InputError(
            "The area is not placed on the Earth, and a link's fixes are. Give it in degrees, "
            "or give origin = [latitude, longitude] of x = y = 0."
        )
    if live.steer and not (mission.area or settings.shore or live.prior or is_simulated):
        raise InputError(
            "steer needs an area: a boundary or a fence in [live.planner], or a shore."
        )


def _labels(value: str) -> dict[str, str]:
    name = value.upper().partition("[")[0]
    if "." not in value and name.endswith(DEPTH_NAMES):
        return {"value_name": "depth", "value_units": "m"}
    if "." not in value and name.endswith(("TEMPERATURE", "MTW")):
        return {"value_name": "temperature", "value_units": "degC"}
    return {"value_name": value.rpartition(".")[2]}
