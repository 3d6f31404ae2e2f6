"""A GaAs pHEMT with a gate of 0.15 µm: Angelov's current, and Pospieszalski's noise."""

import copy
import math
from collections.abc import Mapping
from typing import Self

import numpy as np
from scipy.optimize import brentq

from labctl_sim.circuit.hbt import CHARGE
from labctl_sim.circuit.nodal import Netlist
from labctl_sim.circuit.variation import Variation, overridden
from labctl_sim.circuit.waves import BOLTZMANN

REFERENCE_BIAS = (-0.3, 2.0)  # VGS and VDS at the probe tips
ELEMENTS = {
    "rg": 2.5,
    "rs": 3.5,
    "rd": 4.5,
    "ri": 5.0,
    "rds": 260.0,
    "gm": 0.060,
    "tau": 0.5e-12,
    "cgs": 95e-15,
    "cgd": 16e-15,
    "cds": 24e-15,
    "drain_temperature": 2400.0,
    "ig": 2e-6,  # its size, in reverse
}
PEAK, STEEPNESS, KNEE = -0.3, 2.6, 0.35  # V at which gm is highest, 1/V, and V
SCHOTTKY = 0.75, 0.035  # V at which 0.1 mA flows forwards, and n·kT/q


class Hemt:
    """Terminal voltages are those beyond the given lead resistances, at the probe tips."""

    size = (0.15e-6, 25e-6, 4)  # length, finger width and fingers

    def __init__(self, overrides: Mapping[str, float], leads: tuple[float, float]) -> None:
        self._reference = self._values = e = overridden(ELEMENTS, overrides, ("tau", "ig"))
        self._leads, self._drive, self._width, self._shift = leads, 1.0, 1.0, 0.0
        self._peak, self._slope = e["gm"] / STEEPNESS, 0.1
        for _ in range(30):  # the current and its rise with VDS that give the stated gm and rds
            gm, gds = self._slopes(*self._inner(*REFERENCE_BIAS))
            self._peak *= e["gm"] / gm
            self._slope = min(self._slope / (gds * e["rds"]), 1.0)
        self._scale = self._trends(*REFERENCE_BIAS)

    def varied(self, v: Variation) -> Self:
        """Of the reference device: another size, die or temperature."""
        other, factors = copy.copy(self), v.factors()
        factors |= {"cds": factors["cdb"], "ig": v.finger_width * v.fingers}
        other._values = {name: x * factors.get(name, 1.0) for name, x in self._reference.items()}
        other._drive, other._width, other._shift = v.drive, factors["ig"], v.threshold
        return other

    def currents(self, vgs: float, vds: float) -> tuple[float, float]:
        """Into the gate and the drain."""
        reverse = self._values["ig"] * (math.tanh(4 * vgs) + (vgs - vds) / 2.3) / 1.834
        x = (vgs - SCHOTTKY[0]) / SCHOTTKY[1]
        forward = (
            1e-4
            * self._width
            * (math.exp(min(x, 5.0)) * (1 + max(x - 5, 0)) - math.exp(-SCHOTTKY[0] / SCHOTTKY[1]))
        )
        return reverse + forward, self._channel(*self._inner(vgs, vds))

    def elements(self, vgs: float, vds: float) -> dict[str, float]:
        values = dict(self._values)
        for name, trend in self._trends(vgs, vds).items():
            values[name] *= trend / self._scale[name]
        return values | {"ig": self.currents(vgs, vds)[0]}

    def stamp(self, net: Netlist, nodes: tuple[str, str, str], e: Mapping[str, float]) -> None:
        """Add the circuit of these elements between an outer gate, drain and source."""
        gate, drain, source = nodes
        for outer, inner, name in ((gate, "gi", "rg"), (drain, "di", "rd"), (source, "si", "rs")):
            net.resistor(outer, inner, e[name])
        net.capacitor("gi", "channel", e["cgs"])
        net.resistor("channel", "si", e["ri"])
        net.capacitor("gi", "di", e["cgd"])
        net.capacitor("di", "si", e["cds"])
        net.admittance("di", "si", 1 / e["rds"])
        gm = np.asarray(e["gm"] * np.exp(-net.jw * e["tau"]), np.complex128)
        net.transconductance(("di", "si"), ("gi", "channel"), gm)
        hot = 4 * BOLTZMANN * e["drain_temperature"] / e["rds"]
        net.noise([("di", "si")], np.full((1, 1, 1), hot))
        net.noise([("gi", "si")], np.full((1, 1, 1), 2 * CHARGE * abs(e["ig"])))

    def _channel(self, vg: float, vd: float) -> float:
        opening = 1 + math.tanh(STEEPNESS * (vg - min(vd, 0.0) - PEAK - self._shift))
        return (
            self._drive * self._peak * opening * math.tanh(vd / KNEE) * (1 + self._slope * abs(vd))
        )

    def _inner(self, vgs: float, vds: float) -> tuple[float, float]:
        source = self._values["rs"] + self._leads[1]
        loop = source + self._values["rd"] + self._leads[0]

        def excess(vd: float) -> float:
            current = (vds - vd) / loop
            return self._channel(vgs - current * source, vd) - current

        vd = (
            brentq(excess, 0.0, vds, xtol=1e-16 * abs(vds), maxiter=500)
            if abs(vds) > 1e-30
            else 0.0
        )
        return vgs - (vds - vd) * source / loop, vd

    def _slopes(self, vg: float, vd: float) -> tuple[float, float]:
        h, i = 1e-6, self._channel
        return (i(vg + h, vd) - i(vg - h, vd)) / (2 * h), (i(vg, vd + h) - i(vg, vd - h)) / (2 * h)

    def _trends(self, vgs: float, vds: float) -> dict[str, float]:
        """How each element follows the bias, up to a factor that the reference bias fixes."""
        vg, vd = self._inner(vgs, vds)
        gm, gds = (x / self._drive for x in self._slopes(vg, vd))
        opening = (1 + math.tanh(STEEPNESS * (vg - PEAK - self._shift))) / 2
        saturation = math.tanh(vd / KNEE) ** 2
        return {
            "gm": gm,
            "rds": 1 / (max(gds, 0.0) + 1e-12),
            "cgs": 0.45 + opening * (0.8 + 0.2 * saturation),
            "cgd": (1 + 1.5 * opening * (1 - saturation)) / (1 + 0.08 * abs(vd)),
            "tau": 1 + 0.15 * abs(vd),
            "drain_temperature": 0.125 + 1.75 * opening * saturation * (0.6 + 0.2 * abs(vd)),
        }
