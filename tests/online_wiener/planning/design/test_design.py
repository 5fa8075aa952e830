import numpy as np
import pytest

import online_wiener as ow
from online_wiener.paper import experiment

pytestmark = pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")


def case(variance=0.001, steps=100):
    return experiment.model(variance), experiment.start(variance), experiment.sinusoid(steps)


@pytest.mark.parametrize(("variance", "target"), [(0.001, 0.085), (0.01, 2.8)])
def test_the_default_beats_the_papers_design(variance, target):
    model, start, inputs = case(variance)
    design = ow.design_inputs(model, start, inputs, bounds=(-200, 200))
    assert ow.batch_estimate(model, start, design.inputs).expected_error <= target
    assert np.abs(design.inputs).max() <= 200


@pytest.mark.parametrize("method", ["lbfgs", "descent"])
def test_the_result_tells_its_cost_its_history_and_its_path(method):
    model, start, inputs = case(steps=12)
    options = {"bounds": ([-5, 0], [5, 30]), "method": method, "iterations": 60}
    design = ow.design_inputs(model, start, inputs, **options)
    batch = ow.batch_estimate(model, design.start, design.inputs)
    assert design.expected_error == pytest.approx(batch.expected_error, abs=1e-9)
    assert design.history.min() == pytest.approx(design.expected_error)
    assert design.expected_error < 0.7 * design.history[0]
    assert design.reason in ("converged", "reached the limit of iterations")
    assert ((design.inputs >= [-5, 0]) & (design.inputs <= [5, 30])).all()
    np.testing.assert_allclose(np.diff(design.waypoints, axis=0), 0.1 * design.inputs, atol=1e-12)
    again = ow.design_inputs(model, start, inputs, **options)
    np.testing.assert_array_equal(again.inputs, design.inputs)


def test_only_the_starts_that_are_freed_move():
    model, start, inputs = case(steps=2)
    design = ow.design_inputs(
        model, [start] * 3, [inputs] * 3, free_starts=[False, True, True], start_bounds=(0, 6),
        iterations=50, restarts=3,
    )  # fmt: skip
    means = np.array([each.mean for each in design.start])
    assert (means == start.mean).all(axis=1).tolist() == [True, False, False]
    assert 0 <= means.min() <= means.max() <= 6


@pytest.mark.parametrize(
    "options", [{"bounds": (1, 0)}, {"bounds": 5}, {"method": "x"}, {"free_starts": [True] * 2}]
)
def test_bad_input_is_named(options):
    with pytest.raises(ow.InputError, match=next(iter(options))):
        ow.design_inputs(*case(steps=3), **options)
