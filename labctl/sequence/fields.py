"""The kinds of value that sequences and benches are made of."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    model_validator,
)

from labctl import units
from labctl.deembed import METHODS
from labctl.errors import suggest
from labctl.sequence.document import InvalidKey

MAX_POINTS = 1_000_000
DUMMIES = tuple(dict.fromkeys(name for needs in METHODS.values() for name in needs))


class Section(BaseModel):
    """A mapping with fixed keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        keys = [*cls.further_keys(), *(f.alias or name for name, f in cls.model_fields.items())]
        if not isinstance(data, dict):
            raise ValueError(f"expected a mapping with keys from {', '.join(keys)}")
        if cls.model_config["extra"] == "forbid" or cls.further_keys():
            check_keys(data, keys)
        return data

    @classmethod
    def further_keys(cls) -> list[str]:
        """Those that the kinds of device bring."""
        return []


def check_keys(data: dict[str, Any], keys: list[str]) -> None:
    for key in data:
        if key not in keys:
            # In braces, YAML ends a value at a comma and takes the rest for a key.
            if re.match(r"\d", key) and data[key] == "":
                raise InvalidKey("a number has a comma; write decimals with a point", key)
            hint = "put a space after the colon" if ":" in key else suggest(key, keys)
            raise InvalidKey(f"unknown key; {hint}" if keys else "unknown key", key)


def one_of(*choices: str) -> BeforeValidator:
    def check(value: Any) -> str:
        if (word := str(value).lower()) not in choices:
            raise ValueError(f"'{value}' is not known; {suggest(word, choices)}")
        return word

    words: Any = Literal
    return BeforeValidator(check, json_schema_input_type=words[choices])


Word = Annotated[str, AfterValidator(str.lower)]
as_list = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


def scalar(value: Any, kinds: tuple[str, ...], *path: str | int) -> tuple[float, str]:
    """One quantity, with any complaint placed at `path`."""
    try:
        if not isinstance(value, str):
            raise ValueError("expected a single value")
        return units.parse_any(value, kinds)
    except ValueError as error:
        raise InvalidKey(str(error), *path) from None


def quantity(
    unit: str, sign: Literal["any", "positive", "not negative"] = "any"
) -> BeforeValidator:
    def convert(text: Any) -> float:
        value, _ = scalar(text, (unit,))
        if (sign == "positive" and value <= 0) or (sign == "not negative" and value < 0):
            raise ValueError(
                f"'{text}' must be {'above zero' if sign == 'positive' else 'zero or more'}"
            )
        return value

    return BeforeValidator(convert, json_schema_input_type=str)


def _difference(text: Any, unit: str, *path: str) -> float:
    """Unlike a temperature, a difference of two has no offset and may be negative."""
    if unit != "K" or not isinstance(text, str):
        return scalar(text, (unit,), *path)[0]
    if re.fullmatch(r"[-−]?0+\.?0*\s*K", text, re.I):  # which is no temperature
        return 0.0
    size = scalar(text.lstrip("-−"), ("K",), *path)[0]
    size = round(size - units.ZERO_CELSIUS, 9) if text.endswith(("C", "c")) else size
    return -size if text[0] in "-−" else size


def temperature_difference(text: Any) -> float:
    return abs(_difference(text, "K"))


Percent = Annotated[float, quantity("%", "positive")]
Voltage = Annotated[float, quantity("V")]
VoltageStep = Annotated[float, quantity("V", "positive")]
Current = Annotated[float, quantity("A", "positive")]
Power = Annotated[float, quantity("W", "positive")]
Level = Annotated[float, quantity("dBm")]
Frequency = Annotated[float, quantity("Hz", "positive")]
Duration = Annotated[float, quantity("s", "not negative")]
Length = Annotated[float, quantity("m", "positive")]
Temperature = Annotated[float, quantity("K")]
Resistance = Annotated[float, quantity("ohm", "not negative")]


class Series(NamedTuple):
    """The values of a list or a range, in one unit."""

    values: tuple[float, ...]
    unit: str


def series(data: Any, kinds: tuple[str, ...]) -> Series:
    """One value, a range, or a list of values and ranges, all in the same unit."""
    if isinstance(data, dict):
        return _range(data, kinds)
    if not isinstance(data, list):
        value, unit = scalar(data, kinds)
        return Series((value,), unit)
    if not data:
        raise ValueError("the list is empty")
    values: list[float] = []
    for i, item in enumerate(data):
        try:
            part = series(item, kinds)
        except ValueError as error:
            raise InvalidKey(str(error), i, *getattr(error, "path", ())) from None
        values += part.values
        kinds = (part.unit,)
        _check_count(len(values), i)
    return Series(tuple(values), kinds[0])


def _check_count(count: float, key: str | int) -> None:
    if count > MAX_POINTS:
        raise InvalidKey(f"this gives {count:.3g} points; the most is {MAX_POINTS:,}", key)


def _range(data: dict[str, Any], kinds: tuple[str, ...]) -> Series:
    check_keys(data, ["from", "to", "step", "points", "spacing"])
    for key in ("from", "to"):
        if key not in data:
            raise InvalidKey("this key is required", key)
    if ("step" in data) == ("points" in data):
        raise ValueError("a range needs either 'step' or 'points'")
    start, unit = scalar(data["from"], kinds, "from")
    stop, _ = scalar(data["to"], (unit,), "to")
    spacing = str(data.get("spacing", "linear")).lower()
    if spacing not in ("linear", "log"):
        raise InvalidKey("choose from linear, log", "spacing")
    if "step" in data:
        if spacing == "log":
            raise InvalidKey("a logarithmic range takes 'points', not 'step'", "step")
        step = _difference(data["step"], unit, "step")
        if step == 0 or (stop - start) * step < 0:
            fault = "is zero" if step == 0 else "has the wrong sign"
            raise InvalidKey(
                f"the step {fault} for going from {data['from']} to {data['to']}", "step"
            )
        _check_count((stop - start) / step, "step")
        values = start + step * np.arange(math.floor((stop - start) / step + 1e-9) + 1)
    else:
        if not str(data["points"]).isdecimal() or int(data["points"]) < 2:
            raise InvalidKey("expected a whole number, 2 or more", "points")
        _check_count(int(data["points"]), "points")
        if spacing == "log" and start * stop <= 0:
            raise InvalidKey("a logarithmic range cannot reach or cross zero", "from")
        space: Callable[..., Any] = np.geomspace if spacing == "log" else np.linspace
        values = space(start, stop, int(data["points"]))
    # Round-off must not push the last point past a limit, nor turn 0 into 1e-17.
    if spacing == "linear":
        values[np.abs(values) < 1e-12 * abs(stop - start)] = 0
    return Series(tuple(float(f"{v:.13g}") for v in values), unit)


def _frequencies(data: Any) -> tuple[float, ...]:
    values = tuple(sorted(set(series(data, ("Hz",)).values)))
    if values[0] <= 0:
        raise ValueError("frequencies must be above zero")
    return values


Frequencies = Annotated[tuple[float, ...], PlainValidator(_frequencies)]
Voltages = Annotated[tuple[float, ...], PlainValidator(lambda data: series(data, ("V",)).values)]
