"""A live estimator corrects its samples as a replay of the same log does."""

import json

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import online_wiener as ow
from replay.run import replay_logs
from tests.nodes import vehicle
from tests.nodes.vehicle import Link
from tests.replay import logs
from tests.replay.logs import CONFIG, COUNT, PLAIN, TIME, VALUE, VX, VY, X, Y


def test_live_and_offline_give_one_map(cli, system):
    folder, variance = system.folder, np.where(np.arange(COUNT) % 10 == 3, 9.0, 0.1)
    (folder / "tide.csv").write_text(f"time,level\n{TIME[0]},0.2\n{TIME[-1]},0.9\n")
    corrections = {"offset": [-1.0, 2.0], "latency": 0.8, "draft": 0.3, "tide": "tide.csv"}
    survey = {"corrections": corrections | {"max_quality": 1.0}}
    system.configure(survey, CONFIG, refine=True, quality="variance")
    process, recorder = system.start("estimator"), system.start("recorder")
    link = Link(system).connect(process)
    link.probe.ready("recorder", recorder)
    for i, time in enumerate(TIME.tolist()):
        topic, kind, message = vehicle.sample(time, float(VALUE[i]))
        link.send(
            vehicle.fix(time, X[i], Y[i], CONFIG["fix_noise"] ** 2),
            vehicle.velocity(time, VX[i], VY[i]),
            (topic, kind, message | {"variance": variance[i]}),
        )
    link.flush()
    assert link.count("/sample: low quality", 12) == 12
    assert (system.stop(process), system.stop(recorder)) == (0, 0)

    (log := folder / "log.csv").write_text(logs.text(PLAIN | {"variance": variance}))
    offline = replay_logs([log], folder / "a", config=system.config, quality="variance")
    recording = system.out / "mission.mcap"
    again, live = replay_logs([recording], folder / "b").field_map, ow.FieldMap.load(system.out)
    assert_array_equal(live.grid(9, 9).mean, again.grid(9, 9).mean)
    assert_allclose(live.grid(9, 9).mean, offline.field_map.grid(9, 9).mean, atol=1e-4)
    assert_allclose(live.posterior.mean, offline.field_map.posterior.mean, atol=1e-4)
    summary = json.loads((system.out / "summary.json").read_text())
    assert summary["crossovers"] == offline.summary["crossovers"]

    deeper = replay_logs([recording], folder / "c", draft=1.3).field_map
    assert_allclose(deeper.query(np.c_[X, Y])[0], live.query(np.c_[X, Y])[0] + 1.0, atol=0.01)
    flags = "--max-quality", 20, "--out", folder / "d"
    assert "as it was recorded" in cli("replay", recording, *flags, fails=True)
