"""A calibration substrate: ideal standards at the probe tips, and structures to verify with."""

from dataclasses import dataclass

import numpy as np

from labctl_sim.circuit.nodal import GROUND, Netlist
from labctl_sim.circuit.waves import Z0, Real, Waves, line, matrix, passive, shunt

CONTACT_RESISTANCE = 0.1  # at DC only, where an ideal short would have no operating point
LINE_LOSS_DB = 0.02  # at 1 GHz, rising as √f
ARMS = (18.5, 15.0, 66.0)  # input, output and shunt; a matched 6 dB tee has 16.6, 16.6 and 66.9 Ω
ARM_INDUCTANCE = 12e-12
MISMATCH = (170.0, 40e-15)  # in series, which reflects as much as a gate does; and at the input
PORT_CAPACITANCE = (12e-15, 17e-15)


def port_mismatch(frequency: Real, port: int) -> Waves:
    """Of a VNA's port 0 or 1, so that a calibration has more to remove than loss and delay."""
    return shunt(Z0 * PORT_CAPACITANCE[port] * 2j * np.pi * frequency.astype(complex) + 0.06, 0.0)


def tee_currents(arms: tuple[float, float, float], v1: float, v2: float) -> tuple[float, float]:
    g1, g2, g3 = (1 / arm for arm in arms)
    star = (g1 * v1 + g2 * v2) / (g1 + g2 + g3)
    return g1 * (v1 - star), g2 * (v2 - star)


@dataclass(frozen=True)
class Reflect:
    """The same termination on both ports."""

    temperature: float
    gamma: float

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        g = (1 - self.gamma) / max(Z0 * (1 + self.gamma), 2 * CONTACT_RESISTANCE)
        return g * v1, g * v2

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        gamma = np.full_like(frequency, self.gamma)
        return passive(matrix(gamma, 0, 0, gamma), self.temperature)


@dataclass(frozen=True)
class Line:
    temperature: float
    delay: float
    loss_db: float  # at 1 GHz, rising as √f

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return (v1 - v2) / CONTACT_RESISTANCE, (v2 - v1) / CONTACT_RESISTANCE

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        loss_db = self.loss_db * np.sqrt(frequency / 1e9)
        return line(frequency, self.delay, loss_db, self.temperature)


@dataclass(frozen=True)
class Attenuator:
    temperature: float

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return tee_currents(ARMS, v1, v2)

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = Netlist(frequency, self.temperature)
        for end, resistance in zip(("in", "out", GROUND), ARMS, strict=True):
            net.resistor(end, "star", resistance, ARM_INDUCTANCE)
        return net.solve("in", "out")


@dataclass(frozen=True)
class Mismatch:
    """A resistor in series."""

    temperature: float

    def currents(self, v1: float, v2: float) -> tuple[float, float]:
        return (v1 - v2) / MISMATCH[0], (v2 - v1) / MISMATCH[0]

    def waves(self, frequency: Real, v1: float, v2: float) -> Waves:
        net = Netlist(frequency, self.temperature)
        net.resistor("in", "out", MISMATCH[0], ARM_INDUCTANCE)
        net.capacitor("in", GROUND, MISMATCH[1])
        return net.solve("in", "out")
