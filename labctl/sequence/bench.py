"""The bench file: which instrument fills each role, and what is known of the set-up."""

import inspect
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from pydantic import ConfigDict, Field, PlainValidator, create_model

from labctl.errors import suggest
from labctl.sequence import fields as f
from labctl.sequence.document import Below, Document
from labctl.sequence.fields import Section
from labctl.twoport.grid import covered
from labctl.twoport.matrix import Real
from labctl_drivers import DRIVERS, driver_class

# Each role of a bench, with the kind of driver that can fill it.
ROLES = {
    "vna": "vna",
    "input_smu": "smu",
    "output_smu": "smu",
    "receiver": "receiver",
    "tuner": "tuner",
    "switch": "switch",
}


class Curve(NamedTuple):
    """Decibels against frequency, interpolated linearly. A single pair holds everywhere."""

    pairs: tuple[tuple[float, float], ...]

    def covers(self, frequency: Real) -> bool:
        return len(self.pairs) == 1 or bool(covered(np.array(self.pairs)[:, 0], frequency).all())

    def ratio(self, frequency: Real) -> Real:
        table = np.array(self.pairs)
        return 10 ** (np.interp(frequency, table[:, 0], table[:, 1]) / 10)


def _curve(data: Any) -> Curve:
    if not isinstance(data, dict):
        return Curve(((0.0, f.scalar(data, ("dB",))[0]),))
    pairs = {f.scalar(k, ("Hz",), k)[0]: f.scalar(v, ("dB",), k)[0] for k, v in data.items()}
    if len(pairs) < max(2, len(data)):
        raise ValueError("a table needs two or more frequencies, each given once")
    return Curve(tuple(sorted(pairs.items())))


def _loss(data: Any) -> Curve:
    curve = _curve(data)
    if min(db for _, db in curve.pairs) < 0:
        raise ValueError("a loss is written as a positive number of dB")
    return curve


class Instrument(Section):
    """Further keys are the driver's options."""

    model_config = ConfigDict(extra="allow")

    driver: str
    address: str


class Smu(Instrument):
    resistance: f.Resistance = 0.0


class NoiseSource(Section):
    enr: Annotated[Curve, PlainValidator(_curve)]
    path_loss: Annotated[Curve, PlainValidator(_loss)]


class Simulation(Section):
    imperfections: bool = True
    vna_frequencies: f.Frequencies | None = None
    elements: dict[str, float] = Field(default_factory=dict)


class BenchFile(Section):
    visa_library: str = ""
    vna: Instrument | None = None
    input_smu: Smu | None = None
    output_smu: Smu | None = None
    receiver: Instrument | None = None
    tuner: Instrument | None = None
    switch: Instrument | None = None
    noise_source: NoiseSource | None = None
    room_temperature: f.Temperature | None = None
    chuck_temperature: f.Temperature | None = None
    simulation: Simulation = Simulation()


@dataclass(frozen=True)
class Binding:
    """A role's instrument, with its options checked against the driver."""

    driver: str
    address: str
    options: dict[str, Any]
    resistance: float = 0.0


@dataclass(frozen=True)
class Bench:
    document: Document
    file: BenchFile
    roles: dict[str, Binding]


def load_bench(document: Document) -> Bench:
    file = document.validate(BenchFile)
    roles: dict[str, Binding] = {}
    for role in ROLES:
        entry = getattr(file, role)
        if entry is None:
            continue
        try:
            roles[role] = _bind(document, role, entry, roles)
        except Below as error:
            raise document.error((role, *error.path), str(error)) from None
    return Bench(document, file, roles)


def _bind(document: Document, role: str, entry: Instrument, others: dict[str, Binding]) -> Binding:
    from pyvisa import rname

    able = [name for name in DRIVERS if driver_class(name).role == ROLES[role]]
    if entry.driver not in able:
        raise Below(
            f"'{entry.driver}' is no driver for this role; {suggest(entry.driver, able)}", "driver"
        )
    try:
        address = rname.to_canonical_name(entry.address)
    except ValueError:
        raise Below(
            f"'{entry.address}' is not a VISA address such as GPIB0::16::INSTR", "address"
        ) from None

    given = entry.model_extra or {}
    model = options_model(driver_class(entry.driver))
    f.check_keys(given, [*model.model_fields, *type(entry).model_fields])
    options = document.validate(model, (role,), given).model_dump()
    binding = Binding(entry.driver, address, options, getattr(entry, "resistance", 0.0))
    if binding.resistance and options.get("remote_sense"):
        raise Below("remote sense already removes the drop; give one or the other", "resistance")
    for other, taken in others.items():
        channels = options.get("channel"), taken.options.get("channel")
        if taken.address == address and (
            channels[0] == channels[1] or taken.driver != entry.driver
        ):
            raise Below(f"'{other}' already uses this address and channel", "address")
    return binding


def options_model(driver: type) -> type[Section]:
    """A driver's keyword arguments as a schema."""
    constructor = driver.__init__  # type: ignore[misc]
    hints = get_type_hints(constructor)
    keywords: dict[str, Any] = {
        name: (hints[name], ... if p.default is p.empty else p.default)
        for name, p in inspect.signature(constructor).parameters.items()
        if p.kind is p.KEYWORD_ONLY
    }
    return create_model(f"{driver.__name__}Options", __base__=Section, **keywords)
