"""The [live] table of mission.toml, and the mission that every node is given."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from nodes import topics
from nodes.topics import ENDPOINTS, Endpoint
from online_wiener.core.config import Config, Table, read_config, survey_keys
from online_wiener.core.errors import InputError
from online_wiener.planning.table import PlannerTable
from online_wiener.survey.settings import Positive, Settings

NodeName = Literal["estimator", "planner", "simulator", "recorder", "view", "bridge"]

PORTS = 10
"""A system takes this many ports from `port` on: its endpoints, the view's page, and a claim."""


def _vehicle_topic(name: str) -> str:
    if not name.startswith("/") or not name.isprintable() or name.startswith(topics.PREFIX):
        raise ValueError(f"{name!r} must start with /, and not with {topics.PREFIX}")
    return name


Topic = Annotated[str, AfterValidator(_vehicle_topic)]
Count = Annotated[int, Field(ge=1)]
TableType = TypeVar("TableType", bound=Table)


class KeysTable(Table):
    """[live.keys]: CURVE certificates, as `zmq.auth.create_certificates` writes them."""

    secret: Path
    """This machine's .key_secret file."""
    server: Path | None = None
    """The .key file of the machine that runs the nodes. None means this one."""
    allowed: tuple[Path, ...] = ()
    """The .key files of the clients that may connect, besides this machine."""


class SimulatorTable(Table):
    """[live.simulator]: a vehicle with the survey's drift, odometry errors and sensor noise."""

    steps: Count | None = None
    """None means until it is stopped."""
    seed: Annotated[int, Field(ge=0)] = 0
    period: Annotated[float, Field(ge=1e-3, le=3600)] = 1.0
    """The seconds between samples."""
    rate: Positive = 1.0
    """How many times faster than real time it runs, unless in lock-step."""
    field: Path | None = None
    """A grid file of the true field. None means a random draw from the survey's prior."""
    fix_every: Count | None = None
    """The steps between fixes. None means one fix, at the start."""
    wait_for: tuple[NodeName, ...] = ()
    """The nodes that must be ready before the first step."""


class ViewTable(Table):
    """[live.view]: the local page."""

    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """None means the system's `port` + 8."""


class Live(Table):
    """[live]: how the nodes find each other, and how they read the vehicle's messages."""

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65536 - PORTS)] = 5750
    addresses: dict[Endpoint, str] = Field(default_factory=dict)
    """ZeroMQ addresses for the endpoints that are not at `host` and their usual port."""
    keys: KeysTable | None = None
    nodes: tuple[NodeName, ...] = ("estimator", "planner", "simulator", "recorder", "view")
    """What `online-wiener live` starts."""

    velocity: Topic = "/odom"
    fixes: tuple[Topic, ...] = ("/fix",)
    sample: Topic = "/sample"
    """A topic of Range messages, or /topic.field for any numeric field."""
    attitude: Topic | None = None
    """A topic whose orientation turns a body-frame TwistStamped."""
    world_frame: Literal["enu", "ned"] = "enu"
    odometry_frame: Literal["body", "world"] = "body"
    twist_frame: Literal["body", "world"] = "world"
    frame_id: str = "map"

    reorder_window: Annotated[float, Field(ge=0.0, le=3600)] = 0.2
    """The seconds by which one topic may lag the others."""
    velocity_timeout: Positive = 3.0
    """The seconds after which a velocity is only a guess."""
    clock_tolerance: Positive = 10.0
    """A stamp this many seconds beyond the reorder window is from another clock."""
    leg_gap: Positive = 3600.0
    """A silence of this many seconds starts a new leg."""
    clock_offsets: dict[str, float] = Field(default_factory=dict)
    """Seconds to add to the stamps of a topic."""

    command_timeout: Positive = 3.0
    """The seconds for which an estimate, and a command made from it, stay good."""
    lock_step: bool = False
    """Whether the simulator and the planner wait for each other at every step."""
    map_period: Positive = 1.0
    map_points: Annotated[int, Field(ge=2, le=512)] = 64
    """Along the longer side of the published grid."""
    checkpoint_period: Positive = 10.0
    prior: Path | None = None
    """A map.npz of earlier missions to go on from."""

    planner: PlannerTable = PlannerTable()
    simulator: SimulatorTable = SimulatorTable()
    view: ViewTable = ViewTable()

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        for topic in self.clock_offsets:
            if topic not in self.input_topics:
                raise ValueError(f"clock_offsets names {topic}, which is not an input topic")
        return self

    @property
    def sample_topic(self) -> str:
        """`sample` without its field."""
        return self.sample.partition(".")[0]

    @property
    def input_topics(self) -> tuple[str, ...]:
        """The vehicle's topics that the estimator reads, each once."""
        names = (self.velocity, *self.fixes, self.sample_topic, self.attitude)
        return tuple(dict.fromkeys(name for name in names if name))

    @property
    def view_port(self) -> int:
        """The port of the view's page, which is always on loopback."""
        return self.view.port or self.port + len(ENDPOINTS)

    def address(self, endpoint: Endpoint) -> str:
        """Return the ZeroMQ address of `endpoint`."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return self.addresses.get(endpoint, f"tcp://{host}:{self.port + ENDPOINTS.index(endpoint)}")


@dataclass(frozen=True)
class Mission:
    """What a node is started with."""

    live: Live = field(default_factory=Live)
    survey: Settings | None = None
    """None where the config has no survey settings, which only listeners can do without."""
    out: Path = Path("live")
    """The folder of the map, the recording, and what a node needs to resume."""
    insecure: bool = False
    """Whether addresses beyond loopback may go without keys."""

    @classmethod
    def load(cls, path: Path | None, **options: Any) -> Self:
        """Read a config file, whose paths are relative to its folder. None gives the defaults."""
        if path is None:
            return cls(**options)
        config = read_config(path)
        live = Live.parse(config.get("live", {}), f"{path} [live]")
        keys = survey_keys(config)
        survey = Settings.parse(keys, str(path)) if keys else None
        return cls(_anchored(live, path.absolute().parent), survey, **options)

    @property
    def settings(self) -> Settings:
        """The survey's settings, for a node that needs them."""
        if self.survey is None:
            raise InputError(
                "This node needs the survey's settings. Give --config a file with at least "
                "region = [x_min, x_max, y_min, y_max], such as the mission.toml of a replay."
            )
        return self.survey

    def to_config(self) -> Config:
        """Return the tables of a mission.toml that `load` reads back."""
        return (self.survey.to_table() if self.survey else {}) | {"live": self.live.to_table()}


def _anchored(table: TableType, folder: Path) -> TableType:
    """Return `table` with every path in it taken as relative to `folder`."""

    def anchor(value: Any) -> Any:
        if isinstance(value, Path):
            return folder / value.expanduser()
        if isinstance(value, tuple):
            return tuple(map(anchor, value))
        return _anchored(value, folder) if isinstance(value, Table) else value

    return type(table)(**{key: anchor(getattr(table, key)) for key in table.model_fields_set})
