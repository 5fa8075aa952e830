"""The true field and the true vehicle."""

import cmath
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.io import netcdf_file

from nodes.messaging.config import MissionConfig
from nodes.messaging.folder import TRUE_TRACK_FILE
from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array, as_array
from online_wiener.data.events import Event
from online_wiener.planning.geometry.area import Area
from online_wiener.survey.coverage import spread
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.settings import Settings
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.square import TrueField, draw_field
from online_wiener.survey.simulated.vehicles import CRAFTS, Body

TRUE_TRACK_HEADER = (
    "step,x,y,reckoned_x,reckoned_y,vx,vy,current_x,current_y,scale_error,heading_error"
)
FIELD_STREAM, MOTION_STREAM, SENSOR_STREAM, EKF_STREAM = range(4)
"""Independent streams of random numbers from one seed."""
LAUNCH = 0.3
"""Within a shore, a vehicle with no `start` begins this share of the water's inradius from land.
More leaves it more room to turn, and farther from the corner where a route begins."""
DEFAULT_WORLD = (-100.0, 100.0, -100.0, 100.0)
"""The region, in metres, of a simulator that is started alone on a config with no area.

`live` never needs it, since its presets give each vehicle a region.
"""


def world_settings(mission: MissionConfig) -> Settings:
    """Return the settings that the simulated field and the vehicle's errors are drawn from."""
    return mission.settings_over(mission.area or DEFAULT_WORLD)


def true_field(mission: MissionConfig) -> Callable[[Array], Array]:
    """Return the true field, a function from points (..., 2) in metres to values (...).

    It is that of the simulator's `field` file if there is one. Otherwise it is a lake for the boat
    and the AUV, and a draw from the survey's prior for the ideal vehicle. Raise InputError if the
    file is no grid, and OSError if it is missing.
    """
    table = mission.live.simulator
    if table.field is None and table.vehicle in CRAFTS:
        return terrain.lake(table.seed)
    if table.field is None:
        return draw_field(
            world_settings(mission), np.random.default_rng([table.seed, FIELD_STREAM])
        )
    table.field.stat()  # names the file if it is missing
    try:
        return _read_field(table.field)
    except Exception as error:  # each format fails in its own ways
        cause = f" {error}" if isinstance(error, InputError) else ""
        raise InputError(
            f"{table.field} is no grid. Give a map.npz, or an .npz or classic NetCDF file with "
            f"x, y and value[y, x].{cause}"
        ) from None


def _read_field(path: Path) -> Callable[[Array], Array]:
    arrays: dict[str, Any]
    with path.open("rb") as file:
        if file.peek(3).startswith(b"CDF"):
            with netcdf_file(file, mmap=False, maskandscale=True) as data:
                arrays = {
                    k: np.ma.filled(v[...], np.nan) for k, v in data.variables.items() if v.shape
                }
        else:
            arrays = dict(np.load(file, allow_pickle=False))
    if "frequencies" in arrays:
        field_map = FieldMap.load(path)
        if field_map.detail:
            return _everywhere(field_map)
        return TrueField(field_map.basis, field_map.posterior.mean)
    x, y = (as_array(arrays[name], name, (None,)) for name in "xy")
    name = next(name for name in ("value", "mean", "z") if name in arrays)
    values = as_array(spread(np.asarray(arrays[name], float)), name, (len(y), len(x)))
    between = RegularGridInterpolator((x, y), values.T)
    low, high = (x.min(), y.min()), (x.max(), y.max())
    return lambda points: between(np.clip(points, low, high)).reshape(points.shape[:-1])


def _everywhere(field_map: FieldMap) -> Callable[[Array], Array]:
    """Return a map's mean, which on land and beyond its region is that of the nearest water."""
    low, high = np.reshape(region := field_map.settings.region, (2, 2)).T
    shore = field_map.shore and field_map.shore.within(region)

    def mean(points: Array) -> Array:
        if shore:
            points = shore.afloat(points.reshape(-1, 2)).reshape(points.shape)
        return field_map.query(np.clip(points, low, high))[0]

    return mean


class Vehicle:
    """The ideal vehicle, which moves with exactly the drift and slow errors of the settings.

    `position` (2,) is the truth and `reckoned` (2,) its dead reckoning, in metres. `velocity` (2,)
    is that of the last `step`, in m/s. Each step appends a row to true_track.csv, from whose last
    whole row a restarted simulator continues.
    """

    def __init__(self, mission: MissionConfig) -> None:
        self._settings, self._table = world_settings(mission), mission.live.simulator
        self._motion = self._settings.motion
        mission.out.mkdir(parents=True, exist_ok=True)
        self._file = (mission.out / TRUE_TRACK_FILE).open("a+b")
        self._file.seek(0)
        lines = self._file.read().split(b"\n")
        self._file.truncate(self._file.tell() - len(lines[-1]))
        if len(lines) > 2:
            step, *numbers = map(float, lines[-2].split(b","))
            self.step, parts = int(step), np.split(numbers, [2, 4, 6])
            self.position, self.reckoned, self.velocity, self._errors = parts
            return
        corner, sides = np.array(self._settings.region[::2]), np.diff(self._settings.region)[::2]
        usual = corner + 0.1 * sides
        if water := mission.water:
            ground = water.within(self._settings.region)
            usual = Area(ground.shape.buffer(-LAUNCH * ground.inradius)).nearest(usual)
        self.step, self.reckoned = 0, np.array(self._settings.start or usual)
        self.position, self.velocity = self.reckoned.copy(), np.zeros(2)
        self._begin()
        self._file.truncate(0)
        self._file.write(f"{TRUE_TRACK_HEADER}\n".encode())
        self._save()

    def random(self, stream: int) -> np.random.Generator:
        """Return the generator of `stream` for this step, which is the same after a restart."""
        return np.random.default_rng([self._table.seed, stream, self.step])

    def move(self, velocity: Array) -> None:
        """Take one step, in which the odometry measures `velocity` (2,), in m/s."""
        self.step, self.velocity, period = self.step + 1, velocity, self._table.period
        step = period * velocity
        move, self._errors = self._motion.draw_step(
            step, period, self._errors, self.random(MOTION_STREAM)
        )
        self.position, self.reckoned = self.position + move, self.reckoned + step
        self._save()

    def close(self) -> None:
        """Close the track file."""
        self._file.close()

    def _begin(self) -> None:
        self._errors = self._motion.draw_errors(self.random(MOTION_STREAM))

    def _save(self) -> None:
        numbers = np.r_[self.position, self.reckoned, self.velocity, self._errors].tolist()
        self._file.write(",".join(map(repr, [self.step, *numbers])).encode() + b"\n")
        self._file.flush()


class CraftVehicle(Vehicle):
    """A boat or an AUV, with a hull that lags its commands and sensors that sample `field`.

    Its `velocity` is the true one over the ground, and `readings` are the last step's events.
    """

    def __init__(self, mission: MissionConfig, field: Callable[[Array], Array]) -> None:
        table = mission.live.simulator
        self._craft = craft = CRAFTS[table.vehicle]
        super().__init__(mission)
        time, position = (self.step + 1) * table.period, complex(*self.position)
        self._body = Body(craft, field, table.seed, time, position, complex(*self.reckoned))
        self._body.water = complex(*self.velocity) - craft.current or self._body.water
        self.readings: list[Event] = self._body.read(self.random(SENSOR_STREAM))

    @property
    def heading(self) -> float:
        """The direction of its bow, in radians anticlockwise from east."""
        return cmath.phase(self._body.water)

    def move(self, velocity: Array) -> None:
        """Take one step, with `velocity` (2,) as the command, in m/s through the water."""
        body, self.step = self._body, self.step + 1
        self.readings = body.advance(
            complex(*velocity), self._table.period, self.random(SENSOR_STREAM)
        )
        moved = np.array([body.position, body.reckoned, body.water + self._craft.current])
        self.position, self.reckoned, self.velocity = moved.view(float).reshape(3, 2)
        self._errors[3] = body.heading_error
        self._save()

    def _begin(self) -> None:
        self._errors = np.array([self._craft.current.real, self._craft.current.imag, 0.0, 0.0])
        self.velocity = self._errors[:2].copy()
