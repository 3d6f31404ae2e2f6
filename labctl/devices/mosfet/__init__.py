"""The MOSFET: its circuit, noise sources and figures. See docs/methods/mosfet.md."""

import math
from collections.abc import Callable, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from labctl.circuits.netlist import Values
from labctl.circuits.nodal import circuit_s
from labctl.circuits.noise import NoisePaths
from labctl.circuits.problem import CircuitFit
from labctl.circuits.residual import is_noise
from labctl.circuits.spice import Subcircuit
from labctl.devices.band import along
from labctl.devices.kind import DeviceKind, Numbers
from labctl.devices.mosfet import body, cold, conditions, derived, direct, trends
from labctl.devices.mosfet.band import REFERENCE_FREQUENCY, flicker_matrix
from labctl.devices.mosfet.circuit import BODY, NETLIST
from labctl.devices.mosfet.columns import COLUMNS, MODELS
from labctl.devices.mosfet.full import FullMosfet
from labctl.devices.terminals import Terminal, Terminals
from labctl.errors import AnalysisError
from labctl.twoport.convert import s_to_y
from labctl.twoport.correlation import BOLTZMANN
from labctl.twoport.matrix import Complex, Real, pack
from labctl.twoport.network import TwoPort

_FEWEST_TO_AVERAGE = 16  # frequencies
_SATURATED_GAIN, _ON = 3.0, 0.05  # gm·rds, and a share of the largest gm


class Mosfet(DeviceKind):
    """A MOSFET whose body, or back gate, is tied to its source or has an SMU of its own."""

    name, title, simulated_as = "mosfet", "MOSFET", "mosfet"
    terminals = Terminals(Terminal("gate", "vgs", "ig"), Terminal("drain", "vds", "id"))
    auxiliary = (Terminal("body", "vbs", "ib"),)
    across = "vdg"

    netlist, full = NETLIST, FullMosfet
    shared = ("rg", "rs", "rd", "rdb", "csb")
    follows = MappingProxyType({"cdb": "vds"})
    port_resistances = ("rg", "rd")
    direct_extraction = staticmethod(direct.starts)
    given_elements = staticmethod(conditions.given_elements)
    conditions = conditions.CONDITIONS

    cold_conditions = ("gd0", "vth")
    analyse_cold = staticmethod(cold.analyse)
    analyse_third = staticmethod(body.analyse)

    sources = ("sig", "sid")
    band_sources = ("sid", "sig_at_10ghz", "c_imag")
    tests_of_laws = ("sid_exponent", "sig_exponent", "cross_exponent")
    noisy_parts = MappingProxyType({"gate_resistance": ("rg",), "body": BODY})
    intrinsic_part = "channel"

    columns, models, law_columns = COLUMNS, MODELS, trends.LAW_COLUMNS
    figures = staticmethod(derived.figures)
    laws = staticmethod(trends.laws)
    scaling = staticmethod(trends.scaling)

    def typical(self, devices: Sequence[TwoPort], fits: Sequence[CircuitFit]) -> list[int]:
        """Those in saturation, if there are any, since the priors are laws of that channel.

        The measured Y says which. Where the channel is open, a basic circuit may have any gm.
        """
        good = super().typical(devices, fits)
        gm, gds = np.abs([_conductances(device) for device in devices]).T
        saturated = [k for k in good if gm[k] > _SATURATED_GAIN * gds[k]]
        return [k for k in saturated if gm[k] > _ON * gm[saturated].max()] or good

    def full_known(self, conditions: Numbers) -> dict[str, float]:
        names = {"gmb_over_gm": "gmb_over_gm", "gmbs": "gmb"}
        names = names if conditions.keys() & names.keys() else {body.MEASURED: "gmb_over_gm"}
        return {own: conditions[name] for name, own in names.items() if name in conditions}

    def usual_noise(
        self, elements: Values, frequency: Real, kelvin: Any, conditions: Numbers, draws: Real
    ) -> Callable[[Real], Complex]:
        """The gate's noise is about that of the channel's charging resistance (van der Ziel)."""
        conductance = np.abs(elements["gm"]) + 1 / elements["rds"]
        ohms = np.maximum(elements["ri"], 0.2 / conductance)
        susceptance = 2 * np.pi * frequency * along(elements["cgs"] - elements.get("cgso", 0.0))
        sig = 4 * BOLTZMANN * along(kelvin * ohms) * susceptance**2 * np.exp(0.7 * draws[:, :1])
        c, flicker = np.tanh(0.3 + 0.3 * draws[:, 1:]), flicker_matrix(elements, frequency)

        def sources(sid: Real) -> Complex:
            cross = 1j * c * np.sqrt(sig * np.abs(sid))
            return pack(sig, cross, -cross, sid) + flicker

        return sources

    def is_impossible(self, values: Numbers) -> bool:
        return super().is_impossible(values) or abs(values.get("c_imag", 0.0)) > 1

    def noise_sources(self, device: TwoPort, elements: Values, temperature: Any) -> Complex:
        """Those of the channel, without the flicker noise."""
        flicker = flicker_matrix(elements, device.noise_frequency)
        return super().noise_sources(device, elements, temperature) - flicker

    def other_sources(self, elements: Values, frequency: Real) -> dict[str, Complex]:
        return {"flicker": flicker_matrix(elements, frequency)} if "flicker" in elements else {}

    def device_y(self, device: TwoPort, elements: Values, paths: NoisePaths) -> Complex:
        """The circuit's Y if it fits to within the trace noise, and otherwise the measured one.

        Such a circuit is the measurement with that noise averaged out. Any other would bring its
        own error. The first copy, which is the unperturbed one, decides for all.
        """
        s = device.s_at(device.noise_frequency)
        first = {name: np.ravel(value)[0] for name, value in elements.items()}
        measured = device.s.reshape(-1, *device.s.shape[-3:])[0]
        error = circuit_s(self.netlist_of(first), first, device.frequency) - measured
        error = error[np.isfinite(error).all(axis=(-2, -1))]
        if len(error) >= _FEWEST_TO_AVERAGE and is_noise(np.moveaxis(error, 0, -1)):
            return np.where(np.isfinite(s), paths.y, np.nan)
        return s_to_y(s)

    def write_noise(self, subcircuit: Subcircuit, sources: Numbers) -> None:
        """id = √sid·n1 and ig = j·(f / 10 GHz)·√sig·(c·n1 + √(1 − c²)·n2), so ⟨ig·id*⟩ ∝ j·c."""
        c, size = sources["c_imag"], math.sqrt(sources["sig_at_10ghz"])
        if abs(c) > 1:
            raise AnalysisError(f"c_imag is {c:.4g}, and no two sources correlate by more than 1")
        if not 0 <= (corner := sources.get("flicker_corner", 0.0)) < math.inf:
            raise AnalysisError(f"flicker_corner is {corner:.3g} Hz, which no noise can have")
        gate, drain = self.netlist.sources
        channel, own = subcircuit.generator("id"), subcircuit.generator("ig")
        subcircuit.inject("id", drain, channel, math.sqrt(sources["sid"]))
        subcircuit.flicker("flicker", drain, corner * sources["sid"])
        for name, ammeter, share in (("induced", channel, c), ("own", own, math.sqrt(1 - c**2))):
            rising = subcircuit.derivative(name, ammeter, REFERENCE_FREQUENCY)
            subcircuit.inject(name, gate, rising, size * share)


def _conductances(device: TwoPort) -> Real:
    """Re Y21 and Re Y22 at the lowest frequencies."""
    y = s_to_y(device.s)
    y = y[np.isfinite(y).all(axis=(-2, -1))]
    return np.median(y[: max(3, len(y) // 20), 1].real, axis=0)
