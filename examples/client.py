"""A vehicle in 30 lines: python client.py [PORT], with the estimator and the planner running."""

import sys
from itertools import count

import msgpack
import zmq

port, context = int(sys.argv[1]) if sys.argv[1:] else 5750, zmq.Context()
out, plans, numbers = context.socket(zmq.XPUB), context.socket(zmq.SUB), {}
out.connect(f"tcp://127.0.0.1:{port}")
plans.connect(f"tcp://127.0.0.1:{port + 3}")
plans.subscribe(b"/wiener/plan\0")
out.recv()  # the estimator has subscribed, so nothing will be lost

def send(topic, kind, second, **fields):
    header = {"stamp": {"sec": second, "nanosec": 0}, "frame_id": "map"}
    envelope = {"type": kind, "source": "boat", "sequence": next(numbers.setdefault(topic, count()))}
    out.send(topic.encode() + b"\0" + msgpack.packb(envelope | {"message": {"header": header, **fields}}))

at, zero = {"x": 10.0, "y": 10.0, "z": 0.0}, {"x": 0.0, "y": 0.0, "z": 0.0}
pose = {"pose": {"position": at, "orientation": zero | {"w": 1.0}}, "covariance": [0.0] * 36}
send("/fix", "geometry_msgs/msg/PoseWithCovarianceStamped", 1, pose=pose)
for second in count(1):
    send("/odom", "geometry_msgs/msg/TwistStamped", second, twist={"linear": zero, "angular": zero})
    send("/sample", "sensor_msgs/msg/Range", second, radiation_type=0, field_of_view=0.1,
         min_range=0.0, max_range=50.0, range=0.5, variance=0.0)
    if plans.poll(1000) and (path := msgpack.unpackb(plans.recv().split(b"\0", 1)[1])["message"]["poses"]):
        print([(each["pose"]["position"]["x"], each["pose"]["position"]["y"]) for each in path])
        break
