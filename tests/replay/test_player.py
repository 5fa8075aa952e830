import pytest
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from replay.player import excerpt
from replay.readers.log import Log
from tests.nodes.harness import System
from tests.replay import logs


@pytest.fixture
def system(tmp_path):
    with System(tmp_path) as system:
        system.configure(logs.CONFIG | {"origin": logs.ORIGIN})
        yield system


@pytest.mark.parametrize("pace", [["--rate", 100], ["--rate", 1000], ["--lock-step"]])
@pytest.mark.usefixtures("no_picture")
def test_any_pace_gives_the_map_of_an_offline_replay(cli, system, tmp_path, pace):
    bag, estimator = logs.write_bag(tmp_path / "bag", "mcap"), system.start("estimator")
    assert "took 360 events" in cli("play", bag, "--config", system.config, *pace)
    assert system.stop(estimator) == 0
    cli("replay", bag, "--config", system.config, "--out", tmp_path / "offline")
    live, offline = (ow.FieldMap.load(folder) for folder in (system.out, tmp_path / "offline"))
    assert_array_equal(live.posterior.mean, offline.posterior.mean)
    assert_array_equal(live.posterior.cov, offline.posterior.cov)


def test_an_excerpt_of_some_topics_begins_where_the_vehicle_was(tmp_path):
    (path := tmp_path / "a.csv").write_text(logs.text(logs.PLAIN))
    timed = excerpt(
        Log([path]).events(), ow.Settings(**logs.CONFIG), 30, 10, ["velocity", "sample"]
    )
    events = [event for _, event in timed]
    (fix,) = (event for event in events if isinstance(event, ow.Fix))
    assert_allclose([fix.x, fix.y], [logs.X[30], logs.Y[30]], atol=1e-6)
    assert_allclose([e.value for e in events if isinstance(e, ow.Sample)], logs.VALUE[30:41])


def test_mistakes_are_explained(cli, system, tmp_path):
    (path := tmp_path / "a.csv").write_text(logs.text(logs.PLAIN))
    flags = ("play", path, "--config", system.config)
    assert "No estimator answers" in cli(*flags, "--timeout", 0.1, fails=True)
    assert "/nope is not one of" in cli(*flags, "--topics", "/nope", fails=True)
