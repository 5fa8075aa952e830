import pytest
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from tests.online_wiener.survey.missions import mapped, mission

EXACT = {"drift": 0.0, "fix_noise": 0.0, "gate": 0.0}


def map_of(*indices, prior=None, **changes):
    return mapped([e for i in indices for e in mission(i).events()], prior, **changes).field_map()


def assert_same(merged, whole):
    assert_allclose(merged.posterior.mean, whole.posterior.mean, atol=1e-9)
    assert_allclose(merged.posterior.cov, whole.posterior.cov, atol=1e-9)
    assert_array_equal(merged.visited, whole.visited)


@pytest.mark.parametrize("estimator", ["schur", "streaming"])
def test_a_merged_affine_map_is_one_run_over_all_missions(estimator):
    changes = {"estimator": estimator, "relief": 0.2}
    first, second, third = (map_of(i, **changes) for i in range(3))
    whole = map_of(0, 1, 2, **changes)
    assert_same(ow.merge_maps([first, second, third]), whole)
    assert_same(ow.merge_maps([third, ow.merge_maps([second, first])]), whole)


def test_a_prior_map_counts_once():
    base, whole = map_of(0, **EXACT), map_of(0, 1, 2, **EXACT)
    second, third = (map_of(i, prior=base, **EXACT) for i in (1, 2))
    assert_same(ow.merge_maps([second, third]), whole)
    assert_same(ow.merge_maps([second, map_of(2, **EXACT)]), whole)


def test_a_prior_with_vanishing_variances_merges():
    changes = {"estimator": "streaming", "length_scale": 400.0}
    merged = ow.merge_maps([map_of(0, **changes), map_of(1, **changes)])
    assert merged.prior.cov.diagonal().min() == 0.0
    assert_same(merged, map_of(0, 1, **changes))


def test_the_same_mission_twice_is_refused():
    first = map_of(0)
    for other in (first, map_of(1, 0, estimator="streaming"), map_of(1, prior=first)):
        with pytest.raises(ow.InputError, match="a and b hold the same mission"):
            ow.merge_maps([first, other], ["a", "b"])


def test_each_map_needs_a_name_if_any_has_one():
    with pytest.raises(ow.InputError, match="each of the 2 maps, but has 1"):
        ow.merge_maps([map_of(0), map_of(1)], ["a"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"size": 27}, "another basis.*size"),
        ({"region": (1, 101, 0, 100)}, "another basis.*region"),
        ({"origin": (52.0, 13.0)}, "another basis.*origin"),
        ({"amplitude": 3.0}, "another prior"),
        ({"value_units": "ft"}, "is in ft"),
    ],
)
def test_maps_that_do_not_match_are_refused(changes, words):
    with pytest.raises(ow.InputError, match=words):
        ow.merge_maps([map_of(0), map_of(1, **changes)])
