"""raw.bin, and the events that are delivered from it, with a stand-in for the estimator."""

import shutil

import pytest
from numpy.testing import assert_array_equal

import online_wiener as ow
from nodes.link import delivery
from nodes.messaging import topics
from nodes.messaging.config import MissionConfig
from nodes.messaging.folder import RAW_FILE
from nodes.messaging.health import Tally
from nodes.messaging.messages import read_events
from nodes.messaging.raw import RAW_HEADER, RAW_MAGIC, RawLog, stored_records
from online_wiener.data.rows import SAMPLE
from tests.test_formats import FORMATS


class Estimator:
    """Takes events as the node does, and dies when it has `most`."""

    def __init__(self, rows=(), most=10**9):
        self.rows, self.most = list(rows), most

    def wanted(self, topic):
        return True

    def send(self, topic, message):
        if topic == topics.EVENTS and (known := len(self.rows) - message["first"]) >= 0:
            self.rows = (self.rows + read_events(message["events"])[known:])[: self.most]


def deliver(out, estimator):
    mission = MissionConfig.load(out / "mission.toml", out=out)
    link = delivery.Delivery(mission, out / RAW_FILE, estimator, Tally())
    link.origin = mission.settings.origin
    while not link.is_done and len(estimator.rows) < estimator.most:
        link.advance()
        link.acknowledge(len(estimator.rows))
    link.log.close()
    return estimator.rows


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(FORMATS / "link-1", tmp_path / "out")


def test_the_first_format_gives_the_samples_that_it_gave(out):
    samples = [row[1:3] for row in deliver(out, Estimator()) if row[0] == SAMPLE]
    assert len(samples) == 94
    assert (samples[0], samples[-1]) == ((1750000001.6, 28.06), (1750000020.2, 26.86))


@pytest.mark.parametrize("most", [1, 40, 101, 102, 103, 250])
def test_it_goes_on_wherever_the_estimator_stopped(out, monkeypatch, most):
    monkeypatch.setattr(delivery, "BYTES_AT_ONCE", 700)
    whole = deliver(shutil.copytree(out, out.with_name("whole")), Estimator())
    assert_array_equal(deliver(out, Estimator(deliver(out, Estimator(most=most)))), whole)
    assert_array_equal(
        deliver(out, Estimator(whole[:most])), whole
    )  # as after a failure of the power


def test_half_a_record_is_cut_off_and_worse_damage_is_kept_aside(out):
    def opened():
        log = RawLog(path, lambda *note: None)
        log.add("nmea", b"x" * 60_000)
        log.close()
        return log.set_aside

    count = len(list(stored_records(path := out / RAW_FILE)))
    path.write_bytes(path.read_bytes()[:-3])
    assert (opened(), opened(), len(list(stored_records(path)))) == (None, None, count + 1)
    path.write_bytes(damaged := path.read_bytes().replace(b"\xfd", b"\0", 1))
    assert opened().read_bytes() == damaged

    path.write_bytes(RAW_HEADER.pack(RAW_MAGIC, 2))
    with pytest.raises(ow.InputError, match="format version 2"):
        opened()
