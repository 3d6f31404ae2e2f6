"""The keys of a bench file."""

from pathlib import PurePath
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, PlainValidator

from labctl.deembed.vna import STANDARDS
from labctl.sequence import fields as f
from labctl.sequence.fields import Section
from labctl.twoport.grid import covered
from labctl.twoport.matrix import Real

FIXTURES = ("open-short", "cascade", "transmission-line", "lossy-substrate")
Files = Annotated[list[str], f.as_list]
Decibels = Annotated[float, f.quantity("dB", "not negative")]
Kelvins = Annotated[float, PlainValidator(f.temperature_difference)]
Share = Annotated[float, f.quantity("%", "not negative"), AfterValidator(lambda x: x / 100)]
Reflection = Annotated[float, Field(ge=0, le=0.2)]


class Curve(NamedTuple):
    """Decibels against frequency, interpolated linearly. A single pair holds everywhere."""

    pairs: tuple[tuple[float, float], ...]

    def covers(self, frequency: Real) -> bool:
        return self.pairs[0][0] == 0 or bool(covered(np.array(self.pairs)[:, 0], frequency).all())

    def ratio(self, frequency: Real) -> Real:
        table = np.array(self.pairs)
        return 10 ** (np.interp(frequency, table[:, 0], table[:, 1]) / 10)


def _curve(data: Any) -> Curve | list[str]:
    """A value, a table, or the names of the files that give it."""
    if isinstance(data, list) and data and all(isinstance(name, str) for name in data):
        return data
    if isinstance(data, str) and PurePath(data).suffix[1:2].isalpha():
        return [data]
    if not isinstance(data, dict):
        return Curve(((0.0, f.scalar(data, ("dB",))[0]),))
    pairs = {f.scalar(k, ("Hz",), k)[0]: f.scalar(v, ("dB",), k)[0] for k, v in data.items()}
    if len(pairs) < max(2, len(data)) or min(pairs) <= 0:
        raise ValueError("a table needs two or more frequencies above zero, each given once")
    return Curve(tuple(sorted(pairs.items())))


def _loss(data: Any) -> Curve | list[str]:
    curve = _curve(data)
    if isinstance(curve, Curve) and min(db for _, db in curve.pairs) < 0:
        raise ValueError("a loss is written as a positive number of dB")
    return curve


class Instrument(Section):
    """An instrument of the bench. Further keys are the driver's options."""

    model_config = ConfigDict(extra="allow")

    driver: f.Word
    address: str = ""
    accept_identity: str = ""


class Smu(Instrument):
    """An SMU, with the resistance between its sense point and the probe tip."""

    resistance: f.Resistance = 0.0


class Prober(Instrument):
    """The prober, and whether it keeps the wafer aligned as the temperature changes."""

    compensates_temperature: bool = False


class NoiseSource(Section):
    """The noise source's ENR and temperature, and the loss from it to the probe tip."""

    enr: Annotated[Curve | list[str], PlainValidator(_curve)]
    path_loss: Annotated[Curve | list[str] | None, PlainValidator(_loss)] = None
    temperature: f.Temperature | None = None


def _typed_loss(data: Any) -> Curve:
    if not isinstance(curve := _loss(data), Curve):
        raise ValueError("expected a loss such as 0.3 dB, or a table of them")
    return curve


class Probes(Section):
    """The input probe's loss, and the share of the chuck's rise that warms it."""

    loss: Annotated[Curve | None, PlainValidator(_typed_loss)] = None
    warming: Annotated[Share, Field(le=1)] = 0.0


class TunerCalibration(Section):
    """The file of the tuner's states, and those of the parts before and after the tuner."""

    file: str
    device_port: int = Field(1, ge=1, le=2)
    before: Files = Field(default_factory=list)
    after: Files = Field(default_factory=list)


class VnaCorrection(Section):
    """The method and standards by which labctl corrects a VNA's raw sweeps."""

    method: Annotated[str, f.one_of(*STANDARDS)]
    standards: dict[str, str] = Field(default_factory=dict)
    open_capacitance: Annotated[float, f.quantity("F")] = 0.0
    short_inductance: Annotated[float, f.quantity("H")] = 0.0
    load_inductance: Annotated[float, f.quantity("H")] = 0.0
    thru_delay: f.Duration = 0.0


class Uncertainty(Section):
    """Standard uncertainties; see `BenchUncertainty`. One that is left out is a typical bench's."""

    enr: Decibels = 0.0
    path_loss: Decibels = 0.0
    path_calibration: Decibels = 0.0
    ripple: Decibels = 0.0
    room_temperature: Kelvins = 0.0
    chuck_temperature: Kelvins = 0.0
    source_temperature: Kelvins = 0.0
    probe_warming: Share = 0.0
    directivity: Reflection = 0.0
    source_match: Reflection = 0.0
    tracking: Reflection = 0.0
    vna_ripple: Reflection = 0.0
    contact_resistance: f.Resistance = 0.0
    tuner_repeatability: Reflection = 0.0
    switch_repeatability: Decibels = 0.0
    gain_drift: Decibels = 0.0
    receiver_reflection: Reflection = 0.0
    source_reflection: Reflection = 0.0


def _pick_up(data: Any) -> tuple[tuple[float, float], ...]:
    if not isinstance(data, dict):
        raise ValueError("expected temperatures by frequency, such as {2.4 GHz: 10 K}")
    return tuple((f.scalar(k, ("Hz",), k)[0], f.temperature_difference(v)) for k, v in data.items())


class Flaws(Section):
    """What is wrong with the simulated bench, beyond the draws from its `uncertainty`."""

    real_tuner: bool = False
    jitter: float = Field(1.0, ge=0)
    gain_drift: Decibels = 0.0  # in an hour
    tuner_repeatability: Reflection = 0.0
    switch_repeatability: Decibels = 0.0
    receiver_reflection: Reflection = 0.0
    source_reflection: Reflection = 0.05
    source_change: Reflection = 0.0
    connector: Reflection = 0.0
    coaxial_offset: f.Duration = 0.0
    device_contact: f.Resistance = 0.0
    pick_up: Annotated[Any, PlainValidator(_pick_up)] = ()
    # These three are more than the bench file states.
    path_loss: Annotated[float, f.quantity("dB")] = 0.0
    source_temperature: Kelvins = 0.0
    probe_warming: Share = 0.0


class Fault(Section):
    """A fault for the simulator to rehearse."""

    kind: str
    role: str | None = None
    at: int = Field(0, ge=0)
    count: int = Field(1, ge=1)
    size: float | None = None


class Simulation(Section):
    """The settings of the bench's simulated twin."""

    imperfections: bool = True
    flaws: Flaws = Flaws.model_validate({})
    fixture: Annotated[str, f.one_of(*FIXTURES)] | None = None
    vna_frequencies: f.Frequencies | None = None
    elements: dict[str, float] = Field(default_factory=dict)
    dead: list[tuple[int, int, int]] = Field(default_factory=list)
    bad_contact: list[tuple[int, int, int]] = Field(default_factory=list)
    faults: list[Fault] = Field(default_factory=list)
    left_over: int | None = Field(default=None, ge=0)
    server: str | None = None


class BenchFile(Section):
    """A whole bench file."""

    visa_library: str = ""
    vna: Instrument | None = None
    input_smu: Smu | None = None
    output_smu: Smu | None = None
    third_smu: Smu | None = None
    receiver: Instrument | None = None
    tuner: Instrument | None = None
    switch: Instrument | None = None
    prober: Prober | None = None
    noise_source: NoiseSource | None = None
    probes: Probes = Probes()
    tuner_calibration: TunerCalibration | None = None
    vna_correction: VnaCorrection | None = None
    room_temperature: f.Temperature | None = None
    chuck_temperature: f.Temperature | None = None
    uncertainty: Uncertainty = Uncertainty.model_validate({})
    retries: int = Field(2, ge=0, le=10)
    calibration_lifetime: f.Duration = 4 * 3600.0
    simulation: Simulation = Simulation()

    @property
    def stated_uncertainty(self) -> dict[str, float]:
        """A bench with no switch has no switch's error, and likewise for the tuner."""
        absent = {
            f"{role}_repeatability": 0.0 for role in ("switch", "tuner") if not getattr(self, role)
        }
        return absent | self.uncertainty.model_dump(exclude_unset=True)
