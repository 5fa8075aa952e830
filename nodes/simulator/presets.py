"""What a simulated mission takes for the settings that its config leaves out."""

from dataclasses import replace

from nodes.messaging.config import MissionConfig
from online_wiener.survey.prior import resolve
from online_wiener.survey.settings import Settings
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.square import square_settings
from online_wiener.survey.simulated.vehicles import CRAFTS, Craft

GYRO = {"drift": 0.05, "scale_error": 0.01, "heading_drift": 0.009}
"""The dead-reckoning errors of a DVL, and a gyro that drifts by 60° an hour in 15-minute dives."""
LAKE_ORIGIN = (52.34, 12.99)
"""The latitude and longitude of the lake, for a boat that speaks MAVLink."""
IDEAL_HULL = {"turn_rate": 360.0, "response_time": 0.0}
"""The planner's keys for the ideal vehicle, which turns and changes speed at once."""


def with_presets(mission: MissionConfig) -> MissionConfig:
    """Return `mission` with the presets of its simulated vehicle for the keys that it omits."""
    craft = CRAFTS.get(mission.live.simulator.vehicle)
    return _for_craft(mission, craft) if craft else _for_ideal_vehicle(mission)


def _for_craft(mission: MissionConfig, craft: Craft) -> MissionConfig:
    """Fill in the lake's region, the field's name and the craft's speed, where not given."""
    live = mission.live
    lake = {"region": list(mission.area or terrain.LAKE), "value_name": "depth", "value_units": "m"}
    given = lake | (GYRO if craft.gyro_drift else {}) | mission.given
    if live.simulator.mavlink and not live.prior:
        given = {"origin": list(LAKE_ORIGIN)} | given
    planner = live.planner.replace(speed=live.planner.speed or given.get("speed", craft.speed))
    return replace(mission, live=live.replace(planner=planner), given=given)


def _for_ideal_vehicle(mission: MissionConfig) -> MissionConfig:
    """Fill in the ideal hull, and the 100 m square if no area is given.

    If the true field is drawn from the settings, they are all stated, so that none is fitted.
    """
    live, square = mission.live, square_settings()
    stated = {key: value for key, value in live.planner if value is not None}
    live = live.replace(planner=live.planner.replace(**IDEAL_HULL | stated))
    region = mission.area or square.region
    given = {"region": list(region)} | (mission.given or square.to_table())
    if live.simulator.field is None:
        given = resolve(Settings.parse(given, "The config")).to_table()
    return replace(mission, live=live, given=given)
