"""The whole lake, with settings given, to a 200 × 200 grid with its uncertainty."""

from functools import partial

import numpy as np

import online_wiener as ow
from benchmarks.accuracy import lake
from benchmarks.accuracy.gaussian_process import regressor
from benchmarks.common import has_data, header, row, seconds
from replay.readers.log import Log


def main() -> None:
    if not has_data("lake"):
        return
    settings = ow.fit_settings(Log(lake.logs("gps")).events())
    x_min, x_max, y_min, y_max = settings.region
    points = np.mgrid[x_min:x_max:200j, y_min:y_max:200j].reshape(2, -1).T

    def ours(size) -> None:
        mapper = ow.Mapper(settings.replace(size=size))
        for event in Log(lake.logs("gps")).events():
            mapper.handle(event)
        mapper.field_map().grid(200, 200)

    def theirs() -> None:
        process = regressor(optimizer=None).fit(*lake.dead_reckoned("gps", 8))
        for block in np.array_split(points, 20):
            process.predict(block, return_std=True)

    ow.Mapper(settings).warm_up()
    sizes = {"the default": ow.Settings(region=settings.region).size, "as fitted": settings.size}
    works = [theirs, *(partial(ours, size) for size in sizes.values())]
    process, *times = np.median([[seconds(work) for work in works] for _ in range(3)], axis=0)
    header("K", "tracking, on every row", "scikit-learn's GP, on every 8th", "ratio")
    for (name, size), took in zip(sizes.items(), times, strict=True):
        row(f"{size}, {name}", f"{took:.1f} s", f"{process:.1f} s", f"{took / process:.2f}")
