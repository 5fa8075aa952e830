"""The settings of a survey: the top-level keys of mission.toml."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from online_wiener.core.config import Config, Table
from online_wiener.core.text import printable
from online_wiener.mission.corrections import Corrections
from online_wiener.mission.motion import Motion
from online_wiener.model.dynamics import OdometryErrors
from online_wiener.model.kernels import KernelName

EstimatorName = Literal["schur", "streaming", "tracking"]
Region = tuple[float, float, float, float]
"""x_min, x_max, y_min, y_max, in metres."""
Positive = Annotated[float, Field(gt=0.0, lt=1e15)]
NotNegative = Annotated[float, Field(ge=0.0, lt=1e15)]
Label = Annotated[str, BeforeValidator(lambda t: printable(t) if isinstance(t, str) else t)]

MAX_REGION_SIDE = 1e6
"""Metres. Beyond this a plane is no model of the Earth."""


class DraftSettings(Table):
    """A survey's keys as a config or flags state them, checked, before the region is known."""

    region: Region | None = None
    estimator: EstimatorName = "tracking"
    size: Annotated[int, Field(ge=3)] = 301
    """The most coefficients, K, that the basis may have."""
    resolution: Positive | None = None
    """The width of the refined map's cells. None means by the spacing of the track."""

    kernel: KernelName = "matern32"
    length_scale: Positive | None = None
    """The kernel's. None means an eighth of the region's longer side."""
    amplitude: Positive = 1.0
    """The field's standard deviation about its level."""
    mean: float = 0.0
    """The prior guess of that level."""
    mean_std: NotNegative | None = None
    """The error of that guess. None means ten amplitudes."""
    padding: NotNegative | None = None
    """How much the map's period exceeds each side of the region. None means by the kernel."""
    relief: NotNegative | None = None
    """The standard deviation of detail finer than the basis. None means by the kernel."""
    relief_length: Positive | None = None
    """The distance over which that detail repeats. None means by the basis."""
    slope_error: NotNegative = 0.0
    """A length. Times the map's slope, it adds to the map's error: steep ground is rougher."""
    sensor_noise: Positive = 0.1
    """The standard deviation of a sample."""

    drift: NotNegative = 0.1
    """Dead reckoning's random error along each axis, in m/√s."""
    fix_noise: NotNegative = 1.0
    """The error, along each axis, of a fix that states none."""
    speed: Positive = 1.0
    """In m/s: how fast the position's error grows while the velocity is unknown."""
    start: tuple[float, float] | None = None
    """Where a leg begins if it has no fix. None means that it waits for one."""
    current: NotNegative = 0.0
    """The standard deviation of an unmeasured current along each axis, in m/s."""
    scale_error: NotNegative = 0.0
    """The standard deviation of the odometry's scale, as a fraction."""
    heading_error: NotNegative = 0.0
    """The standard deviation of the odometry's heading, in radians."""
    heading_drift: NotNegative = 0.0
    """How fast the heading's error walks away, as a gyro's does, in rad/√s."""
    error_time: Positive = 3600.0
    """The seconds over which the current and the errors of scale and heading change."""
    gate: NotNegative = 5.0
    """Tracking rejects a sample or fix this many standard deviations off. 0 rejects none."""
    corrections: Corrections | None = None
    """They belong to one vehicle on one day, so a later mission does not inherit them."""

    value_name: Label = "value"
    value_units: Label = ""
    origin: (
        tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]
        | None
    ) = None
    """The WGS 84 latitude and longitude of x = y = 0, in degrees."""

    @property
    def motion(self) -> Motion:
        """The errors of navigation that these settings describe."""
        odometry = OdometryErrors(
            self.current, self.scale_error, self.heading_error, self.error_time, self.heading_drift
        )
        return Motion(self.drift, self.speed, self.fix_noise, odometry, self.start)

    def inherited(self) -> Config:
        """Return the keys that a mission takes over when it goes on from a map with these."""
        return self.replace(corrections=None).to_table()

    @model_validator(mode="after")
    def _check_region(self) -> Self:
        if self.region is None:
            return self
        x_min, x_max, y_min, y_max = self.region
        if x_min >= x_max or y_min >= y_max:
            raise ValueError("region must be [x_min, x_max, y_min, y_max], each min below its max")
        if max(x_max - x_min, y_max - y_min) > MAX_REGION_SIDE:
            raise ValueError(f"region is over {MAX_REGION_SIDE / 1e3:.0f} km across: map a part")
        return self


class Settings(DraftSettings):
    """All that decides a map. Lengths are in metres; the field is in its own units."""

    region: Region
    """Outside it the map has no data."""
