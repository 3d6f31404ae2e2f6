"""The values and keys that every device's model file shares."""

import math
import re
import unicodedata
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from labctl import units
from labctl.sequence.document import InvalidKey
from labctl.sequence.fields import (
    Frequencies,
    Frequency,
    Section,
    Temperature,
    quantity,
    scalar,
)

MAX_NODES = 50_000
_MOST_DOPANTS = 1e27  # m⁻³: beyond the solubility of any dopant in silicon
_RELAXATION_TIMES = (1e-14, 1e-11)
_PER_VOLUME = re.compile(r"(.*?)\s*(?:(c?m)\^?[-−]3|/\s*(c?m)\^?3)")


def _density(text: Any, most: float = _MOST_DOPANTS) -> float:
    match = _PER_VOLUME.fullmatch(unicodedata.normalize("NFKC", str(text)).strip())
    if not match:
        raise ValueError(f"'{text}' is not a concentration such as '1e18 cm-3'")
    value = units.parse_plain(match[1]) * (1e6 if "cm" in match.groups()[1:] else 1)
    if value <= 0:
        raise ValueError(f"'{text}' must be above zero")
    if value > most:
        limit = f"1e{math.log10(most) - 6:.0f} cm-3"
        raise ValueError(f"'{text}' is more than silicon can dissolve; the most is {limit}")
    return value


def _fraction(text: Any) -> float:
    value = scalar(text, ("%",))[0] / 100
    if not 0 <= value <= 0.4:
        raise ValueError(f"'{text}' is outside 0 % to 40 %, where a strained layer is modelled")
    return value


Density = Annotated[float, BeforeValidator(_density)]
# An implant may hold more atoms than become active.
Implanted = Annotated[float, BeforeValidator(lambda text: _density(text, 10 * _MOST_DOPANTS))]
Fraction = Annotated[float, BeforeValidator(_fraction)]
Depth = Annotated[float, quantity("m", "not negative")]


def check_table(section: Section, depths: list[float], otherwise: str) -> None:
    """A `table` stands alone, in place of what `otherwise` names, and its rows go downwards."""
    if section.model_fields_set != {"table"}:
        raise InvalidKey(f"give either the table or the {otherwise}, not both", "table")
    if len(depths) < 2:
        raise InvalidKey("a table needs two or more rows", "table")
    for i in range(1, len(depths)):
        if depths[i] <= depths[i - 1]:
            raise InvalidKey("each row must lie deeper than the one before", "table", i)


class DeviceFile(Section):
    """The keys that the model files of all 2-D devices share."""

    device: str
    temperature: Temperature = 300.0
    frequencies: Frequencies
    map_frequency: Frequency | None = None
    mesh: Annotated[float, Field(ge=0.25, le=8)] = 1.0  # 2 halves every step of the grid
    transport: Literal["drift-diffusion", "energy-balance"] = "drift-diffusion"
    relaxation_time: Annotated[float, quantity("s", "positive")] = 0.3e-12  # of the energy
    field_mobility: bool = True
    recombination: bool = True

    @model_validator(mode="after")
    def _modelled(self) -> "DeviceFile":
        if not 200 <= self.temperature <= 450:
            raise InvalidKey("the material's laws hold from 200 K to 450 K", "temperature")
        if "relaxation_time" in self.model_fields_set and self.transport == "drift-diffusion":
            raise InvalidKey("it needs 'transport: energy-balance'", "relaxation_time")
        if not _RELAXATION_TIMES[0] <= self.relaxation_time <= _RELAXATION_TIMES[1]:
            raise InvalidKey("it must be from 0.01 ps to 10 ps", "relaxation_time")
        return self

    @property
    def physics(self) -> dict[str, Any]:
        """The fields of a `Structure` that say how its carriers move."""
        return {
            "temperature": self.temperature,
            "field_mobility": self.field_mobility,
            "recombination": self.recombination,
            "relaxation_time": self.relaxation_time * (self.transport == "energy-balance"),
        }

    @property
    def spot(self) -> float:
        """The frequency of the maps, the profiles and fT."""
        return self.map_frequency or self.frequencies[len(self.frequencies) // 2]
