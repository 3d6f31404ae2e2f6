"""The values that a lab is likely to mean. One beyond them is allowed, with a warning."""

from labctl import units

# Of the size of a value that is not zero.
_BY_UNIT = {
    "V": (0.0, 200.0),
    "A": (0.0, 10.0),
    "W": (0.0, 200.0),
    "Hz": (1e5, 1.5e12),
    "F": (0.0, 1e-9),
    "H": (0.0, 1e-7),
    "S": (0.0, 10.0),
    "s": (0.0, 1e-9),
    "m": (1e-9, 1e-3),
}
_BY_NAME = {
    "length": (3e-9, 2e-4),
    "finger_width": (1e-8, 2e-3),
    "room_temperature": (273.0, 323.0),
    "enr": (3.0, 40.0),
    "path_loss": (0.0, 10.0),
    "resistance": (0.0, 100.0),
    **dict.fromkeys(("rg", "rs", "rd", "rb", "re", "rc"), (0.0, 5e3)),
}
_CELSIUS_OR_KELVIN = 200.0  # a bare number below this may have been meant as °C
_LIKE_CELSIUS, _LIKE_KELVIN = (15.0, 35.0), (550.0, 680.0)  # K: a room's figure with the wrong unit


def unusual(name: str, value: float, unit: str) -> str | None:
    """A sentence if the value is far from what is usual. `name` may be a key with its section."""
    low, high = _BY_NAME.get(name.rpartition(".")[2]) or _BY_UNIT.get(unit) or (0.0, abs(value))
    if unit == "K" and not low:
        is_slip = any(a <= value <= b for a, b in (_LIKE_CELSIUS, _LIKE_KELVIN))
        return f"{name} is {value:g} K; check that °C and K are not mixed up" if is_slip else None
    if not value or not (abs(value) < low or abs(value) > high):
        return None
    bound, side = (low, "below") if abs(value) < low else (high, "above")
    given, usual = (units.show(x, unit) for x in (value, bound))
    return f"{name} is {given}, which is unusual ({side} {usual}); check its unit"


def bare_temperature(kelvin: float) -> str | None:
    """A sentence for a temperature without a unit, if that may have been meant in °C."""
    if kelvin >= _CELSIUS_OR_KELVIN:
        return None
    x = f"{kelvin:g}"
    return f"the temperature {x} has no unit and is read as {x} K; write {x}C or {x}K"
