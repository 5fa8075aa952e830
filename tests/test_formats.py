"""What a release has stored opens, whole, in every later one."""

import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import online_wiener as ow
from nodes.config import Mission
from nodes.estimator.store import Store
from nodes.health import Tally
from replay.run import replay_logs

FOLDERS = sorted((Path(__file__).parent / "formats").glob("version-*"))


@pytest.mark.parametrize("stored", FOLDERS, ids=lambda folder: folder.name)
def test_the_map_the_config_the_checkpoint_the_journal_and_the_recording(stored, tmp_path):
    folder, tally = shutil.copytree(stored, tmp_path / "mission"), Tally()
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
