"""The structures that the probes can land on: a device in its fixture, dummies and a thru."""

from collections.abc import Hashable, Mapping
from typing import Protocol

import numpy as np

from labctl_sim.circuit.mosfet import Mosfet
from labctl_sim.circuit.nodal import GROUND, Netlist
from labctl_sim.circuit.waves import Real, Waves, line

# Each pad is an oxide capacitance on a substrate of resistance and capacitance in parallel.
PADS = {"in": (60e-15, 250.0, 25e-15), "out": (55e-15, 280.0, 25e-15)}
PAD_COUPLING = 1.5e-15
INPUT_LEAD = (1.6, 42e-12)  # ohms and henries
OUTPUT_LEAD = (1.9, 38e-12)
COMMON_LEAD = (0.3, 6e-12)

THRU_DELAY = 1e-12
THRU_RESISTANCE = 0.1
THRU_LOSS_DB = 0.01  # at 1 GHz, rising as √f
TIP_CAPACITANCE = 2e-15  # of a probe in the air


class Structure(Hashable, Protocol):
    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        """DC into the two probe tips."""

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        """Between the probe tips, at these DC voltages."""


class Device:
    def __init__(self, elements: Mapping[str, float], temperature: float) -> None:
        self.transistor = Mosfet(elements, temperature, (OUTPUT_LEAD[0], COMMON_LEAD[0]))
        self._temperature = temperature

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return self.transistor.currents(v1, v2)

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = _pads(frequency, self._temperature)
        _leads(net, "g", "d", "s")
        self.transistor.stamp(net, ("g", "d", "s"), v1, v2)
        return net.solve("in", "out")

    def bare(self, frequency: Real, v1: float, v2: float) -> Waves:
        """Without the fixture, as a perfect de-embedding would leave it."""
        net = Netlist(frequency, self._temperature)
        self.transistor.stamp(net, ("g", "d", GROUND), v1, v2)
        return net.solve("g", "d")


class _Passive:
    def __init__(self, temperature: float) -> None:
        self._temperature = temperature

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return 0.0, 0.0


class Open(_Passive):
    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        return _pads(frequency, self._temperature).solve("in", "out")


class Short(_Passive):
    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        g1, g2, g3 = (1 / lead[0] for lead in (INPUT_LEAD, OUTPUT_LEAD, COMMON_LEAD))
        star = (g1 * v1 + g2 * v2) / (g1 + g2 + g3)
        return g1 * (v1 - star), g2 * (v2 - star)

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = _pads(frequency, self._temperature)
        _leads(net, "star", "star", "star")
        return net.solve("in", "out")


class Thru(_Passive):
    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return (v1 - v2) / THRU_RESISTANCE, (v2 - v1) / THRU_RESISTANCE

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        loss_db = THRU_LOSS_DB * np.sqrt(frequency / 1e9)
        return line(frequency, THRU_DELAY, loss_db, self._temperature)


class Air(_Passive):
    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = Netlist(frequency, self._temperature)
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
