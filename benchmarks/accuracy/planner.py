"""The survey planner with the boat: whether it stays inside, and its map beside lawnmowers'."""

from itertools import product

import numpy as np

import online_wiener as ow
from benchmarks.accuracy.scoring import rms
from benchmarks.common import header, row
from benchmarks.outings import (
    ADRIFT,
    ADRIFT_SETTINGS,
    BOAT,
    SETTINGS,
    Outing,
    among_islands,
    fly,
    mow,
    partly_rough,
)
from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.planning.geometry.line import Line
from online_wiener.survey.simulated import terrain

SEEDS, SEEDS_PARTLY_ROUGH, SEEDS_ADRIFT = range(24), range(12), range(10)
"""Where lanes happen to fall moves one mission's error by a fifth. Maps under drift are slow."""
LENGTH, START, MAP_PERIOD = 5200.0, (15.0, 15.0), 300
"""Metres of track, its first point, and the seconds between the maps that the planner is given."""
POINTS = np.random.default_rng(0).uniform(0.0, terrain.LAKE[1::2], (5000, 2))
LAKE = Area.of(rectangle(terrain.LAKE))
SHARES = np.arange(1, 5) / 4
"""Of a mission: where its map is scored."""


def safety() -> None:
    titles = ("least true distance inside", "slowest minute", "error of the current", "from home")
    header("missions", *titles)
    figures = []
    for seed in SEEDS:
        outing, planner = among_islands(seed)
        track, area = np.array(outing.track), planner.survey.area
        figures.append((
            area.least_signed_distance(track[None])[0],
            np.diff(outing.line.marks[::60]).min(),
            abs(complex(*planner.current) - outing.body.craft.current),
            np.hypot(*(track[-1] - planner.survey.home)),
        ))  # fmt: skip
    (depth, minute, *_), (*_, current, miss) = np.min(figures, axis=0), np.max(figures, axis=0)
    row(len(figures), f"{depth:.1f} m", f"{minute:.0f} m", f"{current:.2f} m/s", f"{miss:.1f} m")


def lawnmower(axis, rim, count, ties=0):
    """Return the corners of `count` lanes along an `axis`, and then of `ties` lines across them.

    The outer lanes lie `rim` spacings from the edge. The lanes end short, to be LENGTH in all.
    """
    length, width = np.roll(terrain.LAKE[1::2], axis)
    rows = (np.arange(count) + rim) * width / (count - 1 + 2 * rim)
    for inset in np.arange(0.0, rows[1] - rows[0], 0.5):
        ends = (inset, length - inset)
        corners = [(x, y) for i, y in enumerate(rows) for x in ends[:: (-1) ** i]]
        crossings = np.linspace(*ends, 2 * ties + 1)[1::2][:: (-1) ** count]
        corners += [(x, y) for i, x in enumerate(crossings) for y in rows[[-1, 0]][:: (-1) ** i]]
        corners = np.roll(corners, axis, axis=1)
        if (metres := Line(np.vstack([START, corners])).length) <= LENGTH:
            return corners if metres > 0.96 * LENGTH else None
    return None


def lawnmowers(ties=0):
    """Return every lawnmower of about LENGTH, by its axis, its rim and its count of lanes."""
    kinds = product((0, 1), (0.2, 0.35), range(8, 20))
    found = {kind: lawnmower(*kind, ties) for kind in kinds}
    return {kind: corners for kind, corners in found.items() if corners is not None}


def one_of_each(mowers, keys):
    """Keep the one with most lanes of those alike in so many `keys`."""
    return {kind[:keys]: corners for kind, corners in mowers.items()}


def errors(outing, shares):
    """Return the refined map's true error after these `shares` of LENGTH."""
    times = np.interp(np.multiply(shares, LENGTH), outing.line.marks, range(len(outing.track)))
    truth = outing.body.field(POINTS)
    maps = (outing.refined(1.0 + time).field_map for time in times)
    return [rms(each.query(POINTS)[0] - truth) for each in maps]


def planned(seed, craft, settings, ground=terrain.lake, **keys):
    planner = ow.SurveyPlanner(settings, distance=LENGTH, **keys)
    outing = Outing.begin(seed, START, craft, settings, ground(seed))
    return fly(outing, planner, int(LENGTH), MAP_PERIOD)


def mowed(corners, seed, craft, settings, ground=terrain.lake):
    return mow(Outing.begin(seed, START, craft, settings, ground(seed)), corners, LENGTH)


def compare(titles, score, families, seeds, *scene) -> None:
    """Print the mean `score` of each family's best lawnmower for each column, and the planner's."""
    header(*titles)
    outings = [planned(seed, *scene) for seed in seeds]
    ours = np.mean([score(each) for each in outings], axis=0)
    row("the planner", *(f"{each:.3f} m" for each in ours))
    for name, mowers in families.items():
        scores = [[score(mowed(m, seed, *scene)) for seed in seeds] for m in mowers.values()]
        best = np.mean(scores, axis=1).min(axis=0)
        cells = (f"{b:.3f} m; ours is {o / b:.2f}×" for o, b in zip(ours, best, strict=True))
        row(f"the best of {len(mowers)} {name}", *cells)
    depths = np.array([LAKE.least_signed_distance(np.array([each.track]))[0] for each in outings])
    print(f"\nThe planner left the lake in {(depths < 0).sum()} of {len(seeds)} missions.")


def with_fixes() -> None:
    titles = ("with GPS", "at half time", "at the end")
    families = {"lawnmowers": lawnmowers()}
    compare(titles, lambda o: errors(o, [0.5, 1.0]), families, SEEDS, BOAT, SETTINGS)


def on_partly_rough_ground() -> None:
    titles, families = ("with GPS, partly rough", "at the end"), {"lawnmowers": lawnmowers()}
    scene = (BOAT, SETTINGS, partly_rough)
    compare(titles, lambda o: errors(o, [1.0]), families, SEEDS_PARTLY_ROUGH, *scene)


def by_method() -> None:
    """Compare the planner's keys, on the filter that the optimised moves need to see the lake."""
    header("with GPS", "at half time", "at the end")
    for keys in ({}, {"weave": False}, {"method": "horizon"}):
        outings = (planned(seed, BOAT, SETTINGS.replace(size=301), **keys) for seed in range(4))
        means = np.mean([errors(each, [0.5, 1.0]) for each in outings], axis=0)
        row(keys or "the defaults", *(f"{each:.3f} m" for each in means))


def adrift() -> None:
    def score(outing):
        each = errors(outing, SHARES)
        return np.mean(each), each[-1]

    titles = ("with one fix", "mean over the mission", "at the end")
    families = {
        "lawnmowers": one_of_each(lawnmowers(), 2),
        "with a line across": one_of_each(lawnmowers(ties=1), 1),
    }
    compare(titles, score, families, SEEDS_ADRIFT, ADRIFT, ADRIFT_SETTINGS)


def main() -> None:
    safety()
    with_fixes()
    on_partly_rough_ground()
    by_method()
    adrift()
