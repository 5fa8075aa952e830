"""What stays the same throughout a survey: its area, its vehicle, and the clearances they need."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from online_wiener.core.config import read_config, survey_keys
from online_wiener.core.errors import InputError
from online_wiener.core.validation import Array
from online_wiener.data.corrections import with_files_from
from online_wiener.planning.files.fences import in_metres, located, water_for
from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.planning.geometry.water import simplified_inwards
from online_wiener.planning.survey.helm.hull import Hull
from online_wiener.planning.survey.route.chart import Chart
from online_wiener.planning.survey.route.free_space import FreeSpace, without_shoals
from online_wiener.planning.survey.route.route import Allowance
from online_wiener.planning.survey.route.task import Task
from online_wiener.planning.table import PlannerTable
from online_wiener.survey.charts.loading import open_prior
from online_wiener.survey.charts.options import ChartOptions, is_chart
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.prior import resolve
from online_wiener.survey.settings import DraftSettings, Settings
from online_wiener.survey.siting import beside_prior, shore_of

MOVES_PER_SCALE, MOVES_PER_SIDE = 1.5, 12
"""By default, at least this many moves fit in the field's length scale and in the region's longer
side. More make moves shorter, so that plans come more often and cost more time in all."""
USUAL_TURN_RATE, USUAL_RESPONSE_TIME = 15.0, 3.0
"""The defaults, in degrees a second and in seconds, which are those of a small boat. A nimbler
vehicle that does not state its own only turns wider than it must; a slower one may overshoot."""
STEERING_ROOM, LEAST_STEERING, MOST_STEERING = 1 / 3, 0.005, 0.2
"""The clearance for errors in the hull's model and in the current. It is STEERING_ROOM times the
distance run in one response time, held between the other two shares of the area's inradius. More is
safer, and leaves a wider strip along each edge unsampled."""
ROUTE_ROOM, ROUTE_EXCESS = 1.2, 1.6
"""A route keeps ROUTE_ROOM times the guard's clearance from every edge. With less, the guard would
step in on every lane beside an edge. The route moves back out once it keeps ROUTE_EXCESS times what
it needs. With less, it follows a shrinking error sooner, and changes more often."""
EXPLORED_WITHIN = 3.0
"""Ground within this many turning radii of the track, beyond the route's clearance, counts as
explored, so the map's whole band applies to it. A larger value turns away from shoals sooner, and
explores less."""
UNATTENDED_TIME, UNATTENDED_DRIFT = 4.0, 1 / 3
"""A vehicle that is let go drifts for so many seconds, at this share of its top speed, before its
autopilot turns it about. More allow for a stronger current, and make the last way longer."""


@dataclass(frozen=True, eq=False)
class SurveySpec:
    """The fixed inputs of a survey planner, and the sizes that follow from them.

    `table` is in metres, and `settings` has its defaults filled in. Use `of` or `load` to make one.
    `water` is the part of the table's area that lies within the shore, or None with no shore.
    """

    settings: Settings
    table: PlannerTable
    water: Area | None = None

    @classmethod
    def of(cls, settings: Settings, prior: FieldMap | None, keys: Mapping[str, Any]) -> Self:
        """Check `keys`, which are those of a PlannerTable, against `settings` and the `prior` map.

        Raises InputError for a bad key, for an area that cannot be placed or misses the region, and
        for a home outside the area.
        """
        if not isinstance(settings, Settings):
            raise InputError(f"settings must be Settings, not {type(settings).__name__}.")
        if not (prior is None or isinstance(prior, FieldMap)):
            raise InputError(f"prior must be a FieldMap, not {type(prior).__name__}.")
        if prior and len({settings.origin, prior.settings.origin} - {None}) > 1:
            raise InputError(f"origin must be that of the prior map, {prior.settings.origin}.")
        table = PlannerTable(**keys)
        origin = settings.origin or (prior.settings.origin if prior else None)
        if table.is_geographic and origin is None:
            raise InputError(
                "An area in degrees, or from a fence, needs an origin in the settings."
            )
        settings, table = resolve(settings).replace(origin=origin), in_metres(table, origin)[0]
        own = beside_prior(settings, prior.settings if prior else None)
        shore = shore_of(own, prior.shore if prior else None)
        self = cls(settings, table, water_for(table, settings, shore.water) if shore else None)
        if self.ground.shape.area == 0.0:
            raise InputError("boundary holds no part of region.")
        if self.home is not None and not (self.water or self.area).contains(self.home):
            on_land = ", or on land" if shore else ""
            raise InputError(f"home lies outside the boundary, or in a hole{on_land}.")
        return self

    @classmethod
    def load(
        cls, config: Path | None, prior: Path | None, shore: Path | None = None
    ) -> tuple[Self, FieldMap | None]:
        """Read a mission.toml, a map or a chart to go on from, or both. Return the survey and that.

        The config's keys override the map's settings, and `shore` overrides the config's. Unless
        the config gives a region, that is the bounding box of the boundary, or else of the shore's
        water. Raises InputError or OSError for a file that cannot be used.
        """
        tables, folder = (read_config(config), config.parent) if config else ({}, Path())
        tables = with_files_from(folder, tables) | ({"shore": shore} if shore else {})
        live, where = tables.get("live", {}), f"{config} [live.planner]"
        table = PlannerTable.parse(live.get("planner", {}) if type(live) is dict else live, where)
        if table.fence:
            table = table.replace(fence=folder / table.fence.expanduser())
        earlier = FieldMap.load(prior) if prior and not is_chart(prior) else None
        if earlier and "channels" in tables:  # a route is planned for the first channel
            earlier = earlier.priors_for(DraftSettings.parse(survey_keys(tables), str(config)))[0]
        elif earlier:
            earlier = earlier.channel(0)
        keys = survey_keys(tables)
        if earlier:  # a plan places nothing, so it may take the last vehicle for a guess
            keys = (
                earlier.settings.only(["speed", "fix_noise"]) | earlier.settings.inherited() | keys
            )
        keys = DraftSettings.parse(keys, str(config)).only(keys)
        try:
            table, keys = located(table, keys, prior)
        except InputError as error:
            raise InputError(f"{where}: {error}" if config else str(error)) from None
        if table.box and "region" not in survey_keys(tables):
            keys["region"] = table.box
        elif "region" not in survey_keys(tables):
            draft = DraftSettings(**keys).replace(region=None)
            if own := shore_of(draft):
                keys["region"] = water_for(table, draft, own.water).box
        if prior and not earlier:
            options = ChartOptions.parse(live.get("chart", {}), f"{config} [live.chart]")
            earlier = open_prior(prior, keys, options=options)
            keys = earlier.keys_for(earlier.settings) | keys
        return cls.of(Settings.parse(keys, str(config)), earlier, dict(table)), earlier

    @cached_property
    def hull(self) -> Hull:
        """The vehicle's limits, with the defaults filled in."""
        table = self.table
        speed, acceleration = table.speed or self.settings.speed, table.acceleration or math.inf
        lag = USUAL_RESPONSE_TIME if table.response_time is None else table.response_time
        return Hull(speed, acceleration, math.radians(table.turn_rate or USUAL_TURN_RATE), lag)

    @cached_property
    def area(self) -> Area:
        """The area in which the vehicle may go."""
        if self.water:
            return Area(simplified_inwards(self.water.shape))
        return Area.of(self.table.boundary or rectangle(self.settings.region), self.table.holes)

    @cached_property
    def ground(self) -> Area:
        """The ground to be mapped: the part of `area` within the region."""
        return self.area.within(self.settings.region)

    @property
    def home(self) -> Array | None:
        """The place (2,) at which the mission ends, or None if it may end anywhere."""
        return None if self.table.home is None else np.array(self.table.home)

    @property
    def side(self) -> float:
        """The longer side of the region, in metres."""
        return float(np.diff(self.settings.region)[::2].max())

    @property
    def length_scale(self) -> float:
        """The field's length scale, in metres."""
        return self.settings.length_scale or self.side

    @cached_property
    def period(self) -> float:
        """The seconds of a move: by default a whole number, in which the field changes a little."""
        usual = min(self.length_scale / MOVES_PER_SCALE, self.side / MOVES_PER_SIDE)
        return self.table.period or max(round(usual / self.hull.speed), 1.0)

    @property
    def look_ahead(self) -> float:
        """How many metres before the end of a sweep the next one is planned."""
        return self.hull.speed * (self.period + self.hull.response_time)

    @property
    def longest_way(self) -> float:
        """The metres to allow for the way home: half the length of all edges, or 0 with no home."""
        return float(self.area.edge.length) / 2 if self.table.home else 0.0

    def clearance(self, std: float) -> float:
        """Return the metres that the guard keeps from an edge, for a position error of `std` m."""
        return self.table.margin * std + self._steering

    def route_clearance(self, std: float, before: float = 0.0) -> float:
        """Return the metres that a route keeps from every edge, for a position error of `std` m.

        It keeps its value from `before` while that is neither too small nor far too large, so that
        the route does not shift with every change of `std`.
        """
        least = self.clearance(std)
        wanted = ROUTE_ROOM * least + self._steering / 2
        return before if (least + wanted) / 2 <= before <= ROUTE_EXCESS * wanted else wanted

    def way_to_berth(self, area: Area, clearance: float, position: Array) -> Array:
        """Return the corners (n, 2) of a way from `position` to room for coasting and drifting.

        It keeps `clearance` metres inside `area`. Raises InputError if that leaves no room.
        """
        hull, space = self.hull, FreeSpace(area, clearance, position)
        drifting = UNATTENDED_TIME + math.pi / hull.turn_rate
        wanted = hull.speed * (hull.response_time + UNATTENDED_DRIFT * drifting)
        berths = Area(space.room.shape.buffer(-min(wanted, 0.9 * space.room.inradius)))
        start = space.room.nearest(position)
        return np.vstack([position, space.way(start, berths.nearest(start))])

    def off_shoals(self, chart: Chart) -> tuple[Area, Area]:
        """Return where the vehicle may be, and where a route may lead, according to `chart`.

        The first is the area less all ground that may be beyond `min_value` or `max_value`. The
        second also has ground that is in doubt only because it is unexplored. Raises InputError if
        either is empty.
        """
        low, high = self.table.min_value, self.table.max_value
        if low is None and high is None:
            return self.area, self.area
        limits = (-math.inf if low is None else low, math.inf if high is None else high)
        near = (
            self.route_clearance(self.settings.fix_noise) + EXPLORED_WITHIN * self.hull.turn_radius
        )
        safe, open_ = (without_shoals(self.area, chart, *limits, each) for each in (None, near))
        return safe, open_

    def task(
        self, area: Area, clearance: float, position: Array, allowance: Allowance, **more: Any
    ) -> Task:
        """Return the task of finding a route from `position` in `area`, within `allowance`.

        The route keeps `clearance` metres from every edge. `more` sets other fields of the Task.
        """
        own = Area(copy.copy(area.shape))  # a prepared shape cannot serve two threads
        sizes = (self.settings.region, clearance, self.hull.turn_radius, self.length_scale)
        return replace(Task(own, *sizes, position, allowance, self.home), **more)

    @cached_property
    def _steering(self) -> float:
        room, radius = STEERING_ROOM * self.hull.speed * self.hull.response_time, self.area.inradius
        return min(max(room, LEAST_STEERING * radius), MOST_STEERING * radius)
