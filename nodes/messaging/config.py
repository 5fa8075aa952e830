"""The [live] table of mission.toml, and the mission that every node is given."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from nodes.messaging import topics
from nodes.messaging.topics import ENDPOINTS, Endpoint
from online_wiener.core.config import Config, Table, read_config, survey_keys
from online_wiener.core.errors import InputError
from online_wiener.mission.corrections import Corrections, with_tide_from
from online_wiener.planning.table import PlannerTable
from online_wiener.survey.settings import DraftSettings, Positive, Region, Settings

NodeName = Literal["estimator", "planner", "simulator", "recorder", "view", "bridge"]

RECORDING_VERSION = 2
"""Of the config at the head of a journal or a recording. From 2, what it leaves out was fitted."""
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
    """[live.simulator]: what stands in for the vehicle."""

    vehicle: Literal["ideal", "boat", "auv"] = "ideal"
    """The ideal one obeys at once, and has exactly the errors that the survey's settings state."""
    steps: Count | None = None
    """None means until it is stopped."""
    seed: Annotated[int, Field(ge=0)] = 0
    period: Annotated[float, Field(ge=1e-3, le=3600)] = 1.0
    """The seconds that a step lasts. The ideal vehicle takes one sample in each."""
    rate: Positive = 1.0
    """How many times faster than real time it runs, unless in lock-step."""
    field: Path | None = None
    """A grid file of the true field. None means a lake or, if ideal, a draw from the prior."""
    fix_every: Count | None = None
    """The steps between an ideal vehicle's fixes. None means one fix, at the start."""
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
    quality: str | None = None
    """The field of the sample's message that says how good it is."""
    attitude: Topic | None = None
    """A topic whose orientation turns a body-frame TwistStamped."""
    world_frame: Literal["enu", "ned"] = "enu"
    odometry_frame: Literal["body", "world"] | None = None
    twist_frame: Literal["body", "world"] | None = None
    """Of the twist in an Odometry, and in a stamped twist. None leaves it to the message."""
    rotation: float | None = None
    """The degrees, anticlockwise, that turn velocities into the fixes' frame. None learns them."""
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
    refine: bool = True
    """Whether the map is refined, as the mission runs and at its end, or stays the filter's."""
    map_period: Positive = 1.0
    map_points: Annotated[int, Field(ge=2, le=512)] | None = None
    """Along the longer side of the published grid. None means 64, or 256 once it is refined."""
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
    def sample_field(self) -> str:
        """The field that `sample` names after its topic, or "" for the type's usual one."""
        return self.sample.partition(".")[2]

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
    given: Config = field(default_factory=dict)
    """The survey's settings that the config states. The estimator fits the rest."""
    out: Path = Path("live")
    """The folder of the map, the recording, and what a node needs to resume."""
    insecure: bool = False
    """Whether addresses beyond loopback may go without keys."""

    @classmethod
    def load(cls, path: Path | None, **options: Any) -> Self:
        """Read a config file, whose paths are relative to its folder. None gives the defaults.

        The planner's area comes back in metres, with their origin, so it needs no fence file.
        """
        if path is None:
            return cls(**options)
        config = with_tide_from(path.parent, read_config(path))
        live = Live.parse(config.get("live", {}), f"{path} [live]")
        keys = survey_keys(config)
        checked = DraftSettings.parse(keys, str(path))
        given = {key: value for key, value in checked.to_table().items() if key in keys}
        is_for_play = isinstance(log := config.get("log"), dict) and "quality" in log
        if live.quality or not is_for_play:
            (checked.corrections or Corrections()).check_quality(live.quality, "quality in [live]")
        try:
            live, given = _with_area_in_metres(_anchored(live, path.absolute().parent), given)
        except InputError as error:
            raise InputError(f"{path} [live.planner]: {error}") from None
        return cls(live, given, **options)

    @property
    def settings(self) -> DraftSettings:
        """The survey keys that are `given`, with defaults for the rest. The region may be None."""
        return DraftSettings.parse(self.given, "The config")

    def settings_over(self, region: Region) -> Settings:
        """Return the same keys as complete settings over `region`, in metres."""
        return Settings.parse(self.given | {"region": region}, "The config")

    @property
    def area(self) -> Region | None:
        """The given region, or else the box around the planner's boundary, or else None."""
        return self.settings.region or self.live.planner.box

    def refines(self, inherited: DraftSettings | None = None) -> bool:
        """Return whether the estimator refines its map, rather than publishing the filter's.

        As in a replay, only the tracking estimator's map is refined. A mission that names no
        estimator takes the one in `inherited`, the settings of its prior map.
        """
        estimator = self.given.get("estimator", (inherited or self.settings).estimator)
        return self.live.refine and estimator == "tracking"

    def to_config(self) -> Config:
        """Return the tables of a mission.toml that `load` reads back."""
        return self.given | {"live": self.live.to_table()}


def _with_area_in_metres(live: Live, given: Config) -> tuple[Live, Config]:
    table = live.planner
    if not (table.is_geographic or table.boundary or table.holes or table.home):
        return live, given
    from online_wiener.planning.files.fences import located  # shapely and pyproj are slow to load

    planner, given = located(table, given, live.prior)
    # Unlike `replace`, this keeps the record of which keys the config states.
    return live.model_copy(update={"planner": planner}), given


def _anchored(table: TableType, folder: Path) -> TableType:
    """Return `table` with every path in it taken as relative to `folder`."""

    def anchor(value: Any) -> Any:
        if isinstance(value, Path):
            return folder / value.expanduser()
        if isinstance(value, tuple):
            return tuple(map(anchor, value))
        return _anchored(value, folder) if isinstance(value, Table) else value

    return type(table)(**{key: anchor(getattr(table, key)) for key in table.model_fields_set})
