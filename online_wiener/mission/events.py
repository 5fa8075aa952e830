"""What happens on a survey. Times are in seconds; x is east and y north, in metres.

Events come in order of time within a leg. At one instant the order is NewLeg, Fix, Velocity or
VelocityLost, Sample, so that a sample is placed by the fix that came with it.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Velocity:
    """The world-frame velocity in m/s, which holds until the next."""

    time: float
    vx: float
    vy: float


@dataclass(frozen=True, slots=True)
class VelocityLost:
    """Until the next Velocity, the last one is only a guess, as it has been for `overdue` s."""

    time: float
    overdue: float = 0.0


@dataclass(frozen=True, slots=True)
class Fix:
    """A measured position. `std` is its error along each axis; None means the settings'."""

    time: float
    x: float
    y: float
    std: float | None = None


@dataclass(frozen=True, slots=True)
class Sample:
    """A reading of the field.

    `facing` is the vehicle's heading as a vector, east and north. It turns the sensor's offset,
    and None leaves that to the course.
    """

    time: float
    value: float
    facing: tuple[float, float] | None = None


@dataclass(frozen=True, slots=True)
class NewLeg:
    """The vehicle starts afresh: its position is unknown until a Fix, and time may jump."""

    time: float


Event = Velocity | VelocityLost | Fix | Sample | NewLeg
