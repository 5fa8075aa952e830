"""The track's true error against its stated one, when a gyro drifts by up to 40°."""

import numpy as np

from benchmarks.accuracy.scoring import replayed, rms
from benchmarks.common import header, row
from online_wiener.survey.simulated import terrain
from online_wiener.survey.simulated.plain_log import PlainLog
from online_wiener.survey.simulated.square import draw_field, follow, lawnmower, square_settings

MISSIONS = 30
WALK = np.radians(20.0)
"""The heading's standard deviation at the end of a mission."""
MOST = np.radians(40.0)


def drifting(track, field, noise, rng):
    """Return the log of a vehicle on `track` whose heading walks, with one fix."""
    walk = np.full(len(track), np.inf)
    while np.abs(walk).max() > MOST:
        walk = np.cumsum(rng.normal(0.0, WALK / np.sqrt(len(track)), len(track)))
    turned = np.diff(track, axis=0, append=track[-1:]) @ [1, 1j] * np.exp(-1j * walk)
    velocities = rng.normal(np.c_[turned.real, turned.imag], 0.02)
    fixes = np.vstack([track[0], np.full((len(track) - 1, 2), np.nan)])
    return PlainLog(velocities, rng.normal(field(track), noise), fixes)


def smooth_square(rng):
    track = np.cumsum(np.vstack([[0, 0], follow(lawnmower())]), axis=0)
    return track, draw_field(square_settings(), rng)


def real_relief(rng):
    corner = rng.uniform(0, 3000, 2)
    return terrain.lanes(400), lambda points: terrain.seabed(corner + points)


def score(ground, seed, is_told):
    """Return the rms error of dead reckoning and of the track, and that which the track states."""
    rng = np.random.default_rng(seed)
    track, field = ground(rng)
    log = drifting(track, field, terrain.SENSOR_NOISE, rng)
    told = {"drift": 0.02, "heading_drift": WALK / np.sqrt(len(track))}
    found = replayed(log, **(told if is_told else {}))[1]
    return rms(log.reckoned - track), rms(found[:, 1:3] - track), rms(found[:, 3:5])


def main() -> None:
    titles = "dead reckoning", "track", "true over stated", "missions within 0.5 to 2"
    header("gyro", *titles, "better than dead reckoning")
    for name, ground in (("smooth square", smooth_square), ("400 m of terrain", real_relief)):
        for is_told in (True, False):
            reckoned, true, stated = np.transpose(
                [score(ground, s, is_told) for s in range(MISSIONS)]
            )
            within = (np.abs(np.log2(true / stated)) <= 1.0).sum()
            cells = f"{rms(reckoned):.2f} m", f"{rms(true):.2f} m", f"{rms(true) / rms(stated):.2f}"
            row(
                f"{name}, {'given' if is_told else 'fitted'}",
                *cells,
                within,
                (true <= reckoned).sum(),
            )
