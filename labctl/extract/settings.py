"""The choices that results depend on. They are stored with the results."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from labctl import units
from labctl.errors import suggest
from labctl.extract import mosfet

DEFAULT_TEMPERATURE = 300.0


@dataclass(frozen=True)
class Settings:
    device: str | None = None  # None stops after de-embedding, fT and fmax
    method: str = "none"
    known: Mapping[str, float] = field(default_factory=dict)
    spot_frequency: float | None = None
    temperature: float | None = None  # overrides the one recorded with each point


def parse_known(device: str | None, name: str, text: str, bare: bool) -> float:
    """The value of an element that the user fixes. Raises ValueError with the cause."""
    if device != "mosfet":
        raise ValueError("elements can be fixed only for a device of kind mosfet")
    if name not in mosfet.ELEMENTS:
        raise ValueError(f"'{name}' is not an element; {suggest(name, mosfet.ELEMENTS)}")
    value = units.parse(text, mosfet.ELEMENTS[name], bare)
    if value < 0:
        raise ValueError(f"'{text}' is negative")
    return value
