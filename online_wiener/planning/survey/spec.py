"""What stays the same throughout a survey: its area, its vehicle, and the room that this needs."""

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
from online_wiener.planning.files.fences import in_metres, located
from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.planning.survey.helm.hull import Hull
from online_wiener.planning.survey.route.chart import Chart
from online_wiener.planning.survey.route.route import Allowance
from online_wiener.planning.survey.route.search import Task
from online_wiener.planning.survey.route.waters import without_shoals
from online_wiener.planning.table import PlannerTable
from online_wiener.survey.field_map import FieldMap
from online_wiener.survey.prior import resolve
from online_wiener.survey.settings import DraftSettings, Settings

MOVES_PER_SCALE, MOVES_PER_SIDE = 1.5, 12
USUAL_TURN_RATE, USUAL_RESPONSE_TIME = 15.0, 3.0
"""Of a small boat. A nimbler vehicle that does not say so only turns wider than it must."""
STEERING, LEAST_STEERING, MOST_STEERING = 1 / 3, 0.005, 0.2
"""Room for the errors of the hull's model and of the current: in response times at full speed,
but between these shares of the radius of the area's widest part."""
ROUTE_ROOM, ROUTE_EXCESS = 1.2, 1.6
"""In clearances: how far a route keeps from an edge, and at how much more it is moved back out.
Less would have the guard step in on every lane beside an edge."""
NEAR = 3.0
"""In turning radii, beyond the clearance: ground so near the track is as known as it will be."""


@dataclass(frozen=True, eq=False)
class Survey:
    """`table` is in metres, and `settings` are resolved."""

    settings: Settings
    table: PlannerTable

    @classmethod
    def of(cls, settings: Settings, prior: FieldMap | None, keys: Mapping[str, Any]) -> Self:
        """Check `keys`, which are those of a PlannerTable, against the `settings`."""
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
        self = cls(resolve(settings).replace(origin=origin), in_metres(table, origin)[0])
        if self.ground.shape.area == 0.0:
            raise InputError("boundary holds no part of region.")
        if self.home is not None and not self.area.contains(self.home):
            raise InputError("home lies outside the boundary, or in a hole.")
        return self

    @classmethod
    def load(cls, config: Path | None, prior: Path | None) -> tuple[Self, FieldMap | None]:
        """Read a mission.toml, the map that it goes on from, or both. Return that map too."""
        tables, folder = (read_config(config), config.parent) if config else ({}, Path())
        live, where = tables.get("live", {}), f"{config} [live.planner]"
        table = PlannerTable.parse(live.get("planner", {}) if type(live) is dict else live, where)
        if table.fence:
            table = table.replace(fence=folder / table.fence.expanduser())
        earlier = FieldMap.load(prior) if prior else None
        keys = (earlier.settings.inherited() if earlier else {}) | survey_keys(tables)
        DraftSettings.parse(keys, str(config))
        try:
            table, keys = located(table, keys, prior)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if table.box and "region" not in survey_keys(tables):
            keys["region"] = table.box
        return cls.of(Settings.parse(keys, str(config)), earlier, dict(table)), earlier

    @cached_property
    def hull(self) -> Hull:
        """The vehicle."""
        table = self.table
        speed, acceleration = table.speed or self.settings.speed, table.acceleration or math.inf
        lag = USUAL_RESPONSE_TIME if table.response_time is None else table.response_time
        return Hull(speed, acceleration, math.radians(table.turn_rate or USUAL_TURN_RATE), lag)

    @cached_property
    def area(self) -> Area:
        """Where it may go."""
        return Area.of(self.table.boundary or rectangle(self.settings.region), self.table.holes)

    @cached_property
    def ground(self) -> Area:
        """What is to be mapped."""
        return self.area.within(self.settings.region)

    @property
    def home(self) -> Array | None:
        """Where the mission ends."""
        return None if self.table.home is None else np.array(self.table.home)

    @property
    def side(self) -> float:
        """The longer one of the region, in metres."""
        return float(np.diff(self.settings.region)[::2].max())

    @property
    def length_scale(self) -> float:
        """That of the field, in metres."""
        return self.settings.length_scale or self.side

    @cached_property
    def period(self) -> float:
        """The seconds of a move: by default a whole number, in which the field changes a little."""
        usual = min(self.length_scale / MOVES_PER_SCALE, self.side / MOVES_PER_SIDE)
        return self.table.period or max(round(usual / self.hull.speed), 1.0)

    @property
    def look_ahead(self) -> float:
        """The metres before the end of a sweep at which the next is planned."""
        return self.hull.speed * (self.period + self.hull.response_time)

    @property
    def longest_way(self) -> float:
        """A bound on the metres between two places: half way round every edge."""
        return float(self.area.edge.length) / 2 if self.table.home else 0.0

    def clearance(self, std: float) -> float:
        """Return the metres that a position with this `std` must keep from every edge."""
        return self.table.margin * std + self._steering

    def route_clearance(self, std: float, before: float = 0.0) -> float:
        """Return the same for a route. It stays as it was `before`, while that will do."""
        least = self.clearance(std)
        wanted = ROUTE_ROOM * least + self._steering / 2
        return before if (least + wanted) / 2 <= before <= ROUTE_EXCESS * wanted else wanted

    def off_shoals(self, chart: Chart) -> tuple[Area, Area]:
        """Return where by `chart` the vehicle may be, and where a route may lead."""
        low, high = self.table.min_value, self.table.max_value
        if low is None and high is None:
            return self.area, self.area
        limits = (-math.inf if low is None else low, math.inf if high is None else high)
        near = self.route_clearance(self.settings.fix_noise) + NEAR * self.hull.turn_radius
        safe, open_ = (without_shoals(self.area, chart, *limits, each) for each in (None, near))
        return safe, open_

    def task(
        self, area: Area, clearance: float, position: Array, allowance: Allowance, **more: Any
    ) -> Task:
        """Return the task of finding a route in `area`, with `more` of the task's fields."""
        own = Area(copy.copy(area.shape))  # a prepared shape cannot serve two threads
        sizes = (self.settings.region, clearance, self.hull.turn_radius, self.length_scale)
        return replace(Task(own, *sizes, position, allowance, self.home), **more)

    @cached_property
    def _steering(self) -> float:
        room, radius = STEERING * self.hull.speed * self.hull.response_time, self.area.deepest
        return min(max(room, LEAST_STEERING * radius), MOST_STEERING * radius)
