"""A vehicle's messages, and a way to send them."""

import math

from nodes.messaging import messages, topics, wire
from nodes.messaging.config import Live

ENU = Live()
NO_COVARIANCE = [[0.0, 0.0], [0.0, 0.0]]


def fix(time, x=10.0, y=10.0, variance=0.01):
    cov = [[variance, 0.0], [0.0, variance]]
    return "/fix", topics.POSE, messages.pose_stamped(ENU, time, (x, y), cov)


def velocity(time, vx=0.0, vy=0.0):
    return "/odom", topics.TWIST, messages.twist_stamped(ENU, time, (vx, vy))


def sample(time, value=0.5):
    limits = {"field_of_view": 0.1, "min_range": 0.0, "max_range": 50.0, "variance": 0.0}
    message = {"header": messages.header(time), "radiation_type": 0, "range": value, **limits}
    return "/sample", topics.RANGE, message


def circling(first, last):
    for t in range(first, last):
        yield velocity(t, math.cos(t / 5), math.sin(t / 5))
        yield sample(t, 0.5 + 0.25 * math.sin(t / 5))


def envelope(topic, kind, message, sequence=0):
    return wire.decode(wire.encode(topic, kind, "test", sequence, message))


class Link:
    """Feeds a running estimator from a probe."""

    def __init__(self, system, *names):
        self.probe = system.probe(topics.PROGRESS, topics.STATE, *names)
        self.out, self._asked = self.probe.publish_on("inputs"), 0

    def connect(self, process):
        self.probe.ready("estimator", process)
        self.flush()
        return self

    def send(self, *triples):
        for topic, kind, message in triples:
            self.out.send(topic, message, kind)

    def flush(self):
        """Return the estimator's Progress, once it has handled all that was sent."""
        self._asked += 1
        answers = self.probe.seen[topics.PROGRESS]

        def answered():
            return answers and answers[-1]["number"] == self._asked

        for _ in range(300):
            self.out.send(topics.REQUEST, messages.request(messages.FLUSH, self._asked))
            if self.probe.run_until(answered, 0.2):
                return answers[-1]
        raise AssertionError("the estimator does not answer")

    def count(self, reason, least=1):
        """Wait until the estimator has counted `reason`, and return how often."""
        self.probe.wait(lambda: int(self.probe.figure("estimator", reason)) >= least)
        return int(self.probe.figure("estimator", reason))
