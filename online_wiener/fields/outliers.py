"""Which soundings belong in a map.

A run is a few soundings in a row that stand apart: they jump away from the sensor's series and come
back, or the robust loss gives them up. A first map is made without the runs. A run that this map
expects, or that another line shows too, is ground. It is false only where other soundings of the
same place contradict it. Any other is ground if it rises gradually, and else doubtful.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from online_wiener.core.plane import axis_variances
from online_wiener.core.validation import Array, Indices, Mask
from online_wiener.data.mission import Fate, Fates
from online_wiener.fields.layer import EXPECTED, Calibrated, Layer
from online_wiener.fields.regression import FieldModel, Regression
from online_wiener.fields.sensor_errors import NO_ERRORS, SensorErrors
from online_wiener.fields.site import OPEN_GROUND, Site
from online_wiener.fields.soundings import CELLS_PER_LANE, DETOUR, Soundings
from online_wiener.fields.tuning import level_of
from online_wiener.model.lattice import TILE, Lattice, square
from online_wiener.solve.losses import Arctangent
from online_wiener.solve.optimiser import optimise

KEPT = (Fate.USED, Fate.DOUBTFUL)
"""The fates of the soundings that may be ground, and that a map therefore keeps."""
NEXT_LANE = 1.5
"""In lanes: how far off the line may lie that shows a run too. More saves a trench between uneven
lanes, and lets two false runs confirm each other more often."""
LONG_FEATURE = 3
"""Runs that it takes to show a trench or a wall that is narrower than their distance apart. Two
such runs can meet by chance. More leave a longer feature in doubt."""
FEWEST_IN_RUN = 3
"""Samples that it takes to be doubtful, rather than a spike. Fewer widen the band at more noise,
and more lose smaller objects."""
GRADUAL = 0.4
"""A run is ground if no second difference along it exceeds this share of its height. A jump has at
least a half. Less leaves more peaks that one line alone crossed in doubt."""
ROUGHEST = 3.0
"""An outlier raises the held-out errors around it. So the robust loss allows for at most this many
times the survey's usual error. Less finds smaller outliers, and judges more rough ground."""
LOSS_STAGES = (2.0, 1.0)
"""The robust loss's limit in each stage, in gates. A wide one first keeps the good soundings beside
an outlier from being given up with it. Each stage costs a pass of the tree."""
RETUNED_SHARE = 0.02
"""The prior is tuned again if runs of this share of the soundings turn out to be ground. A smaller
share tunes more often, for less gain."""
UNEVEN, UNEVEN_SHARE = 1.2, 1e-3
"""The map is solved again if over UNEVEN_SHARE of the soundings have more than UNEVEN times the
usual noise variance. Lower values weigh badly placed soundings down more often, for a second solve.
"""


@dataclass(frozen=True, eq=False)
class Sifted:
    """The `map` of those of n soundings that are ground.

    Attributes:
        fates: (n,), that of each sounding.
        in_run: (n,), whether it was judged as part of a run.
    """

    map: Calibrated
    fates: Fates
    in_run: Mask

    def with_doubts(self, layer: Layer, soundings: Soundings) -> Layer:
        """Return `layer` with a band that reaches each run of `soundings` that may be real."""
        runs = self.in_run & np.isin(self.fates, KEPT)
        return layer.reaching(self.map.levelled(soundings), runs, self.map.model.noise)


def sift(
    soundings: Soundings,
    lattice: Lattice,
    tuned: Callable[[Soundings], FieldModel],
    gate: float,
    executor: Executor | None = None,
    cells: Array | None = None,
    site: Site = OPEN_GROUND,
    sensor: SensorErrors = NO_ERRORS,
) -> Sifted:
    """Map `soundings` and judge their runs. It takes one solve if nothing stands apart.

    Args:
        soundings: The survey.
        lattice: The tiles to map, which must cover the soundings.
        tuned: Returns the model for some soundings.
        gate: The robust loss gives up a sounding whose residual is this many times both its own
            noise and the held-out error nearby. 0 keeps them all.
        executor: Solves the parts of a large map.
        cells: The weights of the prior to begin with. It is loosened at confirmed steps.
        site: The shore and the spot values.
        sensor: The sensor's errors to fit, with first estimates.
    """

    def mapped(chosen: Mask, model: FieldModel, variances: Array) -> Calibrated:
        some = soundings if chosen.all() else soundings[chosen]
        regression = Regression(some, lattice, executor, site=site, sensor=sensor)
        return Calibrated.of(regression, model, variances[chosen], cells)

    def model_of(chosen: Mask) -> FieldModel:
        return tuned(soundings.less(sensor(soundings))[chosen])

    def residuals_of(found: Calibrated) -> Array:
        return found.levelled(soundings).value - found.fit.surface(soundings.position)

    # 1. Map the soundings that lie in no run, and find those that the robust loss gives up.
    trusted, extra = soundings.run == 0, np.zeros(len(soundings))
    trusted |= not trusted.any()
    model = model_of(trusted)
    found = mapped(trusted, model, extra + model.noise**2)
    extra[trusted] = found.worse_placed()
    is_stale = (extra > (UNEVEN - 1.0) * model.noise**2).mean() > UNEVEN_SHARE
    if found.fit.levels.any():
        model, is_stale = replace(model, level=level_of(found.fit, model)), True
    in_run, variances = ~trusted, extra + model.noise**2
    if gate:
        residuals = residuals_of(found)[trusted]
        in_run[trusted] = _given_up(found, residuals, variances[trusted], gate)
    if is_stale or (in_run & trusted).any():
        found = mapped(~in_run, model, variances)

    # 2. Judge the runs, and map again with those that are ground.
    fates = np.full(len(soundings), Fate.USED, np.uint8)
    if in_run.any():
        residuals = residuals_of(found)
        fates, confirmed = judge(soundings, in_run, residuals, found, lattice.resolution)
        if (ground := in_run & (fates == Fate.USED)).any():
            if ground.mean() > RETUNED_SHARE:
                model = model_of(fates == Fate.USED)
            cells, blur = _room_for_steps(soundings, confirmed, residuals, lattice, model)
            found = mapped(fates == Fate.USED, model, extra + blur + model.noise**2)
    return Sifted(found, fates, in_run)


def judge(
    soundings: Soundings, in_run: Mask, residuals: Array, without: Calibrated, resolution: float
) -> tuple[Fates, Mask]:
    """Return the fate of each sounding, and which are ground only since another line shows them.

    `residuals` (n,) are from the map that was made `without` the soundings `in_run`.
    """
    runs, at = soundings.runs_of(in_run), np.flatnonzero(in_run)

    def mostly(marks: Mask) -> Mask:
        """Return the soundings of the runs in which at least half are marked."""
        return np.asarray(in_run & (2 * np.bincount(runs, marks) >= np.bincount(runs))[runs])

    expected = np.zeros(len(soundings), dtype=bool)
    expected[at] = np.abs(residuals[at]) <= EXPECTED * without.spread_at(soundings.position[at])
    odd = in_run & ~mostly(expected)

    # Two runs agree if they read about the same, or stand about as far from the map on one side.
    reach = NEXT_LANE * CELLS_PER_LANE * resolution
    i, j, apart = _on_other_lines(soundings, runs, odd, in_run, reach)
    mismatch = np.minimum(*(np.abs(each[i] - each[j]) for each in (residuals, soundings.value)))
    agree = mismatch < np.maximum(*np.abs(residuals[[i, j]])) / 2
    length = np.bincount(runs, soundings.steps)[runs]
    could_be_one = apart <= np.maximum(length[i], length[j]) + resolution
    agree &= could_be_one | (_runs_joined(runs[i[agree]], runs[j[agree]], runs)[i] >= LONG_FEATURE)
    confirmed = odd
    for _ in range(2):  # the second time, only runs that were confirmed themselves count
        seen = i[agree & (confirmed | ~odd)[j]]
        confirmed = odd & mostly(np.bincount(seen, minlength=len(odd)) > 0)

    # A line that passes beside a small object, or only may have crossed it, says nothing of it.
    i, j, apart = _on_other_lines(soundings, runs, odd & ~confirmed, ~in_run, resolution / 2)
    error = np.sqrt(axis_variances(soundings.cov[i] + soundings.cov[j]))
    differs = np.abs(residuals[i] - residuals[j]) > np.abs(residuals[i]) / 2
    fates = np.where(odd & ~confirmed, Fate.DOUBTFUL, Fate.USED).astype(np.uint8)
    fates[i[differs & (apart + error <= length[i] / 4)]] = Fate.CONTRADICTED
    is_uncontested = np.bincount(runs, fates == Fate.CONTRADICTED)[runs] == 0
    is_peak = odd & is_uncontested & _is_gradual(soundings, runs, residuals)
    fates[is_peak], odd = Fate.USED, odd & ~is_peak
    is_short = np.bincount(runs, soundings.count)[runs] < FEWEST_IN_RUN
    fates[odd & ~confirmed & is_short] = Fate.SPIKE
    return fates, confirmed


def _runs_joined(first: Indices, second: Indices, runs: Indices) -> Indices:
    """Return for each of `runs` how many are joined to it, itself included, by these pairs."""
    count = int(runs[-1]) + 1
    pairs = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    groups: Indices = connected_components(pairs, directed=False)[1]
    return np.bincount(groups)[groups][runs]


def _is_gradual(soundings: Soundings, runs: Indices, residuals: Array) -> Mask:
    """Return the soundings of the `runs` that rise and fall by degrees, as no false echo does."""
    bends = np.abs(np.diff(np.pad(soundings.value, 2, constant_values=1e300), 2))
    bends = np.maximum.reduce([bends[:-2], bends[1:-1], bends[2:]])
    firsts = np.flatnonzero(np.diff(runs, prepend=-1))
    sharpest, highest = (np.maximum.reduceat(each, firsts) for each in (bends, np.abs(residuals)))
    return np.asarray((sharpest < GRADUAL * highest)[runs] & (soundings.run == 0))


def _on_other_lines(
    soundings: Soundings, runs: Indices, ours: Mask, theirs: Mask, reach: float
) -> tuple[Indices, Indices, Array]:
    """Return the pairs of `ours` and `theirs` within `reach` metres, and how far apart they are.

    The vehicle must have been elsewhere in between. `runs` (n,) rises by one at each end of a run.
    """
    ours_at, theirs_at = np.flatnonzero(ours), np.flatnonzero(theirs)
    trees = [KDTree(soundings.position[at], balanced_tree=False) for at in (ours_at, theirs_at)]
    pairs = trees[0].sparse_distance_matrix(trees[1], reach, output_type="ndarray")
    i, j, apart = ours_at[pairs["i"]], theirs_at[pairs["j"]], pairs["v"]
    way = np.cumsum(soundings.steps)
    returned = (np.abs(way[i] - way[j]) > DETOUR * apart) & (runs[i] != runs[j])
    is_other = (returned & (np.abs(i - j) > DETOUR)) | (soundings.leg[i] != soundings.leg[j])
    return i[is_other], j[is_other], apart[is_other]


def _given_up(found: Calibrated, residuals: Array, variances: Array, gate: float) -> Mask:
    """Return which soundings of a map, with these `residuals`, the robust loss gives up."""
    soundings, model, fit = found.soundings, found.model, found.fit
    limits = gate * np.sqrt(variances)
    if (beyond := np.abs(residuals) > limits).any():
        usual = found.band(soundings.position, np.median(fit.variances, keepdims=True))
        usual = np.nan_to_num(usual)
        limits = np.maximum(limits, gate * np.minimum(usual, ROUGHEST * np.median(usual)))
        beyond = np.abs(residuals) > limits
    # If most are beyond the gate, then the gate is at fault rather than the soundings.
    if not 0.0 < beyond.mean() <= 0.5:
        return np.zeros_like(beyond)
    regression, variables = found.regression, fit.variables
    for gates in LOSS_STAGES:
        loss = Arctangent(np.square(gates * limits) / variances)
        factor = replace(regression.factor(model, variances), loss=loss)
        problem = regression.problem(model, [factor])
        variables = optimise(problem, variables, steps=1).variables
    beyond = np.abs(factor.residual(variables)) > limits
    return beyond if beyond.mean() <= 0.5 else np.zeros_like(beyond)


def _room_for_steps(
    soundings: Soundings, confirmed: Mask, residuals: Array, lattice: Lattice, model: FieldModel
) -> tuple[Array, Array]:
    """Return weights for the prior's cells, and variances to add, so that the map follows steps.

    A step is as high as the change of the residual at an end of a `confirmed` run. Around it, the
    prior is weakened until a spline of that height costs about one standard deviation. Splines
    overshoot a step that they cannot resolve, so the sounding at its foot counts for less.
    """
    at = np.flatnonzero((confirmed[1:] | confirmed[:-1]) & (soundings.steps[1:] > 0.0))
    squares, blur = np.square(residuals[at + 1] - residuals[at]), np.zeros(len(soundings))
    for foot in (at, at + 1):
        blur[foot] += squares * ~confirmed[foot]
    stiffness = model.prior.cell_information(lattice.resolution).diagonal().max()
    weights = 1.0 / (1.0 + stiffness * squares)
    middles = (soundings.position[at] + soundings.position[at + 1]) / 2
    cells, side = np.ones((len(lattice.tiles), TILE, TILE)), model.prior.smoothness + 2
    # The splines of a cell's differences begin one before it.
    for offset in square(side) + 2 - side:
        tile, within = lattice.find(middles + offset * lattice.resolution)
        index = (tile[tile >= 0], *within[tile >= 0].astype(int).clip(0, TILE - 1).T)
        np.minimum.at(cells, index, weights[tile >= 0])
    return cells.reshape(len(cells), -1), blur
