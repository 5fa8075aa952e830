"""How well a route would hold the position of a vehicle that has no fixes.

The errors along the track form a Gaussian network, which is solved like a network of resistors.
Drift is a resistance along the track. Where the track meets itself or known ground, the field ties
the two positions together. The variance of a position in the smoothed track is then the effective
resistance from there to a fix.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from online_wiener.core.validation import Array
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import Line

NETWORK_NODES = 200
"""The most nodes of the network. More resolve a long track better, at a cost that is cubic in
them."""
TIE_REACH = 0.5
"""The distance between the points at which ties are sought, and the farthest that a tie reaches, in
lane spacings. A larger value is faster, but lets neighbouring lanes pass for crossings."""
TIE_ERROR = 0.5
"""The standard deviation with which two points at one place tie their positions, in lane spacings.
A smaller value trusts each crossing more, so that fewer seem to be needed."""
PASSED_WITHIN = 1.5
"""An edge within this many lane spacings of the track counts as passed. A larger value shortens the
round of the edge, and closes its loop less tightly."""
SPUR_PLACES, SPUR_WIDTH, SPUR_DEPTH = (0.0, 6.0), 3.0, 2.2
"""In lane spacings: where the round of the edge makes a spur inwards, and its size. The growing
clearance keeps later lanes off the round's first side, but they cross its spurs, which ties them to
the last fix. More and deeper spurs tie them more firmly, and take more of the budget."""


@dataclass(frozen=True, eq=False)
class Drift:
    """The drift of a vehicle, whose position variance grows by `rate` m² for each metre run.

    `past` is its track since the last fix. `known` (n, 2) are mapped places whose positions do not
    depend on that track.
    """

    rate: float
    past: Line
    known: Array

    def variances(self, line: Line, spacing: float) -> tuple[Array, Array]:
        """Return points (n, 2) along the past track and then `line`, and the variance of each.

        The variances (n,) are in m². `spacing` is the distance between lanes, in metres.
        """
        whole = Line(np.vstack([self.past.corners, line.corners]))
        count = int(whole.length / (TIE_REACH * spacing)) + 2
        points = whole.at(np.linspace(0.0, whole.length, count))
        size = min(count, NETWORK_NODES)
        nodes, tree, reach = np.arange(count) * size // count, KDTree(points), TIE_REACH * spacing

        def ties(distances: Array) -> Array:
            return np.asarray((1.0 - distances / reach) / (TIE_ERROR * spacing) ** 2)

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


def perimeter_lanes(room: Area, track: Line, spacing: float) -> Array:
    """Return lanes (n, 2, 2) round the edge of `room`, from the end of `track` back to the track.

    They go in the direction in which the edge leaves the track sooner, and begin with spurs if the
    track is still short. There are none if the track has passed the whole edge. `spacing` is the
    distance between lanes, in metres.
    """
    ring = Line(max(room.rings, key=lambda corners: np.ptp(corners, axis=0).prod()))
    first = float(shapely.LineString(ring.corners).project(shapely.Point(track.corners[-1])))
    twice = Line(np.vstack([ring.corners, ring.corners[1:]]))
    corners = twice.between(first, first + ring.length).corners
    places = np.linspace(0.0, ring.length, int(2.0 * ring.length / spacing) + 2)
    is_far = track.distances(Line(corners).at(places)) > PASSED_WITHIN * spacing
    if not is_far.any():
        return np.empty((0, 2, 2))
    if is_far.argmax() > is_far[::-1].argmax():
        corners, is_far = corners[::-1], is_far[::-1]
    line = Line(corners).between(0.0, places[is_far][-1] + PASSED_WITHIN * spacing)
    for place in reversed(SPUR_PLACES) if track.length < ring.length / 4 else ():
        line = _with_spur(line, place * spacing, spacing, room)
    corners = line.corners[np.diff(line.marks, prepend=-1.0) > 0.0]
    return np.stack([corners[:-1], corners[1:]], axis=1)


def _with_spur(line: Line, first: float, spacing: float, room: Area) -> Line:
    """Return `line` with a spur into `room` from the place `first` on, if there is room for one."""
    last = first + SPUR_WIDTH * spacing
    start, end = line.at([first, last])
    aside = (end - start) @ [[0.0, 1.0], [-1.0, 0.0]] * SPUR_DEPTH / SPUR_WIDTH
    for tip in (start + end) / 2 + np.array([aside, -aside]):
        inner = tip + 0.99 * (np.array([start, tip, end]) - tip)
        if last < line.length and room.shape.covers(shapely.LineString(inner)):
            before, after = line.between(0.0, first), line.between(last, line.length)
            return Line(np.vstack([before.corners, tip, after.corners]))
    return line
