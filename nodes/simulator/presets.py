"""What a simulated mission takes for the settings that its config leaves out."""

from dataclasses import replace

from nodes.messaging.config import Mission
from online_wiener.survey import terrain
from online_wiener.survey.prior import resolve
from online_wiener.survey.simulation import square_settings
from online_wiener.survey.vehicles import CRAFTS

GYRO = {"drift": 0.05, "scale_error": 0.01, "heading_drift": 0.009}
"""For a DVL, and a gyro that drifts by 60° an hour over dives of 15 minutes."""
NIMBLE = {"turn_rate": 360.0, "response_time": 0.0}
"""For the ideal vehicle, which obeys at once."""


def with_presets(mission: Mission) -> Mission:
    """A drawn field has exactly its settings, so none is fitted. Over any other, most are."""
    live, table = mission.live, mission.live.simulator
    if craft := CRAFTS.get(table.vehicle):
        lake = {
            "region": list(mission.area or terrain.LAKE),
            "value_name": "depth",
            "value_units": "m",
        }
        given = lake | (GYRO if craft.gyro_drift else {}) | mission.given
        planner = live.planner.replace(speed=live.planner.speed or given.get("speed", craft.speed))
        return replace(mission, live=live.replace(planner=planner), given=given)
    stated = {key: value for key, value in live.planner if value is not None}
    mission = replace(mission, live=live.replace(planner=live.planner.replace(**NIMBLE | stated)))
    given = mission.given or square_settings().to_table()
    mission = replace(
        mission, given={"region": list(mission.area or square_settings().region)} | given
    )
    return mission if table.field else replace(mission, given=resolve(mission.settings).to_table())
