"""The mission of `logs`, as autopilots and chart plotters write it."""

import json
import struct
from datetime import UTC, datetime

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from online_wiener.sensors.readings import FaultCounts
from replay.readers.formats import source_class
from replay.readers.options import LogOptions
from tests.replay import logs
from tests.replay.logs import COURSE, LAT, LON, SPEED, START, TIME, VALUE, VX, VY, X, Y

BOOT = 90.0
"""The autopilot's seconds at the mission's start."""
ROWS = range(logs.COUNT)
DEGREES = np.degrees(COURSE)

FORMATS = {
    "UNIT": ("QbZ", "TimeUS,Id,Label"),
    "MULT": ("Qbd", "TimeUS,Id,Mult"),
    "FMTU": ("QBNN", "TimeUS,FmtType,UnitIds,MultIds"),
    "GPS": ("QBBIHLLffB", "TimeUS,I,Status,GMS,GWk,Lat,Lng,Spd,GCrs,U"),
    "GPA": ("QBC", "TimeUS,I,HAcc"),
    "POS": ("QLLf", "TimeUS,Lat,Lng,Alt"),
    "XKF1": ("QBffff", "TimeUS,C,VN,VE,PN,PE"),
    "XKF4": ("QBIb", "TimeUS,C,SS,PI"),
    "ATT": ("QC", "TimeUS,Yaw"),
    "DPTH": ("QBLLff", "TimeUS,Inst,Lat,Lng,Depth,Temp"),
    "RFND": ("QBCBBb", "TimeUS,Instance,Dist,Stat,Orient,Quality"),
    "MAG": ("QBhhhB", "TimeUS,I,MagX,MagY,MagZ,Health"),
}
_PACKED = {"C": ("H", 100), "L": ("i", 1e7), "N": ("16s", None), "Z": ("64s", None)}


def micros(i):
    return round((BOOT + i) * 1e6)


def gps_time(seconds, leap=18):
    week, rest = divmod(seconds + leap - datetime(1980, 1, 6, tzinfo=UTC).timestamp(), 604800)
    return round(1000 * rest), int(week)


def boat_records(i):
    """Return one second's DataFlash records, by a label that begins with their name."""
    place = LAT[i], LON[i]
    return {
        "GPS": (0, 3, *gps_time(TIME[i]), *place, SPEED[i], DEGREES[i], 1),
        "GPA": (0, 0.75),
        "POS": (*place, 3.0),
        "XKF1": (0, VY[i], VX[i], Y[i], X[i]),
        "XKF4": (0, 0x33F, 0),
        "ATT": (DEGREES[i],),
        "DPTH": (0, *place, VALUE[i], 11.5),
        "RFND": (0, VALUE[i], 4, 25, 100 - i % 2 * 70),
    }


def dataflash(records=boat_records, formats=FORMATS, text=False, stamp=micros, rows=ROWS):
    def record(name, values):
        if text:
            return (", ".join(map(str, [name, *values])) + "\r\n").encode()
        data = b"\xa3\x95" + bytes([list(formats).index(name)])
        for code, value in zip(formats[name][0], values, strict=True):
            code, scale = _PACKED.get(code, (code, None))
            value = value.encode() if isinstance(value, str) else value
            data += struct.pack("<" + code, round(value * scale) if scale else value)
        return data

    parts = []
    for kind, (name, (codes, names)) in enumerate(formats.items()):
        size = 3 + struct.calcsize("<" + "".join(_PACKED.get(c, (c,))[0] for c in codes))
        texts = (each.encode() for each in (name, codes, names))
        parts.append(
            record("FMT", (kind, size, name, codes, names))
            if text
            else b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", kind, size, *texts)
        )
    for i in rows:
        for label, values in records(i).items():
            parts.append(record(label.split()[0], (stamp(i), *values) if stamp else values))
    return b"".join(parts)


def message(kind, **values):
    """Return a MAVLink message of zeros, but for `values`."""
    kind = getattr(mavlink, f"MAVLink_{kind.lower()}_message")
    lengths = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True))
    return kind(**{name: [0] * n if n else 0 for name, n in lengths.items()} | values)


def sonar(stamp, metres, **values):
    usual = {"max_distance": 5000, "orientation": 25, "current_distance": round(100 * metres)}
    return message("DISTANCE_SENSOR", time_boot_ms=stamp, **usual | values)


def boat_messages(i, boot=BOOT):
    """Return one second's MAVLink messages, by a label that may end with their sender."""
    stamp = round((boot + i) * 1000)
    place = {"lat": round(LAT[i] * 1e7), "lon": round(LON[i] * 1e7)}
    speeds = {"vx": round(100 * VY[i]), "vy": round(100 * VX[i])}
    return {
        "heart": message("HEARTBEAT", type=11, autopilot=3),
        "clock": message("SYSTEM_TIME", time_boot_ms=stamp, time_unix_usec=round(TIME[i] * 1e6)),
        "place": message("GLOBAL_POSITION_INT", time_boot_ms=stamp, **place, **speeds),
        "attitude": message("ATTITUDE", time_boot_ms=stamp, yaw=COURSE[i]),
        "sonar": sonar(stamp, VALUE[i]),
    }


def tlog(messages=boat_messages, arrival=lambda i: TIME[i] + 3600.3 + i % 3 * 0.2, old=False):
    """The ground station's clock is an hour fast, and the radio's delay varies."""
    parts = []
    for i in ROWS:
        for label, each in messages(i).items():
            sender = map(int, (label.partition(" ")[2] or "1:1").split(":"))
            packet = each.pack(mavlink.MAVLink(None, *sender), force_mavlink1=old)
            parts.append(struct.pack(">Q", round(arrival(i) * 1e6)) + packet)
    return b"".join(parts)


def px4_topics(i):
    """Return one second's ULog messages, by a label that may end with their instance."""
    half = COURSE[i] / 2
    return {
        "vehicle_gps_position": {
            "time_utc_usec": round(TIME[i] * 1e6), "latitude_deg": LAT[i], "longitude_deg": LON[i],
            "eph": 0.75, "fix_type": 3,
        },
        "vehicle_global_position": {"lat": LAT[i], "lon": LON[i], "lat_lon_valid": 1},
        "vehicle_local_position": {
            "x": Y[i], "y": X[i], "vx": VY[i], "vy": VX[i], "xy_valid": 1, "v_xy_valid": 1,
        },
        "vehicle_attitude": {"q": [np.cos(half), 0.0, 0.0, np.sin(half)]},
        "distance_sensor": {
            "min_distance": 0.2, "max_distance": 50.0, "current_distance": VALUE[i],
            "signal_quality": -1, "orientation": 25,
        },
    }  # fmt: skip


def ulog(topics=px4_topics):
    def entry(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    def declared(name, value):
        if isinstance(value, list):
            return f"float[{len(value)}] {name};"
        return f"{'int64_t' if isinstance(value, int) else 'double'} {name};"

    def packed(value):
        if isinstance(value, list):
            return struct.pack(f"<{len(value)}f", *value)
        return struct.pack("<q" if isinstance(value, int) else "<d", value)

    parts, first = [b"ULog\x01\x12\x35\x01" + bytes(8)], topics(0)
    for label, values in first.items():
        fields = "".join(declared(*item) for item in values.items())
        parts.append(entry("F", f"{label.split()[0]}:uint64_t timestamp;{fields}".encode()))
    for number, label in enumerate(first):
        name, _, instance = label.partition(" ")
        parts.append(entry("A", struct.pack("<BH", int(instance or 0), number) + name.encode()))
    for i in ROWS:
        for number, values in enumerate(topics(i).values()):
            body = b"".join(map(packed, values.values()))
            parts.append(entry("D", struct.pack("<HQ", number, micros(i)) + body))
    return b"".join(parts)


STAMPS = logs.stamps("%Y-%m-%dT%H:%M:%SZ")


def gpx_point(i, inner="<time>{time}</time><extensions>{depth}</extensions>", tag="trkpt"):
    depth = f"<x:TrackPointExtension><x:depth>{VALUE[i]:.6f}</x:depth></x:TrackPointExtension>"
    inner = inner.format(time=STAMPS[i], depth=depth, value=VALUE[i])
    return f'<{tag} lat="{LAT[i]:.9f}" lon="{LON[i]:.9f}">{inner}</{tag}>\n'


def track(points):
    return f"<trk><name>7</name><trkseg>\n{''.join(points)}</trkseg></trk>"


def gpx(body=None):
    body = track(map(gpx_point, ROWS)) if body is None else body
    spaces = 'xmlns="http://www.topografix.com/GPX/1/1" xmlns:x="urn:x"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<gpx {spaces}>{body}</gpx>\n'.encode()


def feature(i, properties=None, position=None):
    return {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": position or [LON[i], LAT[i]]},
        "properties": {"depth": VALUE[i], "time": STAMPS[i]} if properties is None else properties,
    }


def geojson(features=None, **members):
    features = list(map(feature, ROWS) if features is None else features)
    return json.dumps({"type": "FeatureCollection", "features": features} | members).encode()


def csv(velocities):
    columns = {"time": TIME, "lat": LAT, "lon": LON, "depth (m)": VALUE}
    return logs.text(columns | ({"v_east": VX, "v_north": VY} if velocities else {})).encode()


MISSIONS = {
    "dataflash": dataflash,
    "dataflash text": lambda: dataflash(text=True),
    "tlog": tlog,
    "ulog": ulog,
    "gpx": gpx,
    "geojson": geojson,
}


class Read:
    """What a source gives for a file with a name that tells nothing."""

    def __init__(self, folder, content, **options):
        self.path = folder / "log.dat"
        self.path.write_bytes(content)
        options, self.tally = LogOptions(**options), FaultCounts()
        self.source = source_class(self.path, options)(self.path, options)
        self.readings = list(self.source.readings(self.tally))
        self.choices = "\n".join(self.source.choices) + "\n"
        self.counted = dict(self.tally.skipped + self.tally.mended)
        self.faults = [reading.fault for reading in self.readings if reading.fault]

    def column(self, name):
        found = (getattr(reading, name) for reading in self.readings if not reading.fault)
        return np.array([each for each in found if each is not None])

    def times(self, name):
        found = (r for r in self.readings if getattr(r, name) is not None and not r.fault)
        return np.array([reading.time for reading in found])

    def assert_samples(self, rows=ROWS, start=START, metres=0.0051):
        np.testing.assert_allclose(self.column("value"), VALUE[rows], rtol=0, atol=metres)
        if start is not None:
            expected = TIME[rows] - START + start
            np.testing.assert_allclose(self.times("value"), expected, rtol=0, atol=1e-3)

    def assert_fixes(self, rows=ROWS):
        np.testing.assert_allclose(self.column("fix"), np.c_[LAT, LON][rows], rtol=0, atol=6e-8)

    def assert_motion(self):
        np.testing.assert_allclose(self.column("velocity"), np.c_[VX, VY], atol=0.011)

    def assert_heading(self):
        ahead = np.exp(1j * self.column("heading")) * SPEED
        np.testing.assert_allclose(ahead, VX + 1j * VY, atol=1e-3)


def rows_but(*left_out):
    return [i for i in ROWS if i not in left_out]


def without(everything, *labels):
    return lambda i: {label: each for label, each in everything(i).items() if label not in labels}
