"""The model file of `labctl simulate spice`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, model_validator

from labctl.devices import DeviceKind, kinds
from labctl.errors import suggest
from labctl.physics.spice.card import number
from labctl.sequence.document import InvalidKey
from labctl.sequence.fields import Frequencies, Section, Temperature, Voltages, Word, one_of

MOST_PARAMETERS = 12


class CardFile(Section):
    """A file to include, or one section of a library."""

    file: str
    section: str | None = None


def _cards(data: Any) -> Any:
    return [
        {"file": x} if isinstance(x, str) else x
        for x in (data if isinstance(data, list) else [data])
    ]


def _bounds(data: Any) -> tuple[float, float]:
    ends = (
        [number(x) if isinstance(x, str) else None for x in data] if isinstance(data, list) else []
    )
    if len(ends) != 2 or ends[0] is None or ends[1] is None or not ends[0] < ends[1]:
        raise ValueError(
            "expected the lowest and the highest value as in the card, such as [0.3, 600m]"
        )
    return ends[0], ends[1]


class SpiceFile(Section):
    """The whole file."""

    device: Word
    card: Annotated[list[CardFile], BeforeValidator(_cards)]
    circuit: str | None = None
    dialect: Annotated[str, one_of("ngspice", "hspice", "pspice", "ltspice")] = "ngspice"
    like: str | None = None
    bias: dict[Word, Voltages] = {}  # noqa: RUF012
    frequencies: Frequencies = ()
    noise_frequencies: Frequencies = ()
    temperature: Temperature | None = None
    fit: dict[Word, Annotated[tuple[float, float], BeforeValidator(_bounds)]] = {}  # noqa: RUF012

    @property
    def kind(self) -> DeviceKind:
        return kinds()[self.device]

    @model_validator(mode="after")
    def _complete(self) -> "SpiceFile":
        if self.device not in kinds():
            raise InvalidKey(
                f"'{self.device}' is not known; {suggest(self.device, kinds())}", "device"
            )
        if not self.card:
            raise InvalidKey("name a file", "card")
        if self.like:
            for key in ("bias", "frequencies", "noise_frequencies"):
                if getattr(self, key):
                    raise InvalidKey("the run that 'like' names gives this", key)
        elif self.fit:
            raise InvalidKey("this needs a measured run; name it with 'like'", "fit")
        elif not self.bias:
            raise InvalidKey("give either 'bias' or 'like'", "bias")
        names = [terminal.voltage for terminal in self.kind.every_terminal]
        for name in self.bias:
            if name not in names:
                raise InvalidKey(
                    f"not a voltage of this kind; {suggest(name, names)}", "bias", name
                )
        for name in names[:2] if self.bias else ():
            if name not in self.bias:
                raise InvalidKey("this key is required", "bias", name)
        if self.noise_frequencies and not (
            self.frequencies
            and self.frequencies[0] <= self.noise_frequencies[0]
            and self.noise_frequencies[-1] <= self.frequencies[-1]
        ):
            raise InvalidKey("they must lie within 'frequencies'", "noise_frequencies")
        if len(self.fit) > MOST_PARAMETERS:
            raise InvalidKey(f"at most {MOST_PARAMETERS} parameters can be tuned at once", "fit")
        return self
