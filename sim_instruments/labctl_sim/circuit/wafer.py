"""The structures that the probes can land on: a device in its fixture, and its dummies."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Protocol

from labctl_sim.circuit.mosfet import Mosfet
from labctl_sim.circuit.nodal import GROUND, Netlist
from labctl_sim.circuit.standards import tee_currents
from labctl_sim.circuit.waves import Real, Waves

# Each pad is an oxide capacitance on a substrate of resistance and capacitance in parallel.
PADS = {"in": (60e-15, 250.0, 25e-15), "out": (55e-15, 280.0, 25e-15)}
PAD_COUPLING = 1.5e-15
INPUT_LEAD = (1.6, 42e-12)  # ohms and henries
OUTPUT_LEAD = (1.9, 38e-12)
COMMON_LEAD = (0.3, 6e-12)

THRU_DELAY = 1e-12
THRU_LOSS_DB = 0.01  # at 1 GHz, rising as √f
TIP_CAPACITANCE = 2e-15  # of a probe in the air
GATE_SHORT = 10.0  # ohms from gate to source, once the oxide has broken down


class Structure(Hashable, Protocol):
    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        """DC into the two probe tips."""

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        """Between the probe tips, at these DC voltages."""


def transistor(elements: Mapping[str, float], temperature: float) -> Mosfet:
    return Mosfet(elements, temperature, (OUTPUT_LEAD[0], COMMON_LEAD[0]))


@dataclass(frozen=True)
class Device:
    transistor: Mosfet
    temperature: float
    shorted: bool = False

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        gate, drain = self.transistor.currents(v1, v2)
        return gate + self.shorted * v1 / GATE_SHORT, drain

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = _pads(frequency, self.temperature)
        _leads(net, "g", "d", "s")
        self.transistor.stamp(net, ("g", "d", "s"), v1, v2)
        if self.shorted:
            net.resistor("g", "s", GATE_SHORT)
        return net.solve("in", "out")

    def bare(self, frequency: Real, v1: float, v2: float) -> Waves:
        """Without the fixture, as a perfect de-embedding would leave it."""
        net = Netlist(frequency, self.temperature)
        self.transistor.stamp(net, ("g", "d", GROUND), v1, v2)
        return net.solve("g", "d")


@dataclass(frozen=True)
class _Passive:
    temperature: float

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return 0.0, 0.0


class Open(_Passive):
    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        return _pads(frequency, self.temperature).solve("in", "out")


class Short(_Passive):
    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return tee_currents((INPUT_LEAD[0], OUTPUT_LEAD[0], COMMON_LEAD[0]), v1, v2)

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = _pads(frequency, self.temperature)
        _leads(net, "star", "star", "star")
        return net.solve("in", "out")


class Air(_Passive):
    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = Netlist(frequency, self.temperature)
        net.capacitor("in", GROUND, TIP_CAPACITANCE)
        net.capacitor("out", GROUND, TIP_CAPACITANCE)
        return net.solve("in", "out")


def _pads(frequency: Real, temperature: float) -> Netlist:
    net = Netlist(frequency, temperature)
    for pad, (oxide, resistance, capacitance) in PADS.items():
        net.capacitor(pad, f"under {pad}", oxide)
        net.resistor(f"under {pad}", GROUND, resistance)
        net.capacitor(f"under {pad}", GROUND, capacitance)
    net.capacitor("in", "out", PAD_COUPLING)
    return net


def _leads(net: Netlist, first: str, second: str, common: str) -> None:
    net.resistor("in", first, *INPUT_LEAD)
    net.resistor("out", second, *OUTPUT_LEAD)
    net.resistor(common, GROUND, *COMMON_LEAD)
