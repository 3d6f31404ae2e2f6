"""A 0.18 µm NMOS transistor: its DC curves, and its small-signal circuit at any bias."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from labctl_sim.circuit.nodal import Netlist
from labctl_sim.circuit.variation import Variation, overridden
from labctl_sim.circuit.waves import BOLTZMANN, matrix

REFERENCE_BIAS = (1.2, 1.0)  # VGS and VDS at the probe tips
ELEMENTS = {  # the circuit of Chen et al. 2001; the noise values are chosen
    "rg": 5.75,
    "rs": 1.75,
    "rd": 1.75,
    "ri": 90.6,
    "rds": 486.0,
    "gm": 0.0284,
    "tau": 4.52e-12,
    "cgs": 68.5e-15,
    "cgd": 30.6e-15,
    "cdb": 76.9e-15,
    "csb": 496e-15,
    "rdb": 134.0,
    "sid": 9e-22,
    "sig_at_10ghz": 2.5e-23,
    "c_imag": 0.3,
}
# In place of those, for a transistor in a well of its own, whose body has a pad. Its channel is
# nearly quasi-static, and the body acts on it as a second gate (Tsividis, chapter 8).
IN_A_WELL = {"ri": 8.0, "tau": 0.0, "cdb": 38e-15, "csb": 52e-15, "rdb": 30.0}
IN_A_WELL |= {"sig_at_10ghz": 1.2e-24}
OVERLAP = 0.36  # of cgs at the reference bias
UNDER_THE_CHANNEL = 1.5  # the body's resistance there, as a multiple of rdb

THRESHOLD = 0.48
THERMAL_VOLTAGE = 0.026
SLOPE = 2 * 1.35 * THERMAL_VOLTAGE  # 2·n·Ut, for 81 mV a decade below threshold
CRITICAL_VOLTAGE = 0.5  # Esat·L: above this overdrive the carriers' velocity saturates
BODY_FACTOR, SURFACE_POTENTIAL = 0.45, 0.85  # √V and V
GATE_LEAKAGE = 1e-9  # at the reference bias


class Channel(NamedTuple):
    current: float
    gd0: float  # the conductance that this charge would have at VDS = 0
    saturation: float  # 0 at VDS = 0, towards 1 beyond pinch-off
    inversion: float  # 0 below threshold, towards 1 above


class Mosfet:
    """Terminal voltages are those beyond the given lead resistances, at the probe tips."""

    size = (0.18e-6, 6e-6, 10)  # length, finger width and fingers

    def __init__(
        self, overrides: Mapping[str, float], temperature: float, leads: tuple[float, float]
    ) -> None:
        self._reference = reference = overridden(ELEMENTS, overrides, ("tau", "sig_at_10ghz"))
        self._leads = leads
        self._vary(Variation())

        # Choose the current factor and the barrier lowering that give the stated gm and rds.
        gm, gds = reference["gm"], 1 / reference["rds"]
        self._beta, self._dibl = gm, 0.0
        for _ in range(40):
            got_gm, got_gds = self._slopes(*self._inner(*REFERENCE_BIAS))
            self._beta *= gm / got_gm
            self._dibl = min(max(self._dibl + gds / gm - got_gds / got_gm, 0.1 * gds / gm), 0.3)
        channel = self._channel(*self._inner(*REFERENCE_BIAS))
        self._gd0, self._saturation = channel.gd0, channel.saturation
        self._gamma = reference["sid"] / (4 * BOLTZMANN * temperature * channel.gd0)
        self._scale = self._trends(*REFERENCE_BIAS)

    def varied(self, variation: Variation) -> Self:
        """Of the reference device: another size, die or temperature."""
        other = copy.copy(self)
        other._vary(variation)
        other._dibl /= max(variation.length, 0.5)
        return other

    def _vary(self, variation: Variation) -> None:
        self._factors = factors = variation.factors()
        self._drive = drive = variation.drive
        self._area = variation.length * variation.finger_width * variation.fingers
        self._threshold, self._body = THRESHOLD + variation.threshold, 0.0
        if variation.body is not None:
            root = math.sqrt(max(SURFACE_POTENTIAL - variation.body, 0.1))
            self._threshold += BODY_FACTOR * (root - math.sqrt(SURFACE_POTENTIAL))
            self._body = BODY_FACTOR / (2 * root)  # gmb/gm
        # The channel keeps the reference's size; resistances are scaled to drop the same voltage.
        rs, rd = (self._reference[name] * factors[name] for name in ("rs", "rd"))
        drain_lead, source_lead = self._leads
        self._source_resistance = drive * (rs + source_lead)
        self._loop_resistance = drive * (rs + source_lead + rd + drain_lead)

    def currents(self, vgs: float, vds: float) -> tuple[float, float]:
        """Into the gate, by tunnelling, and into the drain."""
        x = vgs / REFERENCE_BIAS[0]
        leakage = self._area * GATE_LEAKAGE * x * (0.1 + 0.9 * x**4)
        return leakage, self._drive * self._drain_current(vgs, vds)

    def elements(self, vgs: float, vds: float) -> dict[str, float]:
        values = {name: value * self._factors[name] for name, value in self._reference.items()}
        for name, trend in self._trends(vgs, vds).items():
            ratio = trend / self._scale[name]
            if name != "c_imag":
                values[name] *= ratio
            elif ratio != 1:  # |c| must stay below 1
                values[name] = math.tanh(math.atanh(values[name]) * ratio)
        return values | (self._body_effect(values, vgs, vds) if self._body else {})

    def _body_effect(self, e: Mapping[str, float], vgs: float, vds: float) -> dict[str, float]:
        """The long channel's relations between its capacitances, and the body's share of each."""
        eta, overlap = self._body, OVERLAP * self._reference["cgs"] * self._factors["cgs"]
        _, _, saturation, inversion = self._channel(*self._inner(vgs, vds))
        channel = e["cgs"] - overlap
        cm = 0.4 * channel * saturation * inversion
        found = {"cgso": overlap, "gmb": eta * e["gm"], "cm": cm, "cmb": eta * cm}
        found |= {"cbs": eta * channel, "cgb": eta / (1 + eta) * channel / 2}
        return found | {"rbody": UNDER_THE_CHANNEL * e["rdb"]}

    def stamp(self, net: Netlist, nodes: tuple[str, str, str], e: Mapping[str, float]) -> None:
        """Add the circuit of these elements between an outer gate, drain and source."""
        gate, drain, source = nodes
        net.resistor(gate, "gi", e["rg"])
        net.resistor(drain, "di", e["rd"])
        net.resistor(source, "si", e["rs"])
        net.capacitor("gi", "channel", e["cgs"] - e.get("cgso", 0.0))
        net.admittance("channel", "si", 1 / e["ri"])
        net.capacitor("gi", "di", e["cgd"])
        net.admittance("di", "si", 1 / e["rds"])
        gm = np.asarray(e["gm"] * np.exp(-net.jw * e["tau"]), np.complex128)
        net.transconductance(("di", "si"), ("gi", "channel"), gm)
        if "gmb" in e:
            net.capacitor("gi", "si", e["cgso"])
            net.transconductance(("di", "si"), ("gi", "si"), -net.jw * e["cm"])
            net.transconductance(("di", "si"), ("bulk", "si"), e["gmb"] - net.jw * e["cmb"])
            net.capacitor("bulk", "si", e["cbs"])
            net.capacitor("gi", "bulk", e["cgb"])
            net.resistor("bulk", "body", e["rbody"])
        net.capacitor("di", "body", e["cdb"])
        net.capacitor("si", "body", e["csb"])
        net.resistor("body", source, e["rdb"])
        sig = e["sig_at_10ghz"] * (net.frequency / 10e9) ** 2
        cross = 1j * e["c_imag"] * np.sqrt(sig * e["sid"])
        net.noise([("gi", "si"), ("di", "si")], matrix(sig, cross, cross.conj(), e["sid"]))

    def _channel(self, vg: float, vd: float) -> Channel:
        """At inner voltages. The overdrive goes over smoothly into the subthreshold exponential."""
        if vd < 0:  # source and drain change places
            mirrored = self._channel(vg - vd, -vd)
            return mirrored._replace(current=-mirrored.current)
        drive = vg - self._threshold + self._dibl * vd
        x = max(drive / SLOPE, -50.0)
        overdrive = SLOPE * (max(x, 0.0) + math.log1p(math.exp(-abs(x))))
        velocity = overdrive / (overdrive + CRITICAL_VOLTAGE)
        saturated = self._beta * overdrive * velocity
        knee = 2 * THERMAL_VOLTAGE + 0.75 * CRITICAL_VOLTAGE * velocity
        share = math.tanh(vd / knee)
        inversion = (1 + math.tanh(drive / 0.3)) / 2
        return Channel(saturated * share, saturated / knee, share**2, inversion)

    def _drain_current(self, vgs: float, vds: float) -> float:
        def excess(vd: float) -> float:
            current = (vds - vd) / self._loop_resistance
            return self._channel(vgs - current * self._source_resistance, vd).current - current

        if abs(vds) < 1e-30:
            return 0.0
        vd = brentq(excess, 0.0, vds, xtol=1e-16 * abs(vds), maxiter=500)
        # Taken from the channel, since the drop is lost in rounding when the device is off.
        drop = (vds - vd) * self._source_resistance / self._loop_resistance
        return self._channel(vgs - drop, vd).current

    def _inner(self, vgs: float, vds: float) -> tuple[float, float]:
        current = self._drain_current(vgs, vds)
        return vgs - current * self._source_resistance, vds - current * self._loop_resistance

    def _slopes(self, vg: float, vd: float) -> tuple[float, float]:
        h = 1e-6
        gm = self._channel(vg + h, vd).current - self._channel(vg - h, vd).current
        gds = self._channel(vg, vd + h).current - self._channel(vg, vd - h).current
        return gm / (2 * h), gds / (2 * h)

    def _trends(self, vgs: float, vds: float) -> dict[str, float]:
        """How each element follows the bias, up to a factor that the reference bias fixes."""
        vg, vd = self._inner(vgs, vds)
        gm, gds = self._slopes(vg, vd)
        _, gd0, saturation, inversion = self._channel(vg, vd)
        cgs = 0.42 + 0.58 * inversion * (0.75 + 0.25 * saturation)  # overlap, and ½ to ⅔ of Cox
        ri = 1 / (gd0 + self._gd0)  # falls with the channel's charge; bounded below threshold
        return {
            "gm": gm,
            "rds": 1 / (max(gds, 0.0) + 1e-12),
            "cgs": cgs,
            "cgd": (1 + 0.6 * inversion * (1 - saturation)) / (1 + 0.05 * abs(vd)),
            "cdb": (1 + max(vds, -0.4) / 0.8) ** -0.4,  # a graded junction
            "ri": ri,
            "tau": math.sqrt(ri * cgs) * (1 + 0.1 * abs(vd)),
            "sid": gd0 * self._gamma ** (saturation / self._saturation),  # 4kT·gds at VDS = 0
            "sig_at_10ghz": cgs**2 * ri * (0.1 + inversion),  # about 4kT·ω²·cgs²·ri
            "c_imag": saturation * (1.3 - 0.3 * inversion),  # zero in a uniform channel
        }
