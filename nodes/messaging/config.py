"""The [live] table of mission.toml, and the mission that every node is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from nodes.messaging import topics
from nodes.messaging.topics import ENDPOINTS, Endpoint
from nodes.telemetry.urls import parse_url
from online_wiener.core.config import Config, Table, read_config, survey_keys
from online_wiener.core.errors import InputError
from online_wiener.data.corrections import Corrections, with_files_from
from online_wiener.planning.table import PlannerTable
from online_wiener.survey.channel_keys import channel_names
from online_wiener.survey.charts.options import ChartOptions
from online_wiener.survey.settings import DraftSettings, Positive, Region, Settings

if TYPE_CHECKING:
    from online_wiener.planning.geometry.area import Area

NodeName = Literal["estimator", "planner", "simulator", "recorder", "view", "bridge", "link"]
"""The nodes. The class of one such as "view" is `ViewNode`, in the module `nodes.view.node`."""

RECORDING_VERSION = 2
"""The format version of the config at the head of a journal or a recording.

Version 1 states every setting. Version 2 leaves out those that are fitted.
"""
PORTS = len(ENDPOINTS) + 2
"""The number of ports that one system takes, from `port` on.

They are its endpoints, the view's page, and one that `free_ports` holds to reserve the block.
"""


def _vehicle_topic(name: str) -> str:
    if not name.startswith("/") or not name.isprintable() or name.startswith(topics.PREFIX):
        raise ValueError(f"{name!r} must start with /, and not with {topics.PREFIX}")
    return name


def _sample_names(names: Any) -> Any:
    """Check `sample` before its two types are tried, each of which would report its own error."""
    listed = names if isinstance(names, list | tuple) else [names]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise ValueError("it must be a topic, or a list of topics")
    for name in listed:
        if listed.count(_vehicle_topic(name)) > 1:
            raise ValueError(f"it has {name} twice. Name each channel's topic or field once")
    return names


def _link_url(text: str) -> str:
    try:
        return str(parse_url(text))
    except InputError as error:
        raise ValueError(str(error).rstrip(".")) from None


def _none_in_lower_case(name: str) -> str:
    return "none" if name.lower() == "none" else name


Topic = Annotated[str, AfterValidator(_vehicle_topic)]
"""The name of one of the vehicle's topics, which may not collide with the nodes' own."""
LinkUrl = Annotated[str, AfterValidator(_link_url)]
"""A socket's address or a serial device, in one of the `URL_FORMS`."""
Named = Annotated[str, Field(min_length=1), AfterValidator(_none_in_lower_case)]
"""A sentence, a message or a field of one, or "none"."""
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
    """[live.simulator]: the simulated vehicle and its world."""

    vehicle: Literal["ideal", "boat", "auv"] = "ideal"
    """The ideal vehicle obeys at once, and has exactly the errors that the settings state."""
    steps: Count | None = None
    """The number of steps to take. None means to run until it is stopped."""
    seed: Annotated[int, Field(ge=0)] = 0
    period: Annotated[float, Field(ge=1e-3, le=3600)] = 1.0
    """The seconds that a step lasts. The ideal vehicle takes one sample in each."""
    rate: Positive = 1.0
    """How many times faster than real time it runs, unless in lock-step."""
    field: Path | None = None
    """A grid file of the true field.

    None means a lake or, for the ideal vehicle, a random field drawn from the survey's prior.
    """
    fix_every: Count | None = None
    """The steps between an ideal vehicle's fixes. None means one fix, at the start."""
    wait_for: tuple[NodeName, ...] = ()
    """The nodes that must be ready before the first step."""
    mavlink: LinkUrl | None = None
    """Where the boat speaks MAVLink, as an autopilot does, in place of the topics."""

    @model_validator(mode="before")
    @classmethod
    def _suit_an_autopilot(cls, keys: Any) -> Any:
        """Make it the boat, whose steps each have one sounding, unless the keys say otherwise."""
        is_autopilot = isinstance(keys, dict) and keys.get("mavlink")
        return {"vehicle": "boat", "period": 0.2} | keys if is_autopilot else keys


class LinkTable(Table):
    """[live.link]: what to read from a link. Each key that [log] has too means the same."""

    system: Annotated[int, Field(ge=1, le=255)] | None = None
    """The MAVLink system to follow. None means the first autopilot that is heard."""
    value: Named = "depth"
    fix: Named | None = None
    motion: Named | None = None
    heading: Named | None = None
    no_reading: tuple[float, ...] | None = None
    standby: bool = False
    """Whether a PX4 gets set-points of zero while it is not steered. It enters its offboard mode
    under way only if set-points are coming already."""


class ViewTable(Table):
    """[live.view]: the page."""

    host: Annotated[str, Field(min_length=1)] | None = None
    """The address to serve on, where each request needs a token. None means loopback, with none."""
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    """The page's port. None means the system's `port` + 8."""


class Live(Table):
    """[live]: how the nodes find each other, and how they read the vehicle's messages."""

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65536 - PORTS)] = 5750
    addresses: dict[Endpoint, str] = Field(default_factory=dict)
    """ZeroMQ addresses for the endpoints that are not at `host` and their usual port."""
    keys: KeysTable | None = None
    nodes: tuple[NodeName, ...] = ("estimator", "planner", "simulator", "recorder", "view")
    """What `online-wiener live` starts. With a link, `with_link` gives another default."""

    nmea: LinkUrl | None = None
    """Where sentences of NMEA 0183 come from, in place of the topics."""
    mavlink: LinkUrl | None = None
    """Where an autopilot is, likewise."""
    steer: bool = False
    """Whether the planner's commands go to that autopilot, while it is in its guided mode."""

    velocity: Topic = "/odom"
    """The topic of the vehicle's velocity."""
    fixes: tuple[Topic, ...] = ("/fix",)
    """The topics of position fixes. With none, a leg begins at `start` or the odometry's pose."""
    sample: Annotated[Topic | tuple[Topic, ...], BeforeValidator(_sample_names)] = "/sample"
    """A topic whose type has a usual field, such as Range, or /topic.field for any number.

    A list has one for each channel.
    """
    quality: str | None = None
    """The field of the first channel's message that says how good it is."""
    attitude: Topic | None = None
    """A topic whose orientation rotates a body-frame twist into the world frame."""
    world_frame: Literal["enu", "ned"] = "enu"
    """The vehicle's axes: east, north, up or north, east, down."""
    odometry_frame: Literal["body", "world"] | None = None
    """The frame of the twist in an Odometry. None means the body's, as in ROS."""
    twist_frame: Literal["body", "world"] | None = None
    """The frame of a stamped twist. None means to judge by its `frame_id`."""
    rotation: float | None = None
    """Degrees, anticlockwise, from the velocities' frame to the fixes'. None estimates it."""
    frame_id: str = "map"
    """The `frame_id` in the headers that the nodes publish."""

    reorder_window: Annotated[float, Field(ge=0.0, le=3600)] = 0.2
    """Seconds by which one topic may lag the others.

    A longer window drops fewer events as late, and delays the state more while a topic is silent.
    """
    velocity_timeout: Positive = 3.0
    """Seconds after which the last velocity counts as lost, and an attitude as too old."""
    clock_tolerance: Positive = 10.0
    """Seconds. A stamp this far beyond the reorder window is taken to be from another clock."""
    leg_gap: Positive = 3600.0
    """A silence of this many seconds starts a new leg."""
    clock_offsets: dict[str, float] = Field(default_factory=dict)
    """Seconds to add to the stamps of a topic."""

    command_timeout: Positive = 3.0
    """Seconds for which a state, and a command made from it, remain valid."""
    lock_step: bool = False
    """Whether the simulator and the planner wait for each other at every step."""
    refine: bool = True
    """Whether the map is refined, as the mission runs and at its end, or stays the filter's."""
    map_period: Positive = 1.0
    """Seconds between published maps."""
    map_points: Annotated[int, Field(ge=2, le=512)] | None = None
    """Points along the published grid's longer side. None means 64, or 256 once refined."""
    checkpoint_period: Positive = 10.0
    """Seconds between saves of the checkpoint and the map. A power failure loses up to this."""
    prior: Path | None = None
    """A map.npz of earlier missions, or a chart, to continue from."""

    chart: ChartOptions | None = None
    link: LinkTable = LinkTable()
    planner: PlannerTable = PlannerTable()
    simulator: SimulatorTable = SimulatorTable()
    view: ViewTable = ViewTable()

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        for topic in self.clock_offsets:
            if topic not in self.input_topics:
                raise ValueError(f"clock_offsets names {topic}, which is not an input topic")
        if self.steer and not self.mavlink:
            raise ValueError("steer needs an autopilot: give its URL as mavlink")
        if self.nmea and self.nmea == self.mavlink:
            raise ValueError("nmea and mavlink cannot share one URL")
        return self

    @property
    def links(self) -> dict[str, str]:
        """The URL of each of "nmea" and "mavlink" that is given."""
        urls = {"nmea": self.nmea, "mavlink": self.mavlink}
        return {protocol: url for protocol, url in urls.items() if url}

    @property
    def samples(self) -> tuple[str, ...]:
        """What `sample` names for each channel."""
        return (self.sample,) if isinstance(self.sample, str) else self.sample

    @property
    def sample_topics(self) -> tuple[str, ...]:
        """The topic of each channel, without its field."""
        return tuple(name.partition(".")[0] for name in self.samples)

    @property
    def sample_fields(self) -> tuple[str, ...]:
        """The field of each channel in its topic, or "" for the type's usual one."""
        return tuple(name.partition(".")[2] for name in self.samples)

    @property
    def input_topics(self) -> tuple[str, ...]:
        """The vehicle's topics that the estimator reads, each once."""
        names = (self.velocity, *self.fixes, *self.sample_topics, self.attitude)
        return tuple(dict.fromkeys(name for name in names if name))

    @property
    def view_port(self) -> int:
        """The port of the view's page."""
        return self.view.port or self.port + len(ENDPOINTS)

    def address(self, endpoint: Endpoint) -> str:
        """Return the ZeroMQ address of `endpoint`."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return self.addresses.get(endpoint, f"tcp://{host}:{self.port + ENDPOINTS.index(endpoint)}")


@dataclass(frozen=True)
class MissionConfig:
    """What every node is started with: the checked config, and the mission's folder."""

    live: Live = field(default_factory=Live)
    """The [live] table."""
    given: Config = field(default_factory=dict)
    """The survey keys that the config states, as TOML values. The estimator fits the rest."""
    out: Path = Path("live")
    """The folder of the map, the recording, and what a node needs to resume."""
    insecure: bool = False
    """Whether addresses beyond loopback may go without keys."""

    @classmethod
    def load(
        cls, path: Path | None, flags: Mapping[str, Any] | None = None, **options: Any
    ) -> Self:
        """Read a config file, or take the defaults if `path` is None.

        `flags` are keys of [live] that overrule the file's, and `options` are `out` and `insecure`.
        Paths in the file are taken as relative to its folder. The planner's area is converted to
        metres, with their origin, so the result needs no fence file. A shore on the Earth gives an
        origin too, so that it is placed before the first fix.

        Raises:
            InputError: The file is not valid TOML, or has an unknown key or an invalid value.
            OSError: It cannot be read.
        """
        if path is None:
            return cls(Live(**flags or {}), **options)
        config = with_files_from(path.parent, read_config(path))
        table = config.get("live", {})
        table = {**table, **flags} if flags and isinstance(table, dict) else table
        live = Live.parse(table, f"{path} [live]")
        keys = survey_keys(config)
        if len(live.samples) > 1:
            keys.setdefault("channels", channel_names(live.samples, keys.get("body_axes")))
        checked = DraftSettings.parse(keys, str(path))
        if isinstance(live.sample, tuple) and len(live.sample) != len(checked.channel_names):
            raise InputError(
                f"{path}: channels has {len(checked.channel_names)} names, but sample in [live] "
                f"has {len(live.sample)}. Give one topic or field for each name."
            )
        given = checked.only(keys)
        is_for_play = isinstance(log := config.get("log"), dict) and "quality" in log
        if live.quality or not is_for_play:
            (checked.corrections or Corrections()).check_quality(live.quality, "quality in [live]")
        try:
            live, given = _with_area_in_metres(
                _with_paths_from(live, path.absolute().parent), given
            )
        except InputError as error:
            table = " [live.planner]" * bool(live.planner.model_fields_set)
            raise InputError(f"{path}{table}: {error}") from None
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
        """The given region, or else the box around the planner's boundary or `water`, or None."""
        given = self.settings.region or self.live.planner.box
        return given or (self.water.box if self.water else None)

    @cached_property
    def water(self) -> "Area | None":
        """The water within the config's shore that is steered in. None if nothing steers."""
        if "shore" not in self.given or not {"planner", "simulator"} & set(self.live.nodes):
            return None
        from online_wiener.planning.files.fences import water_for  # these are slow to load
        from online_wiener.survey.siting import shore_of

        shore = shore_of(self.settings)
        return water_for(self.live.planner, self.settings, shore.water) if shore else None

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
    """Convert the planner's area to metres. The survey keys gain the origin that this used."""
    table = live.planner
    has_area = table.is_geographic or table.boundary or table.holes or table.home
    if not (has_area or ("shore" in given and "origin" not in given)):
        return live, given
    from online_wiener.planning.files.fences import located  # shapely and pyproj are slow to load

    planner, given = located(table, given, live.prior)
    # Unlike `replace`, this keeps the record of which keys the config states.
    return live.model_copy(update={"planner": planner}), given


def _with_paths_from(table: TableType, folder: Path) -> TableType:
    """Return `table` with every path in it taken as relative to `folder`."""

    def resolve(value: Any) -> Any:
        if isinstance(value, Path):
            return folder / value.expanduser()
        if isinstance(value, tuple):
            return tuple(map(resolve, value))
        return _with_paths_from(value, folder) if isinstance(value, Table) else value

    return type(table)(**{key: resolve(getattr(table, key)) for key in table.model_fields_set})
