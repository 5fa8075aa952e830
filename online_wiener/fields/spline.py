"""A field on splines: layers of ever wider cells, and the soundings that they were made from."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from online_wiener.core.errors import InputError
from online_wiener.core.files import Archive
from online_wiener.core.validation import Array, Indices, Mask, as_array, require_memory
from online_wiener.data.mission import Fate, Fates
from online_wiener.fields.adapting import adapted
from online_wiener.fields.charted import Charted, room_for_changes
from online_wiener.fields.error_model import ErrorModel
from online_wiener.fields.layer import EXPECTED, REACH, Calibrated, Layer, nearness
from online_wiener.fields.outliers import KEPT, Sifted, sift
from online_wiener.fields.regression import FieldModel
from online_wiener.fields.sensor_errors import NO_ERRORS, SensorErrors
from online_wiener.fields.sensor_evidence import find_errors
from online_wiener.fields.site import OPEN_GROUND, Site
from online_wiener.fields.soundings import CELLS_PER_LANE, Soundings, cell_width, folded, variogram
from online_wiener.fields.tuning import Search, tune
from online_wiener.model.lattice import FARTHEST_CELL, TILE, Lattice, Surface
from online_wiener.solve.solver import SMALLER_MAP

COARSER = 4
"""Each layer's cells are this many times as wide as those of the one before. More needs fewer
layers, and makes the steps between them easier to see."""
MOST_COVERING = 64
"""The last layer is the first that covers the whole region with at most this many tiles. More needs
fewer layers, and a larger last one."""
COARSE_SEARCH = Search(smoothnesses=(1,), tiles=32, roughness=1.0, reach=math.inf)
"""That of the coarser layers. Far from the track, a smoother prior would carry slopes on and on."""
FLOATS_PER_TILE = 8000
"""The memory of a layer's rows and results for each tile, without the solver's own work."""
FAR_SHARE = 0.7
"""Far from the track, the least error is this share of the rms difference between soundings that
lie as far apart. More is safer there, and wider than it need be on smooth ground."""
NEAREST_SHORE = 1.5
"""In lanes: water counts as surveyed up to a shore with a value that is this near to the track.
More shows wider strips that no sounding tests."""
POINTS_AT_ONCE = 2**17
"""Points that are evaluated together. More is a little faster, and takes more memory."""


@dataclass(frozen=True, eq=False)
class SplineField:
    """A refined map. Its `layers` run from the finest, near the track, to one over the region.

    Attributes:
        observed: Its soundings, so that a merge or a later mission can map them afresh.
        doubtful: Which of those the map leaves out, until another line decides.
        level: The standard deviation of a leg's level, such as its tide, in the field's units.
        is_whole: Whether the soundings hold every mission of the map. If not, some are known only
            through a Fourier posterior.
        inherited: How many of the first soundings came from a prior map.
        chart: The charts whose cells are among the soundings, or None. The `layers` then map the
            other soundings alone.
        site: The shore and the spot values. On land the field means nothing.
        errors: How its errors are correlated, or None for a map of an earlier release, or one
            that was patched since its fit.
    """

    layers: tuple[Layer, ...]
    observed: Soundings
    doubtful: Mask
    level: float
    is_whole: bool = True
    inherited: int = 0
    chart: Charted | None = None
    site: Site = OPEN_GROUND
    errors: ErrorModel | None = None

    @cached_property
    def soundings(self) -> Soundings:
        """The soundings that are in the map. A chart's cells hold what the map now says there."""
        kept = self.observed[~self.doubtful]
        if self.chart and len(self.measured):
            cells = kept.is_charted
            kept.value[cells], kept.error[cells] = self(kept.position[cells])
        return kept

    @cached_property
    def measured(self) -> Soundings:
        """Those of the `soundings` that are no cells of a chart."""
        return self.observed[~self.doubtful & ~self.observed.is_charted]

    @property
    def resolution(self) -> float:
        """The width of the finest cells, in metres: the survey's, or else the chart's."""
        if self.chart and len(self.measured) == 0:
            return cell_width(self.observed)
        return self.layers[0].surface.lattice.resolution

    @property
    def lane(self) -> float:
        """The usual gap between the lines, in metres."""
        return self.site.lane_on(self.resolution)

    @cached_property
    def support(self) -> Array:
        """The places (n, 2) of the soundings, and of the site's values that lie near them."""
        known = self.site.known(self.layers[0].surface.lattice)[:, :2]
        if len(known):
            known = known[self._tree.query(known)[0] <= NEAREST_SHORE * self.lane]
        return np.vstack([self.soundings.position, known])

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Return the mean (n,) and its standard deviation (n,) at `points` (n, 2) in the region."""
        found = np.empty((2, len(points)))
        for first in range(0, len(points), POINTS_AT_ONCE):
            some = slice(first, first + POINTS_AT_ONCE)
            found[:, some] = self._blend(points[some])
        return found[0], found[1]

    def observed_on(self, site: Site) -> Soundings:
        """Return the `observed` soundings, less those that the shore of `site` puts on land."""
        observed = self.observed
        return observed[site.holds(observed.position) | observed.is_charted]

    def covers(self, points: Array, cells: float) -> Mask:
        """Return which `points` (n, 2) lie on a chart, or within so many `cells` of a sounding."""
        is_near = self._tree.query(points)[0] <= cells * self.resolution
        return np.asarray(is_near | (self.chart.at(points).cover > 0.5) if self.chart else is_near)

    def to_arrays(self) -> Archive:
        """Return the arrays that a map's file holds of it, by name."""
        arrays = {f"soundings.{f.name}": getattr(self.observed, f.name) for f in fields(Soundings)}
        del arrays["soundings.time"], arrays["soundings.facing"]
        arrays |= self.site.to_arrays() | (self.errors.to_arrays() if self.errors else {})
        if self.chart:
            arrays |= self.chart.to_arrays()
        else:
            del arrays["soundings.cell"], arrays["soundings.error"]
        for i, layer in enumerate(self.layers):
            arrays |= layer.to_arrays(f"layer{i}")
        resolutions = np.array([layer.surface.lattice.resolution for layer in self.layers])
        names = ("doubtful", "level", "is_whole", "inherited")
        return (
            arrays
            | {name: np.array(getattr(self, name)) for name in names}
            | {"resolutions": resolutions}
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Undo `to_arrays`. Raises KeyError or InputError if an array is missing or wrong."""

        def read(name: str, *shape: int | None) -> Array:
            return as_array(arrays[name], name, shape)

        def since_version_3(name: str, *shape: int) -> Array:
            return read(name, *shape) if "doubtful" in arrays else np.zeros(shape)

        resolutions = read("resolutions", None).tolist()
        layers = [Layer.from_arrays(arrays, f"layer{i}", x) for i, x in enumerate(resolutions)]
        n = len(position := read("soundings.position", None, 2))
        if not (layers and n):
            raise InputError("its detail is empty.")
        value, count, leg, hidden = (
            read(f"soundings.{name}", n) for name in ("value", "count", "leg", "hidden")
        )
        cov = read("soundings.cov", n, 2, 2)
        run, is_beam = (since_version_3(f"soundings.{name}", n) for name in ("run", "is_beam"))
        legs, runs = leg.astype(np.int64), run.astype(np.int64)
        observed = replace(
            Soundings.of(position, value, legs),
            cov=cov, count=count, hidden=hidden, run=runs, is_beam=is_beam != 0.0,
        )  # fmt: skip
        chart = None
        if "chart.offsets" in arrays:
            error = read("soundings.error", n)
            read("soundings.cell", n)  # which checks it, but a float cannot hold every digit
            cell = arrays["soundings.cell"].astype(np.int64)
            observed = replace(observed, cell=cell, error=error)
            chart = Charted.from_arrays(arrays, observed[observed.is_charted], resolutions[0])
        doubtful, inherited = since_version_3("doubtful", n) != 0.0, since_version_3("inherited")
        level, is_whole = float(read("level")), bool(arrays["is_whole"])
        errors = ErrorModel.from_arrays(arrays, len(layers[0].raster), legs.max() + 1)
        return cls(
            tuple(layers), observed, doubtful, level, is_whole, int(inherited), chart,
            Site.from_arrays(arrays), errors,
        )  # fmt: skip

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(np.vstack([self.measured.position, self.site.spots[:, :2]]))

    @cached_property
    def _variogram(self) -> tuple[Array, Array]:
        return variogram(self.measured)

    @cached_property
    def _uncharted(self) -> KDTree:
        """The places of the runs that stand apart from the survey, and that the chart lacks."""
        assert self.chart
        runs = self.observed[self.doubtful]
        chart = self.chart.at(runs.position)
        return KDTree(runs.position[np.abs(runs.value - chart.mean) > EXPECTED * chart.std])

    def _blend(self, points: Array) -> Array:
        found = np.array(self.layers[-1](points))
        distances = self._tree.query(points)[0]
        for layer in self.layers[-2::-1]:
            share = nearness(distances / self.site.stride(layer.surface.lattice.resolution))
            near = share > 0.0
            found[:, near] += share[near] * (layer(points[near]) - found[:, near])
        # No held-out stretch tests a place far from the track, so the soundings' spread bounds it.
        far = np.clip(distances / (REACH / 2 * self.site.stride(self.resolution)) - 1.0, 0.0, 1.0)
        if far.any():
            spreads = [sheet.variogram for sheet in self.chart.sheets] if self.chart else []
            for spread in (self._variogram, *spreads):
                found[1] = np.maximum(found[1], FAR_SHARE * far * np.interp(distances, *spread))
        if self.chart is None:
            return found
        joined = self.chart.joined(points, found, distances / self.resolution)
        # The band still reaches what one line alone saw.
        lanes = self._uncharted.query(points)[0] / (CELLS_PER_LANE * self.resolution)
        joined[1] = np.fmax(joined[1], found[1] * np.clip(2.0 - 2.0 * lanes, 0.0, 1.0))
        return joined


class SplineFit(NamedTuple):
    """A `field`, with what else its fit found."""

    field: SplineField
    fates: Fates
    """That of each sounding."""
    models: list[FieldModel]
    """The fitted model of each layer."""
    levels: Array
    """By how much each leg reads above the map, in the field's units."""
    scores: Array
    """Held-out errors, each over its stated standard deviation."""
    sensor: SensorErrors = NO_ERRORS
    """The sensor's other errors, which the field's soundings no longer have."""
    spot_misses: Array | None = None
    """By how much each spot value reads above a map of the soundings alone, over its error."""

    def inheriting(self, soundings: int) -> SplineField:
        """Return the field, given that so many of the first soundings came from a prior map."""
        return replace(self.field, inherited=int(np.isin(self.fates[:soundings], KEPT).sum()))


def fit_splines(
    soundings: Soundings,
    resolution: float,
    region: tuple[float, float, float, float],
    sensor_noise: float,
    gate: float,
    executor: Executor | None = None,
    site: Site = OPEN_GROUND,
    adapts: bool = True,
) -> SplineFit:
    """Map `soundings` over a `region`, with finest cells of `resolution` metres.

    A first map finds the outliers, the legs' levels and the sensor's errors. The values of the
    `site` have no say in those, and join what is left. If the map `adapts`, its finest layer then
    follows the grain of the ground. The cells of a chart join last, as `Charted` describes. Raises
    InputError if the cells are too many for the memory, or too fine for the positions.
    """
    everything, is_charted = soundings, soundings.is_charted
    if is_charted.all():
        return _chart_alone(soundings, region, site)
    soundings = soundings[~is_charted]

    def lattice(some: Soundings, width: float) -> Lattice:
        places = np.vstack([some.position, site.spots[:, :2]])
        return site.cut(_lattice(places, width, site.stride(width), _tiles_of(region, width)))

    def sifted(
        some: Soundings, on: Lattice, at: Site = site, gate: float = 0.0, **more: Any
    ) -> Sifted:
        search = Search() if on.resolution == resolution else COARSE_SEARCH
        tuned = partial(
            tune, resolution=on.resolution, sensor_noise=sensor_noise, search=search, site=at
        )
        return sift(site.afloat(some), on, tuned, gate, executor, site=at, **more)

    def ground(found: Sifted) -> Soundings:
        kept = found.map.levelled(averaged)[found.fates == Fate.USED]
        return replace(kept, run=0 * kept.run)

    # 1. Find the outliers and the errors, and map the rest afresh if it repeats or the site adds.
    pieces, width, bare = soundings.pieces(resolution / 2), resolution, site.without_values()
    averaged = site.afloat(soundings.averaged(pieces))
    sensor, fine = find_errors(averaged, site.lane_on(width)), lattice(averaged, width)
    first = finest = sifted(averaged, fine, bare, gate, sensor=sensor)
    kept, cells = ground(first), first.map.cells
    once = None if kept.is_swath else folded(kept, width)
    if once or site.has_values:
        finest = sifted(once or kept, fine, cells=cells)

    # 2. Follow the grain, and add coarser layers for the ground far from the track.
    best, layer = (
        adapted(finest.map, sensor_noise)
        if adapts
        else (finest.map, finest.map.layer(sensor_noise))
    )
    if finest is first:
        kept = ground(first := replace(first, map=best))
    layers, models = [first.with_doubts(layer, averaged)], [best.model]
    while _tiles_of(region, width) is None:
        width *= COARSER
        some = kept.over(width / 2)
        some = folded(some, width) or some
        coarse = sifted(some, lattice(some, width)).map
        layers.append(coarse.layer(sensor_noise))
        models.append(coarse.model)
    if doubt := first.map.fit.sensor.doubt:
        layers = [replace(each, raster=np.hypot(each.raster, doubt)) for each in layers]

    # 3. Map what the survey changes in a chart.
    def change(residuals: Soundings) -> Layer:
        some = residuals if residuals.is_swath else folded(residuals, resolution) or residuals
        found = sifted(some, fine, bare, cells=cells).map
        if (room := room_for_changes(found)).min() < 1.0:
            room = room if cells is None else np.minimum(room, cells)
            found = Calibrated.of(found.regression, found.model, found.variances, room)
        return found.layer(sensor_noise)

    chart = None
    if is_charted.any():
        chart = Charted.of(everything[is_charted]).surveyed(kept, resolution, sensor_noise, change)
    fates, fit = np.full(len(everything), Fate.USED, np.uint8), first.map.fit
    fates[~is_charted] = first.fates[pieces]
    stays, legs = np.isin(fates, KEPT), everything.leg.max() + 1
    observed, level = everything.less(fit.sensor(everything))[stays], first.map.model.level
    level *= bool(fit.levels.any())
    errors = ErrorModel.of(best, first.map, level, observed.leg.max() + 1)
    field = SplineField(
        tuple(layers), observed, fates[stays] == Fate.DOUBTFUL,
        math.hypot(level, fit.sensor.sizes().get("variation", 0.0)), True, 0, chart, site, errors,
    )  # fmt: skip
    levels, misses = np.pad(fit.levels, (0, legs - len(fit.levels))), first.map.misses(site.spots)
    return SplineFit(field, fates, models, levels, best.band.scores, fit.sensor, misses)


def _chart_alone(
    cells: Soundings, region: tuple[float, float, float, float], site: Site
) -> SplineFit:
    """Return the map of a chart's `cells`. Its one layer is flat, for the ground far from them."""
    box = np.reshape(region, (2, 2)).T
    lattice = Lattice.around(box, float(np.ptp(box, axis=0).max()), REACH)
    tiles, n = len(lattice.tiles), len(cells)
    flat = Surface(lattice, np.full((tiles, TILE + 2, TILE + 2), cells.value.mean()))
    spread = np.hypot(np.ptp(cells.value) / 2, cells.error.max())
    layer = Layer(flat, np.full((tiles, 2 * TILE + 1, 2 * TILE + 1), spread, np.float32))
    field = SplineField((layer,), cells, np.zeros(n, bool), 0.0, chart=Charted.of(cells), site=site)
    levels = np.zeros(cells.leg.max() + 1)
    return SplineFit(field, np.full(n, Fate.USED, np.uint8), [], levels, np.zeros(0))


def _tiles_of(region: tuple[float, float, float, float], width: float) -> Indices | None:
    """Return the region's lowest and highest tile, or None if it has too many to cover."""
    box = np.floor(np.reshape(region, (2, 2)).T / width / TILE).astype(np.int64)
    return box if np.prod(box[1] - box[0] + 1.0) <= MOST_COVERING else None


def _lattice(places: Array, width: float, stride: float, box: Indices | None) -> Lattice:
    if (farthest := np.abs(places).max()) >= (FARTHEST_CELL - 2 * REACH) * width:
        raise InputError(
            f"A resolution of {width:g} m is too fine for positions of {farthest:.3g} m. "
            "Raise resolution, or give positions from an origin nearby."
        )
    lattice = Lattice.around(places, width, REACH * (stride / width))
    count = len(lattice.tiles)
    require_memory(FLOATS_PER_TILE * count, f"A map of {count * TILE**2:,} cells", SMALLER_MAP)
    return lattice if box is None else lattice.with_box(*box)
