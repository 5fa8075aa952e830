"""gpsd between the instruments and the link, fed by gpsfake through a pseudo-terminal."""

import numpy as np

from replay.readers.log import Log
from tests.nodes.link.test_lines import WIDE, journalled, samples, start, text
from tests.nodes.link.vehicles import free_port
from tests.replay.logs import COUNT, ORIGIN
from tests.replay.readers import sentences


def test_the_link_asks_gpsd_for_the_sentences_and_gets_the_samples_of_a_replay(peer, system):
    log, port = system.folder / "boat.log", free_port()
    log.write_bytes(text(range(COUNT), sentences.gga, sentences.rmc, sentences.dpt))
    system.configure({"origin": list(ORIGIN)}, base=WIDE, nmea=f"tcp:127.0.0.1:{port}")
    system.watcher = probe = system.probe()
    estimator, link = start(system, "estimator"), start(system, "link")
    probe.wait(lambda: "Connection refused" in probe.figure("link", "message"))
    peer("gpsfake", "--singleshot", "--quiet", "--cycle", 0.03, "--port", port, log)
    probe.wait(lambda: float(probe.figure("estimator", "sample")) == round(sentences.VALUE[-1], 4))
    assert not [key for key in probe.status["link"] if key.startswith("dropped line")]
    assert (system.stop(link), system.stop(estimator)) == (0, 0)

    got, replayed = journalled(system), samples(Log([log], origin=ORIGIN).events())
    assert len(got) > COUNT / 2  # gpsfake does not wait for the link to call again
    assert np.array_equal(*([(e.time, e.value) for e in s] for s in (got, replayed[-len(got) :])))
    kept = samples(Log([system.out / "link" / "link.nmea"], origin=ORIGIN).events())
    assert [each.value for each in kept] == [each.value for each in got]
