"""A SiGe HBT: its DC curves, and its hybrid-π circuit with transport noise at any bias."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from labctl_sim.circuit.gummel import Diode, Gummel
from labctl_sim.circuit.nodal import Netlist
from labctl_sim.circuit.variation import Variation, overridden
from labctl_sim.circuit.waves import matrix

REFERENCE_BIAS = (0.85, 1.5)  # VBE and VCE at the probe tips
ELEMENTS = {
    "rb": 18.0,
    "re": 2.5,
    "rc": 6.0,
    "gm": 0.145,
    "gbe": 4.6e-4,
    "cbe": 190e-15,
    "cbc": 14e-15,
    "tau": 0.45e-12,
    "tau_n": 0.7e-12,
    "ic": 4e-3,
    "ib": 12e-6,
}

CHARGE = 1.602176634e-19
BAND_GAP = 1.08  # volts, of the SiGe base, extrapolated to 0 K
SLOPES = (1e-3, 0.2)  # the range of n·kT/q that overrides may imply
# At the reference bias:
INJECTION = 0.075  # the collector current over that of high injection
KIRK = 0.2  # and over that at which the transit time has doubled
RECOMBINATION = 0.02  # the share of the base current that has twice the ideality factor
DEPLETION = 0.25  # the share of cbe that is not diffusion capacitance


class Hbt:
    """Terminal voltages are those beyond the given lead resistances, at the probe tips."""

    size = (5e-6, 0.2e-6, 2)  # the emitter's length, width and fingers

    def __init__(self, overrides: Mapping[str, float], leads: tuple[float, float, float]) -> None:
        self._reference = self._values = overridden(ELEMENTS, overrides, ("tau", "tau_n"))
        self._leads = leads
        self._nominal = self._dc = _calibrated(self._reference, self._resistances())
        self._area = self._warmth = 1.0
        self._vbe = self._dc.transport.voltage
        self._scale = self._trends(*REFERENCE_BIAS)

    def varied(self, variation: Variation) -> Self:
        """Of the reference device: another size, die or temperature."""
        other, v, dc = copy.copy(self), variation, self._nominal
        stripe = v.length * v.fingers
        other._area = area = stripe * v.finger_width
        other._warmth = warmth = v.temperature
        rim = (1 + v.finger_width) / 2  # half of rb and cbc lies outside the emitter
        factors = {
            "rb": v.resistance * rim / stripe,
            "re": v.resistance / area,
            "rc": v.resistance / stripe,
            "cbe": v.capacitance * area,
            "cbc": v.capacitance * rim * stripe,
        }
        other._values = {name: x * factors.get(name, 1.0) for name, x in self._reference.items()}

        def moved(diode: Diode, factor: float) -> Diode:
            # I ∝ T³·exp((V − Eg) / (n·kT/q))
            voltage = diode.voltage + (BAND_GAP - diode.voltage) * (1 - warmth)
            return Diode(diode.current * factor * warmth**3, voltage, diode.slope * warmth)

        other._dc = Gummel(
            moved(dc.transport, area * v.mobility),
            moved(dc.ideal, area),
            moved(dc.recombination, area),
            dc.knee * area,
            other._resistances(),
        )
        return other

    def currents(self, vbe: float, vce: float) -> tuple[float, float]:
        """Into the base and the collector."""
        base, collector = self._dc.flows(*self._dc.junctions(vbe, vce))
        return base.current, collector.current

    def elements(self, vbe: float, vce: float) -> dict[str, float]:
        values = dict(self._values)
        for name, trend in self._trends(vbe, vce).items():
            values[name] *= trend / self._scale[name]
        return values

    def stamp(self, net: Netlist, nodes: tuple[str, str, str], e: Mapping[str, float]) -> None:
        """Add the circuit of these elements between an outer base, collector and emitter."""
        base, collector, emitter = nodes
        net.resistor(base, "bi", e["rb"])
        net.resistor(collector, "ci", e["rc"])
        net.resistor(emitter, "ei", e["re"])
        net.admittance("bi", "ei", e["gbe"])
        net.capacitor("bi", "ei", e["cbe"])
        net.capacitor("bi", "ci", e["cbc"])
        gm = np.asarray(e["gm"] * np.exp(-net.jw * e["tau"]), np.complex128)
        net.transconductance(("ci", "ei"), ("bi", "ei"), gm)
        # Electrons leave the emitter with shot noise, and reach the collector tau_n later.
        shot, late = 2 * CHARGE * abs(e["ic"]), np.exp(-net.jw * e["tau_n"])
        net.noise([("bi", "ei"), ("ci", "bi")], shot * matrix(1, late.conj(), late, 1))
        net.noise([("bi", "ei")], np.full((1, 1, 1), 2 * CHARGE * abs(e["ib"])))

    def _resistances(self) -> tuple[float, float, float]:
        base, collector, emitter = self._leads
        e = self._values
        return e["rb"] + base, e["rc"] + collector, e["re"] + emitter

    def _trends(self, v1: float, v2: float) -> dict[str, float]:
        """How each element follows the bias, up to a factor that the reference bias fixes."""
        vbe, vbc = self._dc.junctions(v1, v2)
        base, collector = self._dc.flows(vbe, vbc)
        transfer = self._dc.transfer(vbe, vbc)
        density = transfer.current / (self._area * self._reference["ic"])
        transit = math.sqrt(self._warmth) * (1 + (KIRK * density) ** 2) / (1 + KIRK**2)
        diffusion = transit * transfer.by_be / (self._area * self._reference["gm"])
        depletion = _junction(vbe, 1.0) / _junction(self._vbe, 1.0)
        return {
            "gm": transfer.by_be + transfer.by_bc,  # at a fixed VCE
            "gbe": base.by_be,
            "cbe": DEPLETION * depletion + (1 - DEPLETION) * diffusion,
            "cbc": _junction(vbc, 0.75),
            "tau": transit,
            "tau_n": transit,
            "ic": collector.current,
            "ib": base.current,
        }


def _junction(v: float, built_in: float) -> float:
    """A graded junction's capacitance, rounded off towards the built-in voltage."""
    gap = 1 - v / built_in
    return ((gap + math.hypot(gap, 0.2)) / 2) ** -0.33


def _calibrated(e: Mapping[str, float], resistances: tuple[float, float, float]) -> Gummel:
    """The DC model that has the stated ic, ib, gm and gbe at the reference bias."""
    (v1, v2), (rb, rc, re), ic, ib = REFERENCE_BIAS, resistances, e["ic"], e["ib"]
    vbe = v1 - rb * ib - re * (ib + ic)
    vbc = v1 - v2 - rb * ib + rc * ic
    if vbe < 0.4 or vbc > 0:
        raise ValueError(
            f"with these resistances, ic and ib cannot flow at VBE {v1} V and VCE {v2} V"
        )
    for current, slope in (("ic", "gm"), ("ib", "gbe")):
        if not SLOPES[0] <= e[current] / e[slope] <= SLOPES[1]:
            raise ValueError(
                f"{current} / {slope} = {e[current] / e[slope]:.3g} V is not physical: "
                "it is about kT/q, so override both"
            )
    transport, ideal = Diode(ic, vbe, ic / e["gm"]), Diode(ib, vbe, ib / e["gbe"])
    for _ in range(40):
        recombination = replace(ideal, current=RECOMBINATION * ib, slope=2 * ideal.slope)
        model = Gummel(transport, ideal, recombination, ic / INJECTION, resistances)
        b, c = model.flows(vbe, vbc)
        transport = _corrected(transport, c.current / ic, (c.by_be + c.by_bc) / e["gm"])
        ideal = _corrected(ideal, b.current / ib, b.by_be / e["gbe"])
    return model


def _corrected(diode: Diode, current: float, conductance: float) -> Diode:
    """From the ratios of what it gives to what it should."""
    return Diode(diode.current / current, diode.voltage, diode.slope * conductance / current)
