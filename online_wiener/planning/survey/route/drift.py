"""How well a route would hold the position of a vehicle that has no fixes.

The track is a network of resistors. Drift resists along it, and where it meets itself or known
ground the field ties the two together. The variance of each position in the smoothed track is then
the resistance from there to a fix.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line

NODES = 200
STEP = 0.5
"""In lane spacings: between the points at which ties are sought, and how far one reaches."""
TIE = 0.5
"""In lane spacings: the error with which two points at one place tie their positions."""
BESIDE = 1.5
"""In lane spacings: an edge so near the track counts as passed."""


@dataclass(frozen=True, eq=False)
class Drift:
    """The variance grows by `rate` a metre along the `past` track, which began at a fix.

    `known` (n, 2) are places of the map that do not depend on that track.
    """

    rate: float
    past: Line
    known: Array

    def variances(self, line: Line, spacing: float) -> tuple[Array, Array]:
        """Return points along the past track and then `line`, and the variance (m²) of each."""
        whole = Line(np.vstack([self.past.corners, line.corners]))
        count = int(whole.length / (STEP * spacing)) + 2
        points = whole.at(np.linspace(0.0, whole.length, count))
        size = min(count, NODES)
        nodes, tree, reach = np.arange(count) * size // count, KDTree(points), STEP * spacing

        def ties(distances: Array) -> Array:
            return np.asarray((1.0 - distances / reach) / (TIE * spacing) ** 2)

        links = np.diag(np.full(size - 1, (size - 1) / (self.rate * whole.length + 1e-9)), 1)
        i, j = tree.query_pairs(reach, output_type="ndarray").T
        i, j = i[j - i > 4], j[j - i > 4]
        np.add.at(links, (nodes[i], nodes[j]), ties(np.hypot(*(points[i] - points[j]).T)))
        links += links.T
        grounded = np.zeros(size)
        if len(self.known):
            gaps = KDTree(self.known).query(points, distance_upper_bound=reach)[0]
            grounded += np.bincount(nodes, ties(np.minimum(gaps, reach)))
        grounded[0] += links[0, 1]
        laplacian = np.diag(links.sum(axis=1) + grounded) - links
        return points, np.linalg.inv(laplacian).diagonal()[nodes]


def frame(room: Area, track: Line, spacing: float) -> Array:
    """Return lanes (n, 2, 2) round the edge of `room`, from the end of `track` back to it.

    They go the way in which the edge lies farther from the track.
    """
    ring = Line(max(room.rings, key=lambda corners: np.ptp(corners, axis=0).prod()))
    first = float(shapely.LineString(ring.corners).project(shapely.Point(track.corners[-1])))
    twice = Line(np.vstack([ring.corners, ring.corners[1:]]))
    corners = twice.between(first, first + ring.length).corners
    places = np.linspace(0.0, ring.length, int(2.0 * ring.length / spacing) + 2)
    is_far = track.distances(Line(corners).at(places)) > BESIDE * spacing
    if not is_far.any():
        return np.empty((0, 2, 2))
    if is_far.argmax() > is_far[::-1].argmax():
        corners, is_far = corners[::-1], is_far[::-1]
    corners = Line(corners).between(0.0, places[is_far][-1] + BESIDE * spacing).corners
    return np.stack([corners[:-1], corners[1:]], axis=1)
