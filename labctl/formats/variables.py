"""Named values such as `Ic = 3.0 mA` or `TEMP = 27`, in SI units."""

import math
import re

from labctl.formats.bias import PREFIXES, as_density, is_bias_name
from labctl.formats.imported import SourceFile, quote
from labctl.formats.numbers import HERTZ, scaled, to_float
from labctl.formats.temperature import kelvin
from labctl.units import ZERO_CELSIUS

KELVIN = "temperature_k"  # the name under which any variable that is a temperature is kept
TEMPERATURES = ("temp", "temperature", KELVIN)
# Simulators give TEMP in °C, yet some labs enter kelvin. Above this, either may be meant.
HOTTEST_CELSIUS = 200.0

_QUANTITY = re.compile(r"([-+−]?[\d.,]{1,40}(?:[eE][-+]?\d{1,3})?) ?(\D{0,12}(?:(?<=[m^])2)?)")
_SCALES = PREFIXES | {"f": 1e-15, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_OTHER_UNIT = re.compile(r"([fpnuµμmkKMG]?)(?:[FHmsWVAΩ]|[Oo]hms?)")
_UNSCALED = ("", "db", "dbm", "deg")


def parse_variable(name: str, text: str, source: SourceFile, line: int) -> dict[str, float]:
    """The variable under its lower-case name, or nothing and a warning if it is no number."""
    name, text = name.lower(), " ".join(text.strip("\"' \t").split())
    match = _QUANTITY.fullmatch(text)
    number = to_float(match[1].replace(",", ".")) if match else None
    if match and number is not None and math.isfinite(number):
        if not match[2]:
            return bare_variable(name, number, source)
        if name in TEMPERATURES:
            if (temperature := kelvin(text)) is not None:
                return {KELVIN: temperature}
        elif (factor := _factor(name, match[2])) is not None:
            return {name: scaled(number, factor)}
        elif density := as_density(name, number, match[2]):
            return density
    if is_bias_name(name):
        kind = "voltage" if name[0] == "v" else "current"
        raise source.error(f"{name} is {quote(text)}, which is not a {kind}", line)
    source.warn(f"the variable {quote(name)} is left out where it is not a number in a known unit")
    return {}


def bare_variable(name: str, value: float, source: SourceFile) -> dict[str, float]:
    """A number with no unit is SI, but for a temperature."""
    if name in TEMPERATURES:
        temperature = value if name == KELVIN and value > 0 else from_celsius(value, source)
        return {} if temperature is None else {KELVIN: temperature}
    if is_bias_name(name) and name[0] == "i" and abs(value) >= 1:
        source.warn(f"{name} has no unit and is taken as amperes, though it is 1 or more")
    return {name: value}


def from_celsius(value: float, source: SourceFile, line: int | None = None) -> float | None:
    if -ZERO_CELSIUS < value <= HOTTEST_CELSIUS:
        return round(value + ZERO_CELSIUS, 10)
    source.warn(
        f"TEMP {value:g} is not used: it should be in °C but may be in kelvin; "
        "state the temperature with its unit",
        line,
    )
    return None


def _factor(name: str, unit: str) -> float | None:
    lower = unit.lower()
    if is_bias_name(name):
        return PREFIXES.get(lower.removesuffix("v" if name[0] == "v" else "a"))
    if match := _OTHER_UNIT.fullmatch(unit):
        return _SCALES[match[1]]
    return 1.0 if lower in _UNSCALED else HERTZ.get(lower)
