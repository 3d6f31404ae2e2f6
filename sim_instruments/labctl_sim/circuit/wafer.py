"""The structures that the probes can land on: a device in its fixture, and its dummies."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Protocol

from labctl_sim.circuit.fixtures import FIXTURES, PORTS, Fixture
from labctl_sim.circuit.hbt import Hbt
from labctl_sim.circuit.mosfet import Mosfet
from labctl_sim.circuit.nodal import GROUND, Netlist
from labctl_sim.circuit.standards import tee_currents
from labctl_sim.circuit.waves import Real, Waves

Transistor = Mosfet | Hbt

DEFAULT_FIXTURE = FIXTURES["open-short"]
THRU_DELAY = 1e-12
THRU_LOSS_DB = 0.01  # at 1 GHz, rising as √f
TIP_CAPACITANCE = 2e-15  # of a probe in the air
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
    return Mosfet(elements, temperature, fixture.resistances[1:])


@dataclass(frozen=True)
class Device:
    transistor: Transistor
    temperature: float
    shorted: bool = False
    fixture: Fixture = DEFAULT_FIXTURE

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        gate, drain = self.transistor.currents(v1, v2)
        return gate + self.shorted * v1 / GATE_SHORT, drain

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = _pads(self.fixture, frequency, self.temperature)
        _feeds(self.fixture, net, "g", "d")
        source = self.fixture.common(net)
        self.transistor.stamp(net, ("g", "d", source), v1, v2)
        if self.shorted:
            net.resistor("g", source, GATE_SHORT)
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
