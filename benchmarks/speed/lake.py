"""The whole lake, with settings given, to a 200 × 200 grid with its uncertainty."""

import numpy as np

import online_wiener as ow
from benchmarks.accuracy import lake
from benchmarks.common import has_data, header, row, seconds
from replay.readers.log import Log


def main() -> None:
    if not has_data("lake"):
        return
    settings = ow.fit_settings(Log(lake.logs("gps")).events())
    x_min, x_max, y_min, y_max = settings.region
    points = np.mgrid[x_min:x_max:200j, y_min:y_max:200j].reshape(2, -1).T

    def ours() -> None:
        mapper = ow.Mapper(settings)
        for event in Log(lake.logs("gps")).events():
            mapper.handle(event)
        mapper.field_map().grid(200, 200)

    def theirs() -> None:
        process = lake.gaussian_process(optimizer=None).fit(*lake.dead_reckoned("gps"))
        for block in np.array_split(points, 20):
            process.predict(block, return_std=True)

    ow.Mapper(settings).warm_up()
    tracking, process = seconds(ours), seconds(theirs)
    header(f"tracking on every row, K = {settings.size}", "scikit-learn's GP on every 8th", "ratio")
    row(f"{tracking:.1f} s", f"{process:.1f} s", f"{tracking / process:.2f}")
