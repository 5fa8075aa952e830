"""What the link hears and what it lacks, in words for the operator."""

from collections.abc import Mapping, Sequence

from nodes.link.autopilot import AutopilotWatch
from nodes.messaging.config import Live
from nodes.telemetry.ports import Port
from online_wiener.sensors.keys import NONE
from online_wiener.sensors.nmea import SENTENCE
from online_wiener.sensors.nmea.live import STALE_STAMP
from online_wiener.sensors.reception import Reception

RATE_SECONDS = STALE_STAMP
"""Rates are counted over this long, and what has not come within it is missing."""


def rate(arrivals: Sequence[float], now: float) -> float:
    """Return how many of the `arrivals` have lately come in a second."""
    recent = [each for each in arrivals if now - each <= RATE_SECONDS]
    if len(recent) > 1 and (span := recent[-1] - recent[0]) > RATE_SECONDS / 5:
        return (len(recent) - 1) / span
    return len(recent) / RATE_SECONDS


def port_problems(ports: Mapping[str, Port], heard: Mapping[str, float], now: float) -> list[str]:
    """Return a clause for each port that is closed, or was last `heard` long before `now`."""
    return [
        f"cannot open {port.url}: {port.problem}"
        if port.problem
        else f"nothing comes on {port.url}"
        for protocol, port in ports.items()
        if port.problem or not now - heard[protocol] <= RATE_SECONDS
    ]


def rates(live: Live, reception: Reception, now: float) -> tuple[str, bool]:
    """Return the likes of "fixes at 5 Hz, no depth", and whether all that is needed comes."""
    has_motion = bool(reception.chosen and reception.chosen.navigation.has_motion)
    needs_fixes = live.link.fix != NONE
    labels = {"fix": "fixes"} if needs_fixes else {"motion": "velocities"}
    labels |= {"motion": "velocities"} if has_motion else {}
    labels |= {"value": live.link.value}
    found = {role: rate(reception.arrivals[role], now) for role in labels}
    words = (
        f"{label} at {float(f'{found[role]:.2g}'):g} Hz" if found[role] else f"no {label}"
        for role, label in labels.items()
    )
    return ", ".join(words), bool(found["value"] and found["fix" if needs_fixes else "motion"])


def why_undecoded(
    reception: Reception, ports: Mapping[str, Port], watch: AutopilotWatch | None
) -> str:
    """Return why bytes come, and give no position."""
    if watch and watch.others and not watch.autopilot:
        return f"system {watch.system} is not there, but system {min(watch.others)} is"
    if watch:
        port, name, is_noise = ports["mavlink"], "MAVLink", not watch.packets
    else:
        text = b"".join(chunk.data for chunk in reception.head).decode("latin-1")
        port, name, is_noise = ports["nmea"], "NMEA 0183", not SENTENCE.search(text)
    if not is_noise:
        return reception.problem.partition(". ")[0].rstrip(".")
    cure = ": check the baud rate" * (port.url.scheme == "serial")
    return f"no {name} comes on {port.url}{cure}"
