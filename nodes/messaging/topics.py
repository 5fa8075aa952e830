"""The topics that the nodes own: each one's type, and the endpoint that carries it."""

from typing import Literal, get_args

from online_wiener.data.rows import MOST_CHANNELS

Endpoint = Literal[
    "inputs", "estimator", "maps", "planner", "simulator", "recorder", "view", "bridge"
]
ENDPOINTS: tuple[Endpoint, ...] = get_args(Endpoint)
"""The sockets of a system, in the order of their ports.

The estimator listens on `inputs`, and the nodes publish on the rest. Large messages have `maps` to
themselves, so that their queue can be short. The link takes `bridge`, since no mission has both.
"""
NODE_ENDPOINTS: tuple[Endpoint, ...] = tuple(e for e in ENDPOINTS if e not in ("inputs", "maps"))
"""The endpoints that are named after a node, which publishes its diagnostics there."""

PREFIX = "/wiener/"
STATE = "/wiener/state"
MAP = "/wiener/map"
MAPS = (MAP, *(f"{MAP}/channel_{number}" for number in range(1, MOST_CHANNELS)))
"""The topic of each channel's map."""
POSTERIOR = "/wiener/posterior"
TRACK = "/wiener/track"
COVERAGE = "/wiener/coverage"
SETTINGS = "/wiener/settings"
PLAN = "/wiener/plan"
COMMAND = "/wiener/command"
TRUE_STATE = "/wiener/true_state"
TRUE_MAP = "/wiener/true_map"
DIAGNOSTICS = "/diagnostics"
EVENTS = "/wiener/events"
REQUEST = "/wiener/request"
PROGRESS = "/wiener/progress"
JOURNAL = "/wiener/journal"
SNAPSHOT = "/wiener/snapshot"
ORIGIN = "/wiener/origin"
RAW = "/wiener/raw"
"""It is only in the recording, and on no socket."""

ODOMETRY = "nav_msgs/msg/Odometry"
TWIST = "geometry_msgs/msg/TwistStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
RANGE = "sensor_msgs/msg/Range"
PACKAGE = "online_wiener_msgs"

_TOPICS: dict[str, tuple[str, Endpoint]] = {
    STATE: (ODOMETRY, "estimator"),
    **dict.fromkeys(MAPS, (f"{PACKAGE}/msg/FieldGrid", "maps")),
    POSTERIOR: (f"{PACKAGE}/msg/Posterior", "maps"),
    TRACK: (f"{PACKAGE}/msg/Track", "maps"),
    COVERAGE: (f"{PACKAGE}/msg/Coverage", "maps"),
    SETTINGS: ("std_msgs/msg/String", "estimator"),
    PLAN: ("nav_msgs/msg/Path", "planner"),
    COMMAND: (TWIST, "planner"),
    TRUE_STATE: (ODOMETRY, "simulator"),
    TRUE_MAP: (f"{PACKAGE}/msg/FieldGrid", "simulator"),
    DIAGNOSTICS: ("diagnostic_msgs/msg/DiagnosticArray", "estimator"),
    EVENTS: (f"{PACKAGE}/msg/SurveyEvents", "inputs"),
    REQUEST: (f"{PACKAGE}/msg/Request", "inputs"),
    ORIGIN: ("geometry_msgs/msg/Point", "inputs"),
    RAW: (f"{PACKAGE}/msg/Raw", "recorder"),
    PROGRESS: (f"{PACKAGE}/msg/Progress", "estimator"),
    JOURNAL: (f"{PACKAGE}/msg/Journal", "estimator"),
    SNAPSHOT: (f"{PACKAGE}/msg/Snapshot", "maps"),
}
TYPES = {topic: kind for topic, (kind, _) in _TOPICS.items()}
"""The ROS type of each of the nodes' own topics."""


def endpoints_of(topic: str) -> tuple[Endpoint, ...]:
    """Return the endpoints that carry `topic`. The estimator republishes the vehicle's topics."""
    if topic == DIAGNOSTICS:
        return NODE_ENDPOINTS
    return (_TOPICS[topic][1] if topic in _TOPICS else "estimator",)
