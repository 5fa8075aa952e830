"""The units of map.nc, as UDUNITS understands them."""

import pytest
import xarray
from cf_units import Unit

from online_wiener.survey import export
from online_wiener.survey.export import units
from online_wiener.survey.export.units import cf_units
from tests.online_wiener.survey.export.maps import formula_map


@pytest.mark.parametrize(
    ("spellings", "quantity", "reference", "ten", "step"),
    [
        ("C|c|°C|ºC|℃|deg C|degC|degrees_Celsius|Deg|°", "Water Temp", "K", 283.15, 1.0),
        ("F|°F|deg F|deg. F", "temperature", "K", 260.92778, 5 / 9),
        ("deg", "temp_F", "K", 260.92778, 5 / 9),
        ("K|kelvin", "value", "K", 10.0, 1.0),
        ("C", "charge", "A s", 10.0, 1.0),
        ("Deg|°", "True Heading", "radian", 0.17453293, 0.017453293),
        ("uT|µT|μT|UT", "field", "T", 1e-5, 1e-6),
        ("gamma|nT|γ", "field", "T", 1e-8, 1e-9),
        ("mG|milligauss", "magnetic_field", "T", 1e-6, 1e-7),
        ("psu|PSU|NTU|pH|1", "value", "1", 10.0, 1.0),
        ("ppt|‰|g/kg", "Salinity", "1", 0.01, 0.001),
        ("%|% sat", "oxygen", "1", 0.1, 0.01),
        ("mg/L|mg/l|MG/L|g m-3|g/m³", "oxygen", "kg m-3", 0.01, 0.001),
        ("ug/l|µg/L|mg m⁻³|mg/m^3", "chlorophyll", "kg m-3", 1e-5, 1e-6),
        ("mM|mmol/L", "oxygen", "mol m-3", 10.0, 1.0),
        ("mS/cm|ms/cm|mmhos/cm|dS/m", "SpCond", "S/m", 1.0, 0.1),
        ("uS/cm|µS/cm", "SpCond", "S/m", 1e-3, 1e-4),
        ("lux|Lux", "light", "lx", 10.0, 1.0),
        ("m|M|metres", "depth", "m", 10.0, 1.0),
        ("ft|Feet", "depth", "m", 3.048, 0.3048),
        ("mbar|hPa|mb", "pressure", "Pa", 1e3, 100.0),
        ("dbar|db", "pressure", "Pa", 1e5, 1e4),
        ("mGal|mgal", "gravity", "m s-2", 1e-4, 1e-5),
        ("m/s|m s-1|m.s-1|ms-1|ms", "speed", "m s-1", 10.0, 1.0),
        ("uSv/h", "dose rate", "Sv s-1", 1e-5 / 3600, 1e-6 / 3600),
    ],
)
def test_a_spelling_has_its_meaning(spellings, quantity, reference, ten, step):
    for text in spellings.split("|"):
        value, error = (Unit(cf_units(text, quantity, is_difference=d)) for d in (False, True))
        assert value.convert(10.0, reference) == pytest.approx(ten, rel=1e-6, abs=0), text
        assert error.convert(1.0, reference) == pytest.approx(step, rel=1e-6, abs=0), text


def test_decibels_are_ratios_and_so_is_the_error_of_a_level():
    assert Unit(cf_units("dB", "depth echo")).convert(20.0, "1") == pytest.approx(100.0)
    assert Unit(cf_units("dBm", "RSSI")).convert(20.0, "W") == pytest.approx(0.1)
    assert cf_units("dBm", "RSSI", is_difference=True) == cf_units("dB", "RSSI")


@pytest.mark.parametrize(
    "text", ["", "Deg", "F", "ppt", "g", "ms", "nm", "RFU", "$_$", "m/", "W/m K", "m since 1970"]
)
def test_a_doubtful_spelling_is_not_guessed(text):
    assert cf_units(text, "value") is None


def test_udunits_reads_every_unit_of_the_tables():
    by_quantity = [unit for meanings in units._BY_QUANTITY.values() for _, unit in meanings]
    for unit in [*units._SPELLINGS, *units._BY_CASE.values(), *by_quantity]:
        assert not Unit(unit).is_unknown()
    for symbol in "mol bar Gal ohm Pa Hz Sv Gy Bq m g s L l S T V A W J N".split():  # noqa: SIM905
        for prefix, power in zip("pnumcdhkM", (-12, -9, -6, -3, -2, -1, 2, 3, 6), strict=True):
            size = Unit(cf_units(f"{prefix}{symbol}/h", "")).convert(1.0, f"{symbol}/h")
            assert size == pytest.approx(10.0**power, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("text", "mean", "std"), [("C", "degree_Celsius", "K"), ("RFU", None, None), ("", "1", "1")]
)
def test_the_file_has_cf_units_and_the_text_as_given(tmp_path, text, mean, std):
    export.write_netcdf(tmp_path / "map.nc", formula_map(value_name="Temp", value_units=text))
    with xarray.open_dataset(tmp_path / "map.nc") as grid:
        assert [grid[name].attrs.get("units") for name in ("mean", "std")] == [mean, std]
        assert grid["std"].attrs.get("units_as_given", "") == text
        assert grid["std"].attrs.get("units_metadata") == {"K": "temperature: difference"}.get(std)
