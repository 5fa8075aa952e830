"""The boat and the AUV on the lake, as events with the truth behind them."""

from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
from scipy.interpolate import griddata

import online_wiener as ow
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.vehicles import CRAFTS, RATE, Body, steer

LANE, OVERRUN = 25, 20
ORIGIN = (52.34, 12.99)


@dataclass(frozen=True)
class Trial:
    events: list
    track: np.ndarray
    """The true time, x and y at each second."""
    field: object

    def samples(self):
        return np.array([(e.time, e.value) for e in self.events if type(e) is ow.Sample])

    def linear(self, points):
        """Interpolate the soundings between the fixes, without those that are truly false."""
        fixes = np.array([(e.time, e.x, e.y) for e in self.events if type(e) is ow.Fix])
        times, values = self.samples().T
        logged, true = (
            np.transpose([np.interp(times, rows[:, 0], c) for c in rows.T[1:]])
            for rows in (fixes, self.track)
        )
        good = np.abs(values - self.field(true)) < 1.0
        return griddata(logged[good], values[good], points)

    def largest_miss(self):
        """Return by how much dead reckoning misses a fix at the most."""
        place, misses = None, []
        for event in self.events:
            if type(event) is ow.Fix:
                misses.append(0.0 if place is None else abs(complex(event.x, event.y) - place))
                place = complex(event.x, event.y)
            elif type(event) is ow.Velocity and place is not None:
                place += complex(event.vx, event.vy) / RATE
        return max(misses)

    def spoiled(self, kind, first, count):
        """Return the trial with a run of samples that are an echo, shallow, stuck or missing."""
        events = list(self.events)
        at = [i for i, event in enumerate(events) if type(event) is ow.Sample][first - 1 :]
        held, noise = events[at[0]].value, np.random.default_rng(first).normal(0.0, 0.1, count)
        for i, error in zip(at[1:], noise, strict=False):
            false = {"echo": 2.0 * events[i].value, "shallow": 3.0 + error, "stuck": held}
            events[i] = kind != "missing" and replace(events[i], value=false[kind])
        return replace(self, events=list(filter(None, events)))


def trial(name, seed, lane=LANE, seconds=np.inf, has_faults=True):
    """Run lanes from west to east and back, which overrun the lake, and then one across them."""
    _, east, _, north = terrain.LAKE
    ys = np.arange(lane / 2, north, lane)
    ends = (-OVERRUN, east + OVERRUN)
    corners = [complex(x, y) for i, y in enumerate(ys) for x in ends[:: (-1) ** i]]
    corners += [complex(east / 2, north), complex(east / 2, 0.0)]
    body = Body(CRAFTS[name], terrain.lake(seed), seed, 1.0, corners[0], corners[0])
    body.has_faults, events, track = has_faults, [], []
    steps = steer(body, corners[1:], np.random.default_rng(seed))
    for readings in takewhile(lambda _: body.time <= seconds, steps):
        events += readings
        track.append((body.time, body.position.real, body.position.imag))
    return Trial(events, np.array(track), body.field)
