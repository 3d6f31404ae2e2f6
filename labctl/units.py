"""Quantities as people write them (`2.4 GHz`, `100 µA`, `27 °C`) to SI, and back."""

import math
import re
import unicodedata
from collections.abc import Iterable

_PREFIXES = {
    "a": -18,
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "m": -3,
    "k": 3,
    "M": 6,
    "G": 9,
    "T": 12,
}
_KINDS = {
    "V": ("a voltage", "1.2 V"),
    "A": ("a current", "10 mA"),
    "W": ("a power", "100 mW"),
    "Hz": ("a frequency", "2.4 GHz"),
    "s": ("a time", "100 ms"),
    "m": ("a length", "0.18 um"),
    "K": ("a temperature", "27 C"),
    "ohm": ("a resistance", "5.75 ohm"),
    "S": ("a conductance", "28 mS"),
    "F": ("a capacitance", "70 fF"),
    "H": ("an inductance", "30 pH"),
    "dB": ("a ratio in dB", "15 dB"),
    "dBm": ("a level in dBm", "-25 dBm"),
    "A/m": ("a current per width", "0.2 mA/um"),
    "A/m2": ("a current per area", "5 mA/um2"),
    "%": ("a percentage", "2 %"),
}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,4}))?\s*(.*)", re.S)


def _symbols() -> dict[str, tuple[str, int, float]]:
    """Each spelling with its SI unit, power of ten and further factor."""
    table: dict[str, tuple[str, int, float]] = {}

    def add(unit: str, spellings: str, prefixes: str) -> None:
        for spelling in spellings.split():
            table[spelling] = (unit, 0, 1)
            table.update({p + spelling: (unit, _PREFIXES[p], 1) for p in prefixes})

    # No mega for bias and no milli for frequency, so `60 MA` and `5 mhz` have one meaning.
    add("V", "V v", "num")
    add("A", "A a", "fpnum")
    add("W", "W w", "num")
    add("Hz", "Hz", "kMGT")
    add("s", "s sec", "fpnum")
    add("m", "m", "num")
    add("ohm", "ohm ohms Ohm Ohms Ω", "mkM")
    add("S", "S", "num")
    add("F", "F", "afpnu")
    add("H", "H", "fpnu")
    add("K", "K", "")
    for alone in ("dB", "dBm", "%"):
        add(alone, f"{alone} {alone.lower()} {alone.upper()}", "")
    for name in ("Hz", "kHz", "MHz", "GHz", "THz"):
        table[name.lower()] = table[name.upper()] = table[name.capitalize()] = table[name]
    table.update({"KHz": table["kHz"], "min": ("s", 0, 60), "h": ("s", 0, 3600)})
    for current in ("A", "mA", "uA"):
        for length in ("m", "mm", "um"):
            top, bottom = table[current][1], table[length][1]
            table[f"{current}/{length}"] = ("A/m", top - bottom, 1)
            for square in ("2", "^2"):
                table[f"{current}/{length}{square}"] = ("A/m2", top - 2 * bottom, 1)
    return table


_SYMBOLS = _symbols()
_CELSIUS = ("c", "°c", "° c", "degc", "oc")
ZERO_CELSIUS = 273.15


def _in_one_case(symbol: str, units: tuple[str, ...]) -> tuple[str, int, float] | None:
    """`100 UA` or `170 ff`, where only one unit of the kind wanted is spelt that way."""
    if not (symbol.isupper() or symbol.islower()):
        return None
    fits = {v for k, v in _SYMBOLS.items() if k.lower() == symbol.lower() and v[0] in units}
    return fits.pop() if len(fits) == 1 else None


def parse_any(text: str, units: tuple[str, ...], bare: bool = False) -> tuple[float, str]:
    """The SI value, and which of the units it has. A bare number takes the first, if allowed."""
    wanted = " or ".join(f"{_KINDS[u][0]} such as '{_KINDS[u][1]}'" for u in units)
    plain = unicodedata.normalize("NFKC", text).strip().translate(str.maketrans("μΜ−–", "uU--"))
    match = _QUANTITY.fullmatch(plain)
    if not match:
        raise ValueError(f"'{text}' is not a number; expected {wanted}")
    digits, exponent, symbol = match.groups()
    offset = ZERO_CELSIUS if symbol.lower() in _CELSIUS else 0.0
    if not symbol and not bare:
        raise ValueError(f"'{text}' has no unit; expected {wanted}")
    if re.match(r",\d", symbol):
        raise ValueError(f"'{text}' has a comma; write decimals with a point")
    found = _SYMBOLS.get("K" if offset else symbol or units[0]) or _in_one_case(symbol, units)
    if found is None:
        raise ValueError(f"'{text}' has the unknown unit '{symbol}'; expected {wanted}")
    unit, power, factor = found
    if unit not in units:
        raise ValueError(f"'{text}' has the wrong unit: it is {_KINDS[unit][0]}; expected {wanted}")
    # Scaling in the text gives the same float for `2.4 GHz` as for `2.4e9`.
    value = float(f"{digits}e{int(exponent or 0) + power}") * factor + offset
    if not math.isfinite(value):
        raise ValueError(f"'{text}' is too large")
    if unit == "K" and value <= 0:
        raise ValueError(f"'{text}' is not above absolute zero")
    return value, unit


def parse(text: str, unit: str, bare: bool = False) -> float:
    """The SI value of a quantity of one kind. Raises ValueError with the cause."""
    return parse_any(text, (unit,), bare)[0]


def is_known(unit: str) -> bool:
    """Whether quantities in this unit can be parsed."""
    return unit in _KINDS


def parse_plain(text: str) -> float:
    """A number that takes no unit."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if not match or match[3] or not math.isfinite(float(match[0])):
        raise ValueError(f"'{text}' is not a plain number")
    return float(match[0])


def show(value: float, unit: str, digits: int = 4) -> str:
    """A value with an engineering prefix."""
    if not math.isfinite(value):
        return "n/a"
    if unit == "1":
        return f"{value:.{digits}g}"
    if value == 0 or unit in ("dB", "dBm", "K", "%"):
        return f"{value + 0:.{digits}g} {unit}"
    power = 3 * math.floor(math.log10(abs(float(f"{value:.{digits}g}"))) / 3)
    if unit == "V" and abs(value) >= 0.1:
        power = 0
    prefix = next((p for p, n in _PREFIXES.items() if n == power), "")
    rounded = float(f"{value / 10.0 ** _PREFIXES.get(prefix, 0):.{digits}g}")
    return f"{rounded:.{max(digits, 3)}g} {prefix}{unit}"


def counted(count: int, thing: str) -> str:
    """As in "1 point" and "2 frequencies"."""
    many = f"{thing[:-1]}ies" if thing.endswith("y") else f"{thing}s"
    return f"{count} {thing if count == 1 else many}"


def show_band(frequency: Iterable[float], digits: int = 4) -> str:
    values = list(frequency)
    return f"{show(min(values), 'Hz', digits)} to {show(max(values), 'Hz', digits)}"


def show_duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60:02d} min"
