"""Translates units as people spell them into the spelling of UDUNITS, which CF NetCDF requires.

Passing the text on is not safe: UDUNITS reads "C" as coulombs, "pH" as picohenries and "ppt" as
parts per trillion.
"""

import re
import unicodedata

from online_wiener.core.tables.units import unit_key
from online_wiener.core.text import printable

CELSIUS, FAHRENHEIT, KELVIN = "degree_Celsius", "degree_Fahrenheit", "K"
DECIBEL = "0.1 lg(re 1)"

_SPELLINGS = {
    CELSIUS: "°c c° oc degc deg.c degreec degreesc celsius °celsius degreecelsius degreescelsius",
    FAHRENHEIT: "°f f° degf deg.f degreef degreesf fahrenheit degreefahrenheit degreesfahrenheit",
    KELVIN: "k °k degk kelvin",
    "m": "m meter meters metre metres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "km": "km kilometer kilometers kilometre kilometres",
    "ft": "ft feet foot",
    "US_survey_foot": "usft ftus ussurveyfoot",
    "inch": "in inch inches",
    "yard": "yd yard yards",
    "fathom": "fathom fathoms ftm",
    "m s-1": "mps ms-1 m/sec meters/second metres/second",
    "knot": "kn kt kts knot knots",
    "mile h-1": "mph",
    "km h-1": "kmh kph",
    "s": "sec secs second seconds",
    "radian": "rad radian radians",
    "T": "tesla",
    "uT": "ut microtesla",
    "nT": "nt nanotesla gamma gammas γ",
    "gauss": "gauss",
    "1e-3 gauss": "mgauss milligauss",
    "mGal": "mgal milligal",
    "Pa": "pa pascal",
    "hPa": "hpa",
    "kPa": "kpa",
    "bar": "bar bars",
    "dbar": "dbar decibar decibars",
    "mbar": "mbar millibar millibars",
    "psi": "psi",
    "atm": "atm",
    "mmHg": "mmhg",
    "inHg": "inhg",
    "mS m-1": "ms/m",
    "mS cm-1": "ms/cm mmho/cm mmhos/cm",
    "uS cm-1": "us/cm umho/cm umhos/cm",
    "mg L-1": "mg/l",
    "ug L-1": "ug/l",
    "lx": "lx lux",
    "V": "v volt volts",
    "mV": "mv millivolt millivolts",
    "mL-1": "cells/ml",
    "dBm": "dbm",
    "dBZ": "dbz",
    DECIBEL: "decibel decibels",
    "count": "count counts",
    "s-1": "cps counts/s 1/s",
    "min-1": "cpm counts/min",
    "percent": "% percent pct %sat %saturation %rh",
    "1e-3": "1e-3 0.001 ‰ permil permille ppth",
    "1e-6": "1e-6 ppm ppmv",
    "1e-9": "1e-9 ppb ppbv",
    # CF gives practical salinity, turbidity and pH the unit 1.
    "1": "1 psu pss pss-78 pss78 ntu fnu ftu ph phunits",
}
_BY_KEY = {key: units for units, keys in _SPELLINGS.items() for key in keys.split()}
"""The UDUNITS spelling for each `_key`, which ignores case."""

_BY_CASE = {"mM": "mmol L-1", "uM": "umol L-1", "nM": "nmol L-1", "kN": "kN", "dB": DECIBEL}
"""Spellings whose meaning depends on their case: mM is not mm."""

_TEMPERATURE = r"temp|therm|sst|dew"
_MAGNETISM = r"magnet|flux"
_ANGLE = r"(?<![a-z])(heading|course|bearing|direction|angle|slope|pitch|roll|yaw|tilt|azimuth)"
_DEGREES = (
    (r"fahrenheit|(temp|temperature)[\W_]*f\b", FAHRENHEIT),
    (_ANGLE, "degree"),
    (_TEMPERATURE, CELSIUS),
)
_BY_QUANTITY: dict[str, tuple[tuple[str, str], ...]] = {
    "c": (("charge", "C"), ("", CELSIUS)),
    "f": ((_TEMPERATURE, FAHRENHEIT),),
    **dict.fromkeys(("°", "deg", "degs", "degree", "degrees"), _DEGREES),
    "ppt": ((r"sal|tds|solids", "1e-3"),),
    "db": ((r"sound|noise|acoustic", DECIBEL), (r"pres|prd|depth", "dbar"), ("", DECIBEL)),
    "mb": ((r"pres|baro", "mbar"),),
    "g": ((_MAGNETISM, "gauss"),),
    "mg": ((_MAGNETISM, "1e-3 gauss"),),
    "ms": ((r"cond", "mS"), (r"speed|vel", "m s-1"), (r"time|twt|delay|latency", "ms")),
    "nm": ((r"wave", "nm"),),
    "s/m": ((r"slow", "s m-1"), ("", "S m-1")),
}
"""Ambiguous spellings. The first pattern that is found in the quantity's name decides."""

_FACTOR = re.compile(
    r"(?P<symbol>[pnumcdhkM]?(?:mol|bar|Gal|ohm|Pa|Hz|Sv|Gy|Bq|[mgsLlSTVAWJN])|K|h|min|ft)"
    r"\^?(?P<power>-?[1-9])?"
)
_DIFFERENCES = {CELSIUS: KELVIN, FAHRENHEIT: "degree_Rankine", "dBm": DECIBEL, "dBZ": DECIBEL}
"""The unit of a difference on a scale with an offset: 1 °C of error is 1 K, not 274.15 K."""


def cf_units(text: str, quantity: str, *, is_difference: bool = False) -> str | None:
    """Return the UDUNITS spelling of the unit `text`, or None where that would be a guess.

    `quantity` names what is measured. `is_difference` is for an error or a standard deviation.

    >>> cf_units("Deg", "water temperature"), cf_units("Deg", "heading"), cf_units("Deg", "value")
    ('degree_Celsius', 'degree', None)
    >>> cf_units("°C", "water temperature", is_difference=True), cf_units("µmol/kg", "oxygen")
    ('K', 'umol kg-1')
    """
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).strip()
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")
    key = _key(text)
    if text in _BY_CASE:
        units: str | None = _BY_CASE[text]
    elif key in _BY_QUANTITY:
        meanings = _BY_QUANTITY[key]
        units = next((u for clue, u in meanings if re.search(clue, quantity.lower())), None)
    else:
        units = _BY_KEY.get(key) or _product(text)
    return _DIFFERENCES.get(units, units) if units and is_difference else units


def band_attributes(quantity: str, text: str) -> dict[str, dict[str, str]]:
    """Return the CF attributes of a map's `mean` and `std`, for a `quantity` in the unit `text`."""
    name = printable(quantity)
    is_temperature = cf_units(text, quantity) in (CELSIUS, FAHRENHEIT, KELVIN)

    def describe(long_name: str, is_difference: bool) -> dict[str, str]:
        scale = "difference" if is_difference else "on_scale"
        attributes = {
            "long_name": long_name,
            "units": cf_units(text, quantity, is_difference=is_difference),
            "units_metadata": f"temperature: {scale}" if is_temperature else None,
            "units_as_given": printable(text),
        }
        return {label: value for label, value in attributes.items() if value}

    return {"mean": describe(name, False), "std": describe(f"standard deviation of {name}", True)}


def _key(text: str) -> str:
    return unit_key(text).replace("_", "")


def _product(text: str) -> str | None:
    """Read SI symbols in their right case, multiplied and divided: "W/m^2" or "kg m-3"."""
    factors = []
    for place, part in enumerate(text.split("/")):
        terms = re.split(r"[ .*·]+", part.strip())
        if place and len(terms) > 1:  # "W/m K" may be read in two ways
            return None
        for term in terms:
            if not (found := _FACTOR.fullmatch(term)):
                return None
            power = int(found["power"] or 1) * (-1 if place else 1)
            factors.append(found["symbol"] + (str(power) if power != 1 else ""))
    return " ".join(factors)
