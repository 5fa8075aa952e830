"""What a release has stored opens, whole, in every later one."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader
from numpy.testing import assert_allclose

import online_wiener as ow
from nodes.estimator import journal, senders
from nodes.estimator.journal import JournalReader
from nodes.estimator.senders import Senders
from nodes.estimator.store import Store
from nodes.messaging.config import RECORDING_VERSION, MissionConfig
from nodes.messaging.health import Tally
from nodes.messaging.raw import RAW_VERSION
from nodes.planner.spending import BUDGET_VERSION, Spending
from nodes.recorder.journal import Recording
from nodes.view.history import ErrorHistory
from nodes.view.stored import ERRORS_VERSION, TOKEN_VERSION, StoredToken
from online_wiener.core import config
from online_wiener.core.config import write_config
from online_wiener.core.processes import PACKAGES
from online_wiener.survey import field_map
from online_wiener.survey.mapper import CHECKPOINT_VERSION
from online_wiener.survey.summary import SUMMARY_VERSION
from replay.run import replay_logs
from tests.nodes import vehicle
from tests.nodes.harness import System
from tests.test_docs import ROOT

FORMATS = Path(__file__).parent / "formats"
LATEST = {
    "map.npz": field_map.FORMAT_VERSION,
    "mission.toml": config.FORMAT_VERSION,
    "mission.mcap": RECORDING_VERSION,
    "estimator/checkpoint.npz": CHECKPOINT_VERSION,
    "estimator/journal.bin": journal.JOURNAL_VERSION,
    "estimator/intake.bin": journal.JOURNAL_VERSION,
    "estimator/tunings.toml": config.FORMAT_VERSION,
    "estimator/senders.bin": senders.SENDERS_VERSION,
    "link/raw.bin": RAW_VERSION,
    "planner.json": BUDGET_VERSION,
    "page_errors.json": ERRORS_VERSION,
    "page_token.json": TOKEN_VERSION,
    "summary.json": SUMMARY_VERSION,
}
"""The version in which the source writes each file of a mission's folder."""


def version_of(path):
    """Read the format version of a stored file, without the project's readers."""
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return int(arrays["format_version"])
    if path.suffix == ".bin":
        header = path.read_bytes().removeprefix(b"online-wiener journal\n")
        header = header.removeprefix(b"online-wiener link\n")
        return int.from_bytes(header[:4], "little")
    if path.suffix == ".mcap":
        with path.open("rb") as file:
            *_, first = next(make_reader(file).iter_messages("/wiener/journal"))
        return int(re.search(rb"format_version = (\d+)", first.data)[1])
    parse = json.loads if path.suffix == ".json" else tomllib.loads
    return parse(path.read_text("utf-8"))["format_version"]


@pytest.mark.parametrize("name", LATEST)
def test_each_version_of_each_format_has_a_file(name):
    stored = {version_of(path) for path in FORMATS.glob(f"*/{name}")}
    assert stored == set(range(1, LATEST[name] + 1))


def test_the_manual_and_this_file_list_every_format():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?`) \| (\d+) \|", page, re.M)
    table = {Path(n).name: int(v) for names, v in rows for n in re.findall(r"`(.*?)`", names)}
    assert table == {Path(name).name: version for name, version in LATEST.items()}
    sources = [p for top in PACKAGES for p in (ROOT / top).rglob("*.py")]
    constants = [re.findall(r"^\w*VERSION = \d", p.read_text("utf-8"), re.M) for p in sources]
    assert sum(map(len, constants)) == 12, "add a new format to LATEST"  # one is the protocol's


def test_the_first_releases_mission_goes_on_with_new_events_and_loses_none(tmp_path):
    with System(tmp_path) as system:
        out = shutil.copytree(FORMATS / "version-1", system.out)
        earlier = list(Recording.open(out / "mission.mcap").events())
        values = [event.value for event in earlier if isinstance(event, ow.Sample)]
        given = tomllib.loads((out / "mission.toml").read_text("utf-8"))
        write_config(system.config, given | {"live": given["live"] | {"port": system.port}})
        estimator, recorder = system.start("estimator"), system.start("recorder")
        link = vehicle.Link(system).connect(estimator)
        assert link.flush()["samples_used"] == len(values)
        for time in range(13, 23):  # at rest, so that the last value stays true
            topic, kind, message = vehicle.sample(time, values[-1] + 0.05 * (-1) ** time)
            link.send(vehicle.velocity(time - 0.5), (topic, kind, message | {"min_range": -50.0}))
        total = link.flush()["total"]
        link.probe.wait(lambda: link.probe.figure("recorder", "events") == str(total))
        assert (system.stop(estimator), system.stop(recorder)) == (0, 0)
    events = list(Recording.open(out / "mission.mcap").events())
    assert events == list(JournalReader(out / "estimator").events())
    assert events[: len(earlier)] == earlier
    assert [e.time for e in events[len(earlier) :] if isinstance(e, ow.Sample)] == [*range(13, 23)]
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    assert (summary["samples_used"], summary["legs"]) == (len(values) + 10, 1)
    again = ow.smooth_survey(ow.FieldMap.load(out).settings, events).field_map
    points = np.loadtxt(out / "answers.csv", delimiter=",", skiprows=1)[:, :2]
    assert_allclose(ow.FieldMap.load(out).query(points), again.query(points), atol=1e-6)
    assert (
        json.loads((FORMATS / "summary-1" / "summary.json").read_bytes()).keys() <= summary.keys()
    )


def test_a_stored_map_keeps_its_shore_and_its_volume():
    saved = ow.FieldMap.load(FORMATS / "version-3-shore")
    assert np.isnan(saved.query([25.0, 55.0])[0])
    found = ow.measure_volume(saved)
    assert found.volume == pytest.approx(64748.0, rel=1e-4)
    assert 0.001 < found.std / found.volume < 0.005


@pytest.mark.parametrize("stored", sorted(FORMATS.glob("version-*")), ids=lambda path: path.name)
def test_a_map_answers_as_it_did_and_goes_on_as_a_prior(stored):
    answers = np.loadtxt(stored / "answers.csv", delimiter=",", skiprows=1)
    saved, points = ow.FieldMap.load(stored), answers[:, :2]
    assert_allclose(np.transpose(saved.query(points)), answers[:, 2:], rtol=1e-7)
    events = [ow.Fix(0.0, *points[0], 0.01), *(ow.Sample(0.0, answers[0, 2]) for _ in range(3))]
    mean = ow.smooth_survey(saved.settings, events, saved).field_map.query(points)[0]
    assert (np.abs(mean - answers[:, 2]) < answers[:, 3]).all()


@pytest.mark.parametrize("name", ["version-1", "checkpoint-3", "channels"])
def test_the_map_the_config_the_checkpoint_the_journal_and_the_recording(tmp_path, name):
    folder, tally = shutil.copytree(FORMATS / name, tmp_path / "mission"), Tally()
    saved, mission = (
        ow.FieldMap.load(folder),
        MissionConfig.load(folder / "mission.toml", out=folder),
    )
    maps = [replay_logs([folder / "mission.mcap"], tmp_path / "again").field_map]
    for _ in ("from the checkpoint", "from the journal alone"):
        store = Store(mission, tally)
        store.journal.close()
        maps.append(store.mapper.field_map())
        (folder / "estimator" / "checkpoint.npz").unlink(missing_ok=True)
    assert not tally.counts
    for other in maps:
        assert (other.settings, other.missions) == (saved.settings, saved.missions)
        for own, theirs in zip(other.by_channel(), saved.by_channel(), strict=True):
            unit = min(theirs.settings.amplitude, 1.0)
            assert_allclose(own.posterior.mean, theirs.posterior.mean, atol=1e-9 * unit)
            assert_allclose(own.posterior.cov, theirs.posterior.cov, atol=1e-9 * unit**2)


def test_a_mapper_that_navigates_on_its_prior_goes_on_from_its_checkpoint():
    with np.load(FORMATS / "checkpoint-4" / "estimator" / "checkpoint.npz") as arrays:
        mapper = ow.Mapper.restore(arrays)
    assert (mapper.time, mapper.status, mapper.summary()["samples_used"]) == (149.0, "placed", 150)
    was = [9.314582, 20.6894661]
    assert_allclose(mapper.position.mean, was, atol=1e-6)
    mapper.handle(ow.Velocity(149.0, 0.0, 0.0))
    mapper.handle(ow.Sample(159.0, 5.0))
    assert_allclose(mapper.position.mean, np.add(was, [0.0, 0.5]), atol=0.3)


def test_a_mission_that_fitted_its_settings_resumes_with_them(tmp_path):
    folder, tally = shutil.copytree(FORMATS / "version-2-live", tmp_path / "mission"), Tally()
    mission, mappers = MissionConfig.load(folder / "mission.toml", out=folder), []
    for _ in ("from the checkpoint", "from the journal and the tunings"):
        store = Store(mission, tally)
        store.journal.close()
        mappers.append(store.mapper)
        (folder / "estimator" / "checkpoint.npz").unlink(missing_ok=True)
    known = Senders(folder / "estimator", tally)
    known.close()
    assert (tally.counts, store.tunings.fitted_to, known.is_simulated) == ({}, 341, True)
    assert mappers[0].settings == mappers[1].settings == store.tunings.settings
    assert_allclose(*(mapper.field_map().posterior.mean for mapper in mappers), atol=1e-9)
    recorded = Recording.open(folder / "mission.mcap").events()
    assert list(recorded) == list(JournalReader(folder / "estimator").events())
    again = replay_logs([folder / "mission.mcap"], tmp_path / "again").field_map
    mean, std, _ = ow.FieldMap.load(folder).query([45.0, 35.0])
    assert abs(again.query([45.0, 35.0])[0] - mean) < 2.0 * std


def test_the_planners_area_and_what_it_had_spent():
    folder = FORMATS / "planner-1"
    table, spent = MissionConfig.load(folder / "mission.toml").live.planner, Spending.load(folder)
    assert (len(table.boundary), len(table.holes), table.home) == (6, 1, (40.0, 30.0))
    assert (table.distance, spent.time, round(spent.metres)) == (2400.0, 1401.0, 2358)


def test_the_pages_errors_and_token_and_those_of_a_later_release(tmp_path):
    rows = ErrorHistory(FORMATS / "page-1").rows(0)
    assert (len(rows), rows[-1]) == (3, [6482, 1.25, 0.75])
    assert StoredToken.of(FORMATS / "page-1") == "an-example-and-no-secret"
    for name, read in (("page_errors.json", ErrorHistory), ("page_token.json", StoredToken.of)):
        later = json.loads((FORMATS / "page-1" / name).read_bytes()) | {"format_version": 2}
        (tmp_path / name).write_text(json.dumps(later))
        with pytest.raises(ow.InputError, match=f"{name} is damaged, or from a later release"):
            read(tmp_path)


def test_the_senders_of_a_later_release_are_refused_and_left_as_they_are(tmp_path):
    later = b"\x02" + (FORMATS / "checkpoint-3" / "estimator" / "senders.bin").read_bytes()[1:]
    (tmp_path / "senders.bin").write_bytes(later)
    with pytest.raises(ow.InputError, match=r"senders\.bin is from a later release"):
        Senders(tmp_path, Tally())
    assert (tmp_path / "senders.bin").read_bytes() == later
