"""What a release has stored opens, whole, in every later one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import online_wiener as ow
from nodes.estimator.journal import JournalReader
from nodes.estimator.senders import Senders
from nodes.estimator.store import Store
from nodes.messaging.config import Mission
from nodes.messaging.health import Tally
from nodes.planner.spending import Spending
from nodes.recorder.journal import Recording
from replay.run import replay_logs

FORMATS = Path(__file__).parent / "formats"


@pytest.mark.parametrize("stored", sorted(FORMATS.glob("version-*")), ids=lambda path: path.name)
def test_a_map_answers_as_it_did_and_goes_on_as_a_prior(stored):
    answers = np.loadtxt(stored / "answers.csv", delimiter=",", skiprows=1)
    saved, points = ow.FieldMap.load(stored), answers[:, :2]
    assert_allclose(np.transpose(saved.query(points)), answers[:, 2:], rtol=1e-7)
    events = [ow.Fix(0.0, *points[0], 0.01), *(ow.Sample(0.0, answers[0, 2]) for _ in range(3))]
    mean = ow.smooth_survey(saved.settings, events, saved).field_map.query(points)[0]
    assert (np.abs(mean - answers[:, 2]) < answers[:, 3]).all()


@pytest.mark.parametrize("name", ["version-1", "checkpoint-3"])
def test_the_map_the_config_the_checkpoint_the_journal_and_the_recording(tmp_path, name):
    folder, tally = shutil.copytree(FORMATS / name, tmp_path / "mission"), Tally()
    saved, mission = ow.FieldMap.load(folder), Mission.load(folder / "mission.toml", out=folder)
    maps = [replay_logs([folder / "mission.mcap"], tmp_path / "again").field_map]
    for _ in ("from the checkpoint", "from the journal alone"):
        store = Store(mission, tally)
        store.journal.close()
        maps.append(store.mapper.field_map())
        (folder / "estimator" / "checkpoint.npz").unlink(missing_ok=True)
    assert not tally.counts
    for other in maps:
        assert (other.settings, other.missions) == (saved.settings, saved.missions)
        assert_allclose(other.posterior.mean, saved.posterior.mean, atol=1e-9)
        assert_allclose(other.posterior.cov, saved.posterior.cov, atol=1e-9)


def test_a_mission_that_fitted_its_settings_resumes_with_them(tmp_path):
    folder, tally = shutil.copytree(FORMATS / "version-2-live", tmp_path / "mission"), Tally()
    mission, mappers = Mission.load(folder / "mission.toml", out=folder), []
    for _ in ("from the checkpoint", "from the journal and the tunings"):
        store = Store(mission, tally)
        store.journal.close()
        mappers.append(store.mapper)
        (folder / "estimator" / "checkpoint.npz").unlink(missing_ok=True)
    senders = Senders(folder / "estimator", tally)
    senders.close()
    assert (tally.counts, store.tunings.fitted_to, senders.is_simulated) == ({}, 341, True)
    assert mappers[0].settings == mappers[1].settings == store.tunings.settings
    assert_allclose(*(mapper.field_map().posterior.mean for mapper in mappers), atol=1e-9)
    recorded = Recording.open(folder / "mission.mcap").events()
    assert list(recorded) == list(JournalReader(folder / "estimator").events())
    again = replay_logs([folder / "mission.mcap"], tmp_path / "again").field_map
    mean, std, _ = ow.FieldMap.load(folder).query([45.0, 35.0])
    assert abs(again.query([45.0, 35.0])[0] - mean) < 2.0 * std


def test_the_planners_area_and_what_it_had_spent():
    folder = FORMATS / "planner-1"
    table, spent = Mission.load(folder / "mission.toml").live.planner, Spending.load(folder)
    assert (len(table.boundary), len(table.holes), table.home) == (6, 1, (40.0, 30.0))
    assert (table.distance, spent.time, round(spent.metres)) == (2400.0, 1401.0, 2358)
