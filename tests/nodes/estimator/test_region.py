"""A mission needs no region in its config."""

from nodes.estimator.store import Store
from nodes.messaging.config import MissionConfig
from nodes.messaging.health import Tally
from online_wiener.data.rows import FIX


def test_the_filter_starts_about_the_first_fix_and_resumes_there(tmp_path):
    mission = MissionConfig(given={"size": 9}, out=tmp_path)
    assert (mission.settings.region, mission.area) == (None, None)
    store = Store(mission, Tally())
    store.handle(0, (FIX, 1.0, 5000.0, -300.0, 1.0))
    store.journal.close()
    resumed = Store(mission, Tally())
    resumed.journal.close()
    assert store.mapper.settings == resumed.mapper.settings
    assert resumed.mapper.settings.region == (4900.0, 5100.0, -400.0, -200.0)
    assert resumed.mapper.position.mean.tolist() == [5000.0, -300.0]
    assert "region" not in resumed.mission.given
