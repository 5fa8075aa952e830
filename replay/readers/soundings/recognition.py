"""Recognises GPX and GeoJSON from the start of a text, without loading a parser."""

import re

_GPX = re.compile(
    r"\s*(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^[>]*(?:\[.*?\])?\s*>\s*)*+<(?:\w+:)?gpx\b", re.S
)
_GEOJSON = re.compile(
    r'"type"\s*:\s*"(?:Feature|FeatureCollection|(?:Multi)?(?:Point|Polygon|LineString))"'
)
_JSON = re.compile(r'[\s\x1e]*(?:\[\s*)?\{\s*"')


def is_gpx(head: str) -> bool:
    """Return whether the root element of an XML text is `gpx`."""
    return bool(_GPX.match(head))


def is_geojson(head: str) -> bool:
    """Return whether a text is JSON that has a GeoJSON type, and is not TopoJSON."""
    return bool(_JSON.match(head) and _GEOJSON.search(head) and '"Topology"' not in head)
