"""The DC currents of a bipolar transistor, after Gummel and Poon."""

import math
from dataclasses import dataclass
from typing import NamedTuple

EARLY_VOLTAGE = 100.0
REVERSE_GAIN = 5.0


@dataclass(frozen=True)
class Diode:
    """Passes `current` at `voltage`. A saturation current would underflow in the cold."""

    current: float
    voltage: float
    slope: float  # n·kT/q

    def at(self, v: float) -> tuple[float, float]:
        """The current and its derivative."""
        rise = self.current * math.exp((v - self.voltage) / self.slope)
        return rise - self.current * math.exp(-self.voltage / self.slope), rise / self.slope


class Flow(NamedTuple):
    """A current, and its derivatives by the inner VBE and VBC."""

    current: float
    by_be: float
    by_bc: float


@dataclass(frozen=True)
class Gummel:
    transport: Diode
    ideal: Diode  # the base current that is injected into the emitter
    recombination: Diode  # and that of the space-charge region, which rules at low currents
    knee: float  # the current of high injection
    resistances: tuple[float, float, float]  # from the probe tips: base, collector, emitter

    def transfer(self, vbe: float, vbc: float) -> Flow:
        """From collector to emitter: (If − Ir) / qb."""
        (forward, gf), (reverse, gr) = self.transport.at(vbe), self.transport.at(vbc)
        root = math.sqrt(1 + 4 * max(forward + reverse, 0.0) / self.knee)
        charge, growth = (1 + root) / 2, 1 / (self.knee * root)
        bend = math.tanh(2 * vbc / EARLY_VOLTAGE)  # 1 − VBC/VA, bounded for the solver's sake
        early, widening = 1 - bend / 2, (bend**2 - 1) / EARLY_VOLTAGE
        net = (forward - reverse) / charge
        return Flow(
            early * net,
            early * gf * (1 - net * growth) / charge,
            widening * net - early * gr * (1 + net * growth) / charge,
        )

    def flows(self, vbe: float, vbc: float) -> tuple[Flow, Flow]:
        """Into the base and the collector, at the junctions' voltages."""
        (i1, g1), (i2, g2) = self.ideal.at(vbe), self.recombination.at(vbe)
        back, gbc = self.transport.at(vbc)
        back, gbc = back / REVERSE_GAIN, gbc / REVERSE_GAIN
        current, by_be, by_bc = self.transfer(vbe, vbc)
        return Flow(i1 + i2 + back, g1 + g2, gbc), Flow(current - back, by_be, by_bc - gbc)

    def junctions(self, v1: float, v2: float) -> tuple[float, float]:
        """The inner VBE and VBC at these probe-tip voltages, by Newton's method."""
        rb, rc, re = self.resistances
        vbe, vbc = min(v1, self.transport.voltage), min(v1 - v2, self.transport.voltage)
        for _ in range(500):
            b, c = self.flows(vbe, vbc)
            f1 = vbe + (rb + re) * b.current + re * c.current - v1
            f2 = vbc + rb * b.current - rc * c.current - (v1 - v2)
            j11, j12 = 1 + (rb + re) * b.by_be + re * c.by_be, (rb + re) * b.by_bc + re * c.by_bc
            j21, j22 = rb * b.by_be - rc * c.by_be, 1 + rb * b.by_bc - rc * c.by_bc
            det = j11 * j22 - j12 * j21
            d1, d2 = (j12 * f2 - j22 * f1) / det, (j21 * f1 - j11 * f2) / det
            vbe, vbc = self._limited(vbe, d1), self._limited(vbc, d2)
            if abs(d1) < 1e-10 * (1 + abs(vbe)) and abs(d2) < 1e-10 * (1 + abs(vbc)):
                return vbe, vbc
        raise ArithmeticError(f"the HBT has no operating point at {v1:g} V and {v2:g} V")

    def _limited(self, v: float, step: float) -> float:
        """A conducting junction climbs by the logarithm of the step, so it cannot overflow."""
        start, slope = max(v, self.transport.voltage), min(self.transport.slope, self.ideal.slope)
        over = v + step - start
        return start + slope * math.log1p(over / slope) if over > 0 else v + step
