"""The boat in closed loop with the survey planner, or on a lawnmower, with the truth behind it."""

from dataclasses import dataclass, field, replace

import numpy as np
import shapely

import online_wiener as ow
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line
from online_wiener.planning.survey.helm.hull import course_to_steer
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.vehicles import CRAFTS, FIX_NOISE, LOOK_AHEAD, RATE, Body

BOAT = CRAFTS["boat"]
DRIFT = terrain.DRIFT
ADRIFT = replace(BOAT, has_dvl=True, afloat=1.1, down=1e9, log_noise=DRIFT * RATE**0.5)
"""The boat with a noisy speed log, and with no fix after the first."""
SETTINGS = ow.Settings(
    region=terrain.LAKE, size=21, speed=BOAT.speed, fix_noise=FIX_NOISE, mean=20.0, amplitude=8.0,
    length_scale=80.0,
)  # fmt: skip
ADRIFT_SETTINGS = SETTINGS.replace(size=301, drift=DRIFT, scale_error=0.005)


def partly_rough(seed):
    """Return the lake with its relief kept on a third of it, and cut to a tenth on the rest.

    The edge between the two is straight, 40 m wide, and runs in a random direction.
    """
    lake, angle = terrain.lake(seed), np.random.default_rng([seed, 1]).uniform(0.0, 2 * np.pi)
    across = np.array([np.cos(angle), np.sin(angle)])
    edge = np.quantile(np.indices((81, 61)).T / [80, 60] * terrain.LAKE[1::2] @ across, 2 / 3)
    middle = (terrain.SHALLOWEST + terrain.DEEPEST) / 2

    def depth(points):
        kept = 0.55 + 0.45 * np.sin(np.pi * np.clip((points @ across - edge) / 40.0, -0.5, 0.5))
        return middle + kept * (lake(points) - middle)

    return depth


@dataclass
class Outing:
    """A vehicle over a field, and the filter that places it."""

    body: Body
    settings: ow.Settings
    events: list = field(default_factory=list)
    track: list = field(default_factory=list)
    """The true position at each second."""

    def __post_init__(self):
        self.mapper, self._rng = ow.Mapper(self.settings), np.random.default_rng(self.body.seed)
        self._take(self.body.read(self._rng))

    @classmethod
    def begin(cls, seed, start, craft=BOAT, settings=SETTINGS, ground=None, heading=0.0):
        here, water = complex(*start), 1e-3 * np.exp(1j * heading)
        return cls(
            Body(craft, ground or terrain.lake(seed), seed, 1.0, here, here, water), settings
        )

    @property
    def line(self):
        return Line(np.array(self.track))

    def step(self, velocity):
        """Hold a command for a second."""
        self._take(self.body.advance(complex(*velocity), 1.0, self._rng))

    def refined(self, seconds=np.inf):
        events = [event for event in self.events if event.time <= seconds]
        return ow.smooth_survey(self.settings, events)

    def _take(self, events):
        for event in events:
            self.mapper.handle(event)
        self.events += events
        self.track.append((self.body.position.real, self.body.position.imag))


def fly(outing, planner, seconds, map_period=np.inf, watch=lambda: None):
    """Let the planner steer until it has finished, with a refined map every `map_period`."""
    for second in range(1, seconds + 1):
        planner.take_estimator(outing.mapper.estimator)
        outing.step(planner.command(outing.mapper.time, outing.mapper.position))
        watch()
        if planner.finished:
            break
        if second % map_period == 0:
            refined = outing.refined()
            planner.take_map(refined.field_map, refined.track[-1, 2:4])
    return outing


def mow(outing, corners, metres):
    """Follow lines by the filter's position, with the true current allowed for, for so far."""
    line, done, gone = Line(np.vstack([outing.track[-1], corners])), 0.0, 0.0
    while gone < metres and done < line.length:
        here = outing.mapper.position.mean
        done = line.nearest(here, done, done + 2 * LOOK_AHEAD)
        way = complex(*(line.at(done + LOOK_AHEAD) - here))
        command = course_to_steer(way / abs(way), outing.body.craft.current, BOAT.speed)
        outing.step((command.real, command.imag))
        gone += np.hypot(*np.subtract(*outing.track[-2:]))
    return outing


def random_area(rng):
    """Return the boundary and the holes of a concave area in the lake, and a start in it."""
    while True:
        angles = np.sort((np.arange(11) + rng.uniform(-0.3, 0.3, 11)) * 2 * np.pi / 11)
        radii = rng.choice([0.45, 0.9, 1.0], 11)[:, None] * [200, 150]
        boundary = [200, 150] + radii * np.column_stack([np.cos(angles), np.sin(angles)])
        if rng.random() < 0.4:  # a box with a long wall, and without one corner
            x, y = rng.uniform(120, 200), rng.uniform(150, 220)
            wall = [(x, 0), (x, y), (x + 3, y), (x + 3, 0)]
            boundary = np.array([(0, 0), *wall, (400, 0), (400, y), (300, y), (300, 300), (0, 300)])
        holes = []
        for _ in range(rng.integers(1, 4)):
            blob = rng.uniform([60, 50], [340, 250]) + rng.normal(0, rng.uniform(6, 18), (7, 2))
            holes.append(np.array(shapely.MultiPoint(blob).convex_hull.exterior.coords))
        area, start = Area.of(boundary, holes), rng.uniform(0, [400, 300])
        has_island = len(area.rings) > 1 and area.shape.geom_type == "Polygon"
        if has_island and area.signed_distances(start[None])[0][0] > 15.0:
            return boundary.tolist(), [hole.tolist() for hole in holes], start


def among_islands(seed, metres=3000.0, map_period=300):
    """Fly out and home in a random area and current: a third of the speed on even seeds."""
    rng = np.random.default_rng(seed)
    boundary, holes, start = random_area(rng)
    strength = BOAT.speed / 3 * (rng.random() if seed % 2 else 1.0)
    craft = replace(BOAT, current=strength * np.exp(2j * np.pi * rng.random()))
    planner = ow.SurveyPlanner(
        SETTINGS, boundary=boundary, holes=holes, distance=metres, home=start.tolist()
    )
    outing = Outing.begin(seed, start, craft, heading=rng.uniform(0.0, 2 * np.pi))
    return fly(outing, planner, int(metres), map_period), planner
