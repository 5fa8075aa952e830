"""Column names: the words and the unit in each, and the roles that usual ones play."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from online_wiener.core.tables.units import KNOWN, unit_key

_BRACKETED = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_LAST_WORD = re.compile(r"(?<=\w)[\s_,/.-]+((?:[mck]?m|ft)[/_](?:s|h|sec)|[^\s_,/.-]+)$")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")
_TIME_LAYOUT = re.compile(r"\b(?:[dmy]+[/.-]){2}[dmy]+\b|\b(?:hh?:?)?mm:?ss(?:\.[sf]+)?\b")

_GPS = "(?:gps|gnss)"
_CRAFT = "(?:vehicle|vessel|boat|ship|robot|auv|asv)"
_RECKONED = "(?:dr|odom|odometry|deadreckon(?:ed|ing))"
_PLACE = "(?:pos|position|local|utm|gps)"
_V = "(?:v|vel|velocity|speed)"


def _either_side(qualifier: str, word: str) -> str:
    return f"{qualifier}{word}|{word}{qualifier}"


def _coordinate(word: str) -> tuple[str, ...]:
    beside = f"(?:{_GPS}|{_CRAFT}|pos|position|nav|field|dd|decimal|wgs84)"
    return word, _either_side(beside, word)


ROLES: dict[str, tuple[str, ...]] = {
    "time": (
        "time|timestamp|datetime|dateandtime",
        "t|stamp|utc|epoch|unix|(?:unix|epoch|utc|gmt|posix|iso|ros)(?:date)?time(?:stamp)?"
        "|(?:date)?time(?:stamp)?(?:utc|gmt|unix|epoch|iso)|(?:field)?(?:header)?stamp(?:secs?)?",
        f"(?:{_GPS}|local|system|sys|mission|log|sample|pc|elapsed|rel|relative)(?:date)?time"
        "(?:stamp)?|(?:date)?time(?:local|ofday|elapsed|offset|boot)|elapsed|clock|ts|zeit|uhrzeit"
        "|secs?|seconds|millis|micros|time[mun]s|hhmmss",
    ),
    "nanoseconds": ("(?:header)?(?:stamp)?(?:nanosec|nsecs?)",),
    "date": ("date|datum", _either_side(f"(?:utc|gmt|local|{_GPS})", "date")),
    "latitude": _coordinate("(?:lat|latitude)"),
    "longitude": _coordinate("(?:lon|long|lng|longitude)"),
    "x": ("x", _either_side(_PLACE, "x") + "|px|xcoord"),
    "y": ("y", _either_side(_PLACE, "y") + "|py|ycoord"),
    "east": (f"{_PLACE}?(?:east|easting){_PLACE}?", _either_side(_PLACE, "e")),
    "north": (f"{_PLACE}?(?:north|northing){_PLACE}?", _either_side(_PLACE, "n")),
    "reckoned_x": (_either_side(_RECKONED, "x"),),
    "reckoned_y": (_either_side(_RECKONED, "y"),),
    "reckoned_east": (_either_side(_RECKONED, "(?:e|east)"),),
    "reckoned_north": (_either_side(_RECKONED, "(?:n|north)"),),
    "fix_std": ("fixstd|posstd|positionstd|hacc|eph|horizontalaccuracy",),
    "lock": (
        f"{_GPS}?(?:numberof|num|no|n)?(?:sats|satellites)(?:used)?",
        f"{_GPS}(?:fix)?quality|fixquality|{_GPS}fix|{_GPS}valid",
    ),
    "vx": ("vx", _either_side(_V, "x")),
    "vy": ("vy", _either_side(_V, "y")),
    "v_east": (_either_side(_V, "(?:e|east|eastward)"),),
    "v_north": (_either_side(_V, "(?:n|north|northward)"),),
    "forward": (f"{_V}?(?:surge|forward|fwd){_V}?|body{_V}x|{_V}(?:xbody|bodyx)", "u"),
    "sideways": (
        f"{_V}?(?:sway|lateral|starboard|stbd|right|port|left){_V}?|body{_V}y|{_V}(?:ybody|bodyy)",
        "v",
    ),
    "speed": (
        f"{_CRAFT}?(?:speed|spd)",
        "sog|speedoverground|groundspeed",
        f"stw|speedthroughwater|(?:{_GPS}|dvl|log)speed|velocity|vel|v",
    ),
    "course": (f"cog|{_GPS}?(?:true)?course(?:overground|true)?|{_CRAFT}direction",),
    "heading": (
        f"(?:{_CRAFT}|c|compass)?(?:true(?:heading|hdg)|(?:heading|hdg)true)|hdt",
        f"(?:{_CRAFT}|compass|gyro)?(?:heading|hdg)|compass",
        f"{_GPS}(?:true)?heading",
        "(?:c|compass)?mag(?:netic)?heading|headingmag(?:netic)?",
    ),
    "yaw": ("yaw|yawangle|theta|psi",),
    "value": ("value|val|measurement|reading",),
    "depth": ("(?:water|bottom|sonar)?depth|(?:total)?watercolumn|sounding|bathymetry|tiefe",),
    "field": (
        "(?:water|sea|air)?temp(?:erature)?|sal(?:inity)?|conductivity|turbidity|chl(?:orophyll)?"
        "|oxygen|ph|mag(?:netic)?(?:field)?|totalfield|concentration|illuminance|pressure|rssi",
    ),
    "bookkeeping": (
        "|id|index|idx|no|n|row|record|seq|count|ping|(?:sample|ping|record)(?:no|number|id)"
        "|unnamed0|[hvp]dop|pitch|roll|heave|status|quality",
    ),
}
"""For each role, patterns of a name's letters and digits, from the surest to the least sure."""

_PATTERNS = {role: [re.compile(each) for each in patterns] for role, patterns in ROLES.items()}


@dataclass(frozen=True)
class Column:
    """One column of a table."""

    index: int
    title: str
    """As the header has it."""
    name: str
    """The title without its unit."""
    key: str
    """The name's letters and digits, in lower case."""
    unit: str

    def rank(self, role: str) -> int | None:
        """Return how sure it is that this column plays `role` (0 is surest), or None."""
        return _rank(self.key, role)


def parse_column(index: int, title: str) -> Column:
    """Split a title such as "Depth (ft)", "speed_kn" or "Time hh:mm:ss" into name and unit."""
    title = " ".join(title.split())
    name, unit = unicodedata.normalize("NFKC", title.replace("º", "°")), ""
    if brackets := _BRACKETED.findall(name):
        unit = next((each for each in brackets if unit_key(each) in KNOWN), brackets[-1])
        name = _BRACKETED.sub(" ", name)
    elif (layout := _TIME_LAYOUT.search(name.lower())) and layout.start():
        name, unit = name[: layout.start()], name[layout.start() :]
    else:
        spaced = _CAMEL.sub(" ", name)
        for spelling in (name, spaced):
            if (word := _LAST_WORD.search(spelling)) and unit_key(word[1]) in KNOWN:
                name, unit = spelling[: word.start()].removesuffix(" in"), word[1]
                break
    return Column(index, title, name.strip(), letters(name), unit.strip())


def letters(name: str) -> str:
    """Return what is left of a name when case, spaces and punctuation are set aside."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def count_roles(titles: list[str]) -> int:
    """Return how many of `titles` are usual column names."""
    keys = {parse_column(0, title).key for title in titles if len(title) < 80} - {""}
    return sum(any(_rank(key, role) is not None for role in ROLES) for key in keys)


@lru_cache(maxsize=8192)
def _rank(key: str, role: str) -> int | None:
    return next((i for i, pattern in enumerate(_PATTERNS[role]) if pattern.fullmatch(key)), None)
