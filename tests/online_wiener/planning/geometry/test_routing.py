"""The router against every pair of corners, in exact arithmetic on whole coordinates."""

from fractions import Fraction
from itertools import combinations, pairwise

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import dijkstra

from online_wiener.planning.geometry.area import Area, rectangle
from online_wiener.planning.geometry.routing import Router


def star(rng, centre, count, radii):
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0.0, 0.6, count)) / count
    corners = rng.uniform(*radii, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    return 2 * np.round((centre + corners) / 2)


def ragged(rng):
    """A star with islands. Its corners are even, so the middle of each edge is whole."""
    shape = shapely.Polygon(star(rng, 0, 10, (20, 70)))
    for _ in range(8):
        island = shapely.Polygon(star(rng, rng.uniform(-30, 30, 2), 4, (6, 14)))
        if island.is_valid and shape.contains_properly(island):
            shape = shape.difference(island)
    return shape


def blocks(rng):
    """Squares, which give corners in one line, corners that touch, and parts cut off."""
    cells = 4 * np.argwhere(rng.random((5, 5)) < 0.68)
    return shapely.union_all(shapely.box(*cells.T, *(cells + 4).T))


def is_inside(edges, x, y, scale):
    """Whether (x, y) / scale is inside or on an edge, by counting crossings."""
    ax, ay, bx, by = scale * edges.T
    side = (bx - ax) * (y - ay) - (by - ay) * (x - ax)
    on = (side == 0) & ((x - ax) * (x - bx) + (y - ay) * (y - by) <= 0)
    return on.any() or (((ay > y) != (by > y)) & ((side > 0) == (by > ay))).sum() % 2 == 1


def sees(edges, p, q):
    """Cut the way at each edge that it meets, and test the middle of each piece."""
    (dx, dy), (ax, ay), (ex, ey) = q - p, (edges[:, :2] - p).T, (edges[:, 2:] - edges[:, :2]).T
    det, along, across = dx * ey - dy * ex, ax * ey - ay * ex, ax * dy - ay * dx
    meets = (det != 0) & (along * (det - along) >= 0) & (across * (det - across) >= 0)
    if (meets & (along * (det - along) > 0) & (across * (det - across) > 0)).any():
        return False
    cuts = sorted({0, 1, *map(Fraction, along[meets].tolist(), det[meets].tolist())})
    middles = (Fraction(a + b, 2).as_integer_ratio() for a, b in pairwise(cuts))
    return all(is_inside(edges, *(p * d + (q - p) * n), d) for n, d in middles)


def shortest(area, rng):
    """Return corners, middles of edges and inner points, and the distance between each two."""
    edges = np.vstack([np.hstack([ring[:-1], ring[1:]]) for ring in area.rings]).astype(int)
    inner = rng.integers(edges.min(), edges.max(), (40, 2))
    inner = [point for point in inner if is_inside(edges, *point, 1)][:4]
    some = rng.choice(edges, 8, replace=False)
    points = np.vstack([some[:4, :2], (some[4:, :2] + some[4:, 2:]) // 2, *inner])
    nodes = np.vstack([points, edges[:, :2]])
    graph = np.zeros((len(nodes),) * 2)
    for i, j in combinations(range(len(nodes)), 2):
        if sees(edges, nodes[i], nodes[j]):
            graph[i, j] = np.hypot(*(nodes[i] - nodes[j])) + 1e-6  # zero means no edge
    return points, dijkstra(graph, directed=False)[: len(points), : len(points)]


@pytest.mark.parametrize("draw", [ragged, blocks])
@pytest.mark.parametrize("seed", range(6))
def test_ways_are_the_shortest_from_corners_edges_and_inner_points(draw, seed):
    rng = np.random.default_rng(seed)
    shape = draw(rng)
    points, expected = shortest(Area(shape), rng)
    # Turned, and far from the origin, points lie on edges only to rounding.
    angle, shift = (0.0, 0.0) if seed % 2 else (rng.uniform(0, 6), np.array([5e5, 6e6]))
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    shape, points = shapely.transform(shape, lambda xy: xy @ turn + shift), points @ turn + shift
    router, nearly = Router(Area(shape)), shape.buffer(1e-3)
    for start, lengths in zip(points, expected, strict=True):
        assert_allclose(router.lengths(start, points), lengths, atol=2e-3)
        for end, length in zip(points, lengths, strict=True):
            way = router.way(start, end)
            assert (way is None) == np.isinf(length)
            if way is not None:
                assert_array_equal(way[[0, -1]], [start, end])
                legs = np.hypot(*np.diff(way, axis=0).T)
                assert legs.sum() == pytest.approx(length, abs=2e-3)
                assert length < 1e-3 or (legs > 0.0).all()
                assert length < 1e-3 or nearly.covers(shapely.LineString(way))


@pytest.mark.parametrize("holes", [[], [rectangle((4, 6, 4, 6))]])
def test_there_is_no_way_to_or_from_a_point_outside(holes):
    router = Router(Area.of(rectangle((0, 10, 0, 10)), holes))
    inside, outside = np.array([1.0, 5.0]), np.array([13.0, 5.0])
    assert router.way(inside, outside) is None
    assert router.way(outside, inside) is None
    assert router.lengths(outside, inside[None]) == np.inf
    assert_array_equal(router.lengths(inside, np.array([outside, (1.0, 8.0)])), [np.inf, 3.0])
    assert_array_equal(router.is_clear(inside, np.array([outside, (0.0, 0.0)])), [False, True])
    assert_array_equal(router.area.nearest(outside), [10.0, 5.0])
    assert_array_equal(router.area.nearest(inside), inside)


def test_a_corner_that_is_given_twice_is_still_turned():
    ell = [(0, 0), (10, 0), (10, 4), (4, 4), (4, 4), (4, 10), (0, 10)]
    way = Router(Area.of(ell)).way(np.array([9.0, 3.0]), np.array([3.0, 9.0]))
    assert_array_equal(way, [(9, 3), (4, 4), (3, 9)])
