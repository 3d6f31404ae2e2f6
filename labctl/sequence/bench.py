"""The bench file: which instrument fills each role, and what is known of the set-up."""

import inspect
import re
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BeforeValidator, create_model

from labctl.bench_uncertainty import TYPICAL
from labctl.errors import AnalysisError, suggest
from labctl.noise.tuner_table import TunerTable, source_states
from labctl.plausible import unusual
from labctl.records import SourceStates
from labctl.sequence import fields as f
from labctl.sequence.bench_data import BenchData, load_data
from labctl.sequence.bench_schema import BenchFile, Instrument
from labctl.sequence.document import Document, InvalidKey
from labctl.sequence.fields import Section
from labctl.twoport.matrix import Real
from labctl.units import show_band
from labctl_drivers import Driver, Link, broken_plugins, driver_class, drivers_for

# Each role of a bench, with the kind of driver that can fill it.
ROLES = {
    "vna": "vna",
    "input_smu": "smu",
    "output_smu": "smu",
    "third_smu": "smu",
    "receiver": "receiver",
    "tuner": "tuner",
    "switch": "switch",
    "prober": "prober",
}
# Drivers that may speak to one instrument.
_COMPANIONS = ({"keysight_pna", "keysight_pnax_noise"}, {"keysight_11713", "switched_tuner"})
_PROBE_SLACK = 10**-0.01  # both losses are uncertain
_MOST_WARMING = 60  # K
_MANY_TIMES = 30


@dataclass(frozen=True)
class Binding:
    """A role's instrument, with its options checked against the driver."""

    driver: str
    address: str
    options: dict[str, Any] = field(default_factory=dict)
    resistance: float = 0.0
    accept_identity: str = ""

    def make_driver(self, link: Link) -> Driver:
        """Sends nothing. Raises ValueError if the driver refuses the value of an option."""
        driver = driver_class(self.driver)(link, **self.options)
        driver.accepted_identity = self.accept_identity
        return driver


@dataclass(frozen=True)
class Bench:
    """A checked bench file, with its instruments by role and the data of the files it names."""

    document: Document
    file: BenchFile
    roles: dict[str, Binding]
    data: BenchData

    def stated(self, frequency: Real) -> dict[str, Any]:
        """What the file says of a noise calibration, by the fields of `NoiseCalibration`."""
        file, data, found = self.file, self.data, dict[str, Any]()
        for name, key, curve, power in (
            ("enr", ("noise_source", "enr"), data.enr, 1),
            ("input_gain", ("noise_source", "path_loss"), data.path_loss, -1),
            ("probe_gain", ("probes", "loss"), file.probes.loss, -1),
        ):
            if curve and not curve.covers(frequency):
                cause = f"the table does not cover the noise frequencies, {show_band(frequency)}"
                raise self.document.error(key, cause)
            if curve:
                found[name] = curve.ratio(frequency) ** power
        if data.path_loss:
            found["path_measured"] = data.path_measured
        if (
            data.path_loss
            and file.probes.loss
            and any(found["probe_gain"] < found["input_gain"] * _PROBE_SLACK)
        ):
            raise self.document.error(
                ("probes", "loss"), "more than path_loss, of which it is part"
            )
        if data.enr:
            found |= {"enr_sigma": np.nan, "source_change": np.nan}
        if table := data.enr_file:  # a certificate's uncertainty is two standard deviations
            given = np.where(table.uncertainty_db > 0, table.uncertainty_db / 2, np.nan)
            found["enr_sigma"] = np.interp(frequency, table.frequency, given)
            found["source_change"] = np.interp(frequency, table.frequency, table.reflection_change)
        if room := file.room_temperature:
            source = file.noise_source and file.noise_source.temperature
            found |= {"room_temperature": room, "source_warming": (source or room) - room}
            if abs(found["source_warming"]) > _MOST_WARMING and not unusual(
                "room_temperature", room, "K"
            ):
                cause = f"over {_MOST_WARMING} K from the room's; give that of its body, as in 27 C"
                raise self.document.error(("noise_source", "temperature"), cause)
        return found | {"probe_warming": file.probes.warming}

    def doubts(self) -> list[str]:
        """A sentence for each value that is more likely a slip."""
        file, data = self.file, self.data
        values = [
            (key, getattr(file, key), "K") for key in ("room_temperature", "chuck_temperature")
        ]
        if file.noise_source:
            values.append(("noise_source.temperature", file.noise_source.temperature, "K"))
        for key, curve in (("enr", data.enr), ("path_loss", data.path_loss)):
            values += [
                (f"noise_source.{key}", db, "dB") for _, db in (curve.pairs if curve else ())
            ]
        values += [
            (f"{role}.resistance", own.resistance, "ohm") for role, own in self.roles.items()
        ]
        found = {key: doubt for key, x, unit in values if x and (doubt := unusual(key, x, unit))}
        for name, sigma in file.stated_uncertainty.items():
            if sigma > _MANY_TIMES * TYPICAL[name]:
                found[name] = f"uncertainty.{name} is over {_MANY_TIMES} times the typical one"
        return [f"{self.document.name}: {doubt}" for doubt in found.values()]

    def stated_for(self, states: SourceStates) -> dict[str, Any]:
        """As `stated`, for a stored calibration. A maker's tuner file may give the path's loss."""
        found, data = self.stated(states.frequency), self.data
        if "input_gain" in found or not isinstance(data.tuner, TunerTable):
            return found
        known = states.frequency, tuple(states.position[0]), states.s[0], data.before, data.after
        try:
            gain = source_states(data.tuner, *known, lambda _: states.reflection[0])[1]
        except AnalysisError as error:
            raise self.document.error(("tuner_calibration",), str(error)) from None
        return found | {"input_gain": gain, "path_measured": False}

    def types_loss_of(self, text: str) -> bool:
        """Whether `path_loss` is as in the text of a bench file that a run has stored."""

        def loss(document: Document) -> Any:
            return (document.data.get("noise_source") or {}).get("path_loss")

        return bool(text) and loss(Document(text, "the run's bench")) == loss(self.document)


def load_bench(document: Document, with_files: bool = True) -> Bench:
    """Without the files that it names, a bench can be switched off but cannot measure."""
    file = document.validate(BenchFile)
    roles: dict[str, Binding] = {}
    for role in ROLES:
        entry = getattr(file, role)
        if entry is None:
            continue
        try:
            roles[role] = _bind(document, role, entry, roles)
        except InvalidKey as error:
            raise document.error((role, *error.path), str(error)) from None
    roles.setdefault("prober", Binding("operator_prober", ""))
    return Bench(document, file, roles, load_data(document, file) if with_files else BenchData())


def _bind(document: Document, role: str, entry: Instrument, others: dict[str, Binding]) -> Binding:
    able = drivers_for(ROLES[role])
    if entry.driver not in able:
        cause = f"'{entry.driver}' is no driver for this role; {suggest(entry.driver, able)}"
        raise InvalidKey(broken_plugins().get(entry.driver, cause), "driver")
    try:
        driver = driver_class(entry.driver)
    except ValueError as error:
        raise InvalidKey(str(error), "driver") from None
    given, model = entry.model_extra or {}, options_model(driver)
    f.check_keys(given, [*model.model_fields, *type(entry).model_fields])
    options = document.validate(model, (role,), given).model_dump()
    address = _address(entry.address) if driver.needs_address else ""
    resistance = getattr(entry, "resistance", 0.0)
    binding = Binding(entry.driver, address, options, resistance, entry.accept_identity)
    if binding.resistance and options.get("remote_sense"):
        raise InvalidKey(
            "remote sense already removes the drop; give one or the other", "resistance"
        )
    for other, taken in others.items():
        other_channel = options.get("channel") != taken.options.get("channel")
        drivers = {taken.driver, entry.driver}
        may_share = other_channel if len(drivers) == 1 else drivers in _COMPANIONS
        if address and taken.address == address and not may_share:
            raise InvalidKey(f"'{other}' already uses this address and channel", "address")
    return binding


def _address(text: str) -> str:
    from pyvisa import rname

    try:
        # VISA ignores case, but PyVISA takes a class in small letters for another field.
        return rname.to_canonical_name(
            re.sub(r"(?i)::(instr|socket)$", lambda m: m[0].upper(), text)
        )
    except ValueError:
        cause = f"'{text}' is not a VISA address such as GPIB0::16::INSTR"
        raise InvalidKey(cause if text else "this key is required", "address") from None


def _in_any_case(hint: Any) -> Any:
    if get_origin(hint) is not Literal:
        return hint
    spelling = {str(choice).lower(): choice for choice in get_args(hint)}
    return Annotated[hint, BeforeValidator(lambda word: spelling.get(str(word).lower(), word))]


def options_model(driver: type) -> type[Section]:
    """A driver's keyword arguments as a schema."""
    constructor = driver.__init__  # type: ignore[misc]
    hints = get_type_hints(constructor)
    keywords: dict[str, Any] = {
        name: (_in_any_case(hints[name]), ... if p.default is p.empty else p.default)
        for name, p in inspect.signature(constructor).parameters.items()
        if p.kind is p.KEYWORD_ONLY
    }
    return create_model(f"{driver.__name__}Options", __base__=Section, **keywords)
