"""The structures that the probes can land on: a device in its fixture, and its dummies."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from labctl_sim.circuit.fixtures import FIXTURES, PORTS, Fixture
from labctl_sim.circuit.hbt import Hbt
from labctl_sim.circuit.hemt import Hemt
from labctl_sim.circuit.mosfet import Mosfet
from labctl_sim.circuit.nodal import GROUND, Netlist
from labctl_sim.circuit.standards import tee_currents
from labctl_sim.circuit.waves import Real, Waves

Transistor = Mosfet | Hbt | Hemt

DEFAULT_FIXTURE = FIXTURES["open-short"]
THRU_DELAY = 1e-12
THRU_LOSS_DB = 0.01  # at 1 GHz, rising as √f
TIP_CAPACITANCE = 2e-15  # of a probe in the air
WELL = 0.65, 0.03  # V at which 10 µA flows into the body, and n·kT/q
GATE_SHORT = 10.0  # ohms from gate to source, or base to emitter, once the device has broken down


class Structure(Hashable, Protocol):
    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        """DC into the two probe tips."""

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        """Between the probe tips, at these DC voltages."""


def transistor(
    elements: Mapping[str, float],
    temperature: float,
    kind: str = "mosfet",
    fixture: Fixture = DEFAULT_FIXTURE,
) -> Transistor:
    if kind == "hbt":
        return Hbt(elements, fixture.resistances)
    if kind == "hemt":
        return Hemt(elements, fixture.resistances[1:])
    return Mosfet(elements, temperature, fixture.resistances[1:])


class Voltages(NamedTuple):
    """How a device's terminal voltages stand to those of the reference one."""

    polarity: int = 1
    scale: tuple[float, float] = (1.0, 1.0)
    gate_shift: float = 0.0

    def reduced(self, v1: float, v2: float) -> tuple[float, float]:
        sign = self.polarity
        return (sign * v1 - self.gate_shift) / self.scale[0], sign * v2 / self.scale[1]


REFERENCE = Voltages()


@dataclass(frozen=True)
class Device:
    transistor: Transistor
    temperature: float
    shorted: bool = False
    fixture: Fixture = DEFAULT_FIXTURE
    voltages: Voltages = REFERENCE

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        gate, drain = self.transistor.currents(*self.voltages.reduced(v1, v2))
        sign = self.voltages.polarity
        return sign * gate + self.shorted * v1 / GATE_SHORT, sign * drain

    def elements(self, v1: float, v2: float) -> dict[str, float]:
        """The same currents at higher voltages take smaller conductances."""
        values = self.transistor.elements(*self.voltages.reduced(v1, v2))
        gate, drain = self.voltages.scale
        factors = dict.fromkeys(("gm", "gmb", "sid"), 1 / gate) | {"rs": gate, "rds": drain}
        factors |= dict.fromkeys(("ic", "ib", "ig"), self.voltages.polarity)
        return {name: value * factors.get(name, 1) for name, value in values.items()}

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = _pads(self.fixture, frequency, self.temperature)
        _feeds(self.fixture, net, "g", "d")
        source = self.fixture.common(net)
        self.transistor.stamp(net, ("g", "d", source), self.elements(v1, v2))
        if self.shorted:
            net.resistor("g", source, GATE_SHORT)
        return net.solve("in", "out")

    def bare(self, frequency: Real, v1: float, v2: float) -> Waves:
        """Without the fixture, as a perfect de-embedding would leave it."""
        net = Netlist(frequency, self.temperature)
        self.transistor.stamp(net, ("g", "d", GROUND), self.elements(v1, v2))
        return net.solve("g", "d")


def well_current(volts: float) -> float:
    """Into the body or the substrate of an n-type device: a junction that opens above 0.6 V."""
    x = (volts - WELL[0]) / WELL[1]
    return 1e-5 * (math.exp(min(x, 8.0)) * (1 + max(x - 8, 0)) - math.exp(-WELL[0] / WELL[1]))


@dataclass(frozen=True)
class _Passive:
    temperature: float

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return 0.0, 0.0


@dataclass(frozen=True)
class Open(_Passive):
    fixture: Fixture

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        return _pads(self.fixture, frequency, self.temperature).solve(*PORTS)


@dataclass(frozen=True)
class Short(_Passive):
    fixture: Fixture

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        first, second, common = self.fixture.resistances
        return (
            tee_currents((first, second, common), v1, v2) if common else (v1 / first, v2 / second)
        )

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = _pads(self.fixture, frequency, self.temperature)
        star = self.fixture.common(net)
        _feeds(self.fixture, net, star, star)
        return net.solve(*PORTS)


@dataclass(frozen=True)
class Thru(_Passive):
    """The feed of port 0 or 1 alone, between the two pads."""

    fixture: Fixture
    port: int

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        current = (v1 - v2) / self.fixture.resistances[self.port]
        return current, -current

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = _pads(self.fixture, frequency, self.temperature)
        self.fixture.feed(net, self.port, *PORTS)
        return net.solve(*PORTS)


class Air(_Passive):
    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = Netlist(frequency, self.temperature)
        net.capacitor("in", GROUND, TIP_CAPACITANCE)
        net.capacitor("out", GROUND, TIP_CAPACITANCE)
        return net.solve("in", "out")


def _pads(fixture: Fixture, frequency: Real, temperature: float) -> Netlist:
    net = Netlist(frequency, temperature)
    fixture.pads(net)
    return net


def _feeds(fixture: Fixture, net: Netlist, first: str, second: str) -> None:
    fixture.feed(net, 0, "in", first)
    fixture.feed(net, 1, second, "out")
