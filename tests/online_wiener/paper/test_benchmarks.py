import pytest

from online_wiener.paper.benchmarks import run_benchmarks
from online_wiener.paper.figures import draw_figures, write_findings
from tests.online_wiener.systems import assert_mean


@pytest.mark.filterwarnings("ignore::online_wiener.core.errors.DriftWarning")
def test_the_quick_form_shows_the_papers_findings(tmp_path):
    results = run_benchmarks(quick=True)
    for variance in (0.001, 0.01):
        by_length = results.lengths[variance]
        last, half = by_length[100], by_length[50]
        for errors in last.values():
            assert_mean(errors.squared, errors.expected)
        assert (last["MLS"].squared < last["BMS"].squared).mean() < 0.05
        assert not (last["MLS"].squared < last["BAL"].squared).any()
        assert last["DLS"].expected > half["DLS"].expected
        assert 0.7 * half["BMS"].expected < last["BMS"].expected < half["BMS"].expected
        one, eleven, many = (e.squared.mean() for e in results.trajectories[variance].values())
        assert one > eleven > many
    draw_figures(tmp_path, results)
    assert len(list(tmp_path.glob("benchmark?.png"))) == 4
    table = write_findings(tmp_path, results)
    assert (tmp_path / "findings.md").read_bytes() == table.encode()
    assert (table.count("→"), "nan" in table) == (20, False)
