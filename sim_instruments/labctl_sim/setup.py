"""What a simulated bench is made of. Units are SI, but for names that say dB and for dBm."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from labctl_sim.circuit.fixtures import FIXTURES
from labctl_sim.flaws import Flaws
from labctl_sim.wafer_map import DUMMIES, WaferMap, check_structure

Table = Sequence[tuple[float, float]]  # (Hz, dB), linear in between; the ends are held

ROLES = ("vna", "input_smu", "output_smu", "third_smu", "receiver", "tuner", "switch", "prober")
TERMINALS = {  # by kind of device
    "mosfet": ("gate", "drain", "body"),
    "hbt": ("base", "collector", "substrate"),
    "hemt": ("gate", "drain", "substrate"),
    "amplifier": ("input", "output", "supply"),
}


@dataclass(frozen=True)
class InstrumentSpec:
    """One simulated instrument of a bench.

    Attributes:
        model: The name of its driver: one of `MODELS`.
        address: The VISA address at which it answers.
        options: The driver's options, of which the twin reads those that describe the wiring.
    """

    model: str
    address: str
    options: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Setup:
    """What a simulated bench is made of. Units are SI unless stated.

    Attributes:
        instruments: The instruments, by role.
        seed: The seed of the wafer's variation and of all scatter.
        time_scale: The share of modelled time that is really waited.
        imperfections: Whether there are `flaws`, random scatter and compression of the device.
            Loss and mismatch are always there.
        room_temperature: That of the tuner, cables and receiver.
        chuck_temperature: That of the wafer at the start.
        enr_db: The noise source's excess noise ratio, as (Hz, dB) pairs.
        input_loss_db: The available loss from noise source to probe tip with the tuner at home, as
            (Hz, dB) pairs.
        lead_resistance: That of the DC cable and bias tee, by SMU role.
        vna_frequencies: The sweep that the VNA's owner has calibrated.
        vna_power: The drive at which the owner left it, in dBm.
        elements: Overrides of the transistor's elements at its reference bias.
        vna_corrected: Whether the VNA's owner has calibrated it.
        wafer: The dies and their structures. Without a map there is one device.
        scatter_stream: Another value gives other scatter on the same wafer, for a resumed run.
        line_delay: That of the "cal_line" standard.
        breakdown: The most volts that any terminal survives.
        receiver_compression: The most power that is detected linearly, relative to kT0B.
        device: "mosfet", "hbt", "hemt" or "amplifier".
        fixture: The name of the pads and feeds around the device.
        tuner_repeatability: σ of each part of Γs, drawn anew at each arrival away from home.
        vna_residual: σ of each part of the directivity, source match and tracking that a
            calibration leaves.
        left_over: A seed for the settings that the last user left. With None they are preset.
        rf_tolerance: The most drive that the device takes without harm, in dBm.
        compensating_prober: Whether the prober follows the chuck's growth with temperature.
        source_warming: By how much the noise source is warmer than the room.
        probe_loss_db: The loss of each probe, as (Hz, dB) pairs. It is part of the input loss.
        probe_warming: The share of the chuck's rise above the room that the probes take on.
        flaws: What else a real bench has.
        size: The `length`, `finger_width` and `fingers` of the device, where there is no map.
        polarity: 1 for an n-type device, and -1 for a p-type one.
        voltage_scale: By how much its gate's and drain's voltages exceed the reference device's.
        gate_shift: By how many volts its threshold is then higher.
        third_terminal: Whether its body, substrate or supply is on the third SMU.
        power_tolerance: The most watts that it dissipates without harm.
    """

    instruments: Mapping[str, InstrumentSpec] = field(default_factory=dict)
    seed: int = 0
    time_scale: float = 0.0
    imperfections: bool = True
    room_temperature: float = 296.15
    chuck_temperature: float = 300.0
    enr_db: Table = ((1e9, 15.0),)
    input_loss_db: Table = ((1e9, 1.0),)
    lead_resistance: Mapping[str, float] = field(default_factory=dict)
    vna_frequencies: Sequence[float] = tuple(0.5e9 * n for n in range(1, 81))
    vna_power: float = -27.0
    elements: Mapping[str, float] = field(default_factory=dict)
    vna_corrected: bool = True
    wafer: WaferMap | None = None
    scatter_stream: int = 0
    line_delay: float = 8e-12
    breakdown: float = 2.5
    receiver_compression: float = 1e9
    device: str = "mosfet"
    fixture: str = "open-short"
    tuner_repeatability: float = 0.0
    vna_residual: tuple[float, float, float] = (0.0, 0.0, 0.0)
    left_over: int | None = None
    rf_tolerance: float = 0.0
    compensating_prober: bool = False
    source_warming: float = 0.0
    probe_loss_db: Table = ((1e9, 0.0),)
    probe_warming: float = 0.0
    flaws: Flaws = field(default_factory=Flaws)
    size: Mapping[str, Any] = field(default_factory=dict)
    polarity: int = 1
    voltage_scale: tuple[float, float] = (1.0, 1.0)
    gate_shift: float = 0.0
    third_terminal: bool = False
    power_tolerance: float = math.inf

    def __post_init__(self) -> None:
        for name, choices in (("device", TERMINALS), ("fixture", FIXTURES)):
            if (choice := getattr(self, name)) not in choices:
                raise ValueError(f"unknown {name} {choice!r}; choose from {', '.join(choices)}")
        for subsite in self.wafer.subsites.values() if self.wafer else ():
            self.check_structure(subsite.structure)
        for role in (*self.instruments, *self.lead_resistance):
            if role not in ROLES:
                raise ValueError(f"unknown role {role!r}; the roles are {', '.join(ROLES)}")
        _check_axis("vna_frequencies", self.vna_frequencies)
        _check_axis("enr_db", [f for f, _ in self.enr_db])
        _check_axis("input_loss_db", [f for f, _ in self.input_loss_db])
        _check_axis("probe_loss_db", [f for f, _ in self.probe_loss_db])
        if not self.vna_frequencies[0] > 0:
            raise ValueError("vna_frequencies must be above zero")
        if not (self.room_temperature > 0 and self.chuck_temperature > 0):
            raise ValueError("temperatures are in kelvin and must be above zero")
        if self.polarity not in (1, -1) or not min(self.voltage_scale) > 0:
            raise ValueError("polarity is 1 or -1, and each voltage_scale is above zero")
        if len(self.vna_residual) != 3:
            raise ValueError("vna_residual is three numbers: directivity, source match, tracking")
        for name in ("line_delay", "breakdown", "receiver_compression"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be above zero")
        for name, values in (
            ("scatter_stream", [self.scatter_stream]),
            ("seed", [self.seed]),
            ("left_over", [self.left_over or 0]),
            ("tuner_repeatability", [self.tuner_repeatability]),
            ("vna_residual", list(self.vna_residual)),
            ("time_scale", [self.time_scale]),
            ("input_loss_db", [loss for _, loss in self.input_loss_db]),
            ("probe_loss_db", [loss for _, loss in self.probe_loss_db]),
            ("lead_resistance", list(self.lead_resistance.values())),
        ):
            if not all(value >= 0 for value in values):
                raise ValueError(f"{name} must not be negative")

    @property
    def present(self) -> Flaws:
        """The flaws that are in force. A tuner's law is no imperfection."""
        return self.flaws if self.imperfections else Flaws(self.flaws.real_tuner)

    def constant(self, name: str) -> np.random.Generator:
        """For what stays as it is from the seed alone, so that a resumed run has it too."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def check_structure(self, name: str) -> None:
        check_structure(name)
        dummies = FIXTURES[self.fixture].dummies
        if name in DUMMIES and name not in dummies:
            raise ValueError(
                f"the {self.fixture} fixture has no {name}; its dummies are {', '.join(dummies)}"
            )


def _check_axis(name: str, frequency: Sequence[float]) -> None:
    if len(frequency) == 0 or not all(a < b for a, b in pairwise(frequency)):
        raise ValueError(f"{name} needs at least one frequency, in ascending order")
