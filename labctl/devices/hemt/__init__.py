"""The HEMT, or any FET with a Schottky gate. See docs/methods/hemt.md."""

from collections.abc import Callable, Collection
from types import MappingProxyType
from typing import Any

import numpy as np

from labctl.circuits.netlist import Values
from labctl.circuits.problem import CircuitFit
from labctl.circuits.residual import is_noise
from labctl.circuits.spice import Subcircuit
from labctl.columns import POINTS, Column, Group, Shown, plain
from labctl.devices.band import along
from labctl.devices.hemt import circuit, noise
from labctl.devices.kind import NOTHING, DeviceKind, Numbers
from labctl.devices.terminals import Terminal, Terminals
from labctl.errors import AnalysisError
from labctl.twoport.correlation import BOLTZMANN
from labctl.twoport.matrix import Complex, Real, pack
from labctl.twoport.network import TwoPort

_OFTEN_SEEN = ("cpg", "cpd", "rgd")
_CLOSE, _CLEARLY_BETTER = 0.005, 0.7  # a fit error, and a share of one
_POSITIVE = ("gate_temperature", "drain_temperature", "sig_shot")
_SHOWN = Shown.PLOT | Shown.MAP | Shown.BUDGET | Shown.NOTEBOOK


class Hemt(DeviceKind):
    """It shares the columns of its elements and its sources with the MOSFET."""

    name, title, simulated_as = "hemt", "HEMT", "hemt"
    terminals = Terminals(Terminal("gate", "vgs", "ig"), Terminal("drain", "vds", "id"))
    auxiliary = (Terminal("substrate", "vsub", "isub"),)
    across, on_at_zero = "vdg", True

    netlist = circuit.NETLIST
    shared = ("rg", "rs", "rd", "lg", "ld", "ls", "cpg", "cpd")
    port_resistances = ("rg", "rd")
    direct_extraction = staticmethod(circuit.starts)
    conditions = MappingProxyType(
        {"ig": "A", "id": "A", "vds": "V", "length": "m", "finger_width": "m", "fingers": "1"}
    )

    sources = ("sig", "sid")
    band_sources = ("drain_temperature", "sig_shot")
    noisy_parts = MappingProxyType({"gate_resistance": ("rg",)})
    intrinsic_part = "channel"

    columns = (
        Column("drain_temperature", "K", "T_d", POINTS, Group.SOURCE, "Drain temperature", _SHOWN),
        Column(
            "gate_temperature", "K", "T_g", POINTS, Group.SOURCE, "Gate temperature", Shown.PLOT
        ),
        *plain("K", "drain_temperature_ambient"),
        *plain("A^2/Hz", "sig_shot"),
    )
    models = noise.MODELS
    figures = staticmethod(noise.figures)

    def fit(
        self,
        device: TwoPort,
        known: Numbers = NOTHING,
        start: Numbers | None = None,
        *,
        free: Collection[str] = (),
        conditions: Numbers = NOTHING,
    ) -> CircuitFit:
        """The pads and rgd are kept where the data clearly shows them."""
        hinted = [name for name in _OFTEN_SEEN if start and start.get(name)]
        first = super().fit(device, known, start, free=[*free, *hinted], conditions=conditions)
        error = first.s - device.s
        error = np.moveaxis(error[np.isfinite(error).all(axis=(-2, -1))], 0, -1)
        allowed = max(_CLOSE, conditions.get("bench_error", 0.0))
        if (
            first.elements.keys() >= set(_OFTEN_SEEN)
            or first.fit_error < allowed
            or is_noise(error)
        ):
            return first
        more = super().fit(device, known, start, free=[*free, *_OFTEN_SEEN], conditions=conditions)
        return more if more.fit_error < _CLEARLY_BETTER * first.fit_error else first

    def is_impossible(self, values: Numbers) -> bool:
        return any(values.get(name, 0.0) < 0 for name in _POSITIVE)

    def usual_noise(
        self, elements: Values, frequency: Real, kelvin: Any, conditions: Numbers, draws: Real
    ) -> Callable[[Real], Complex]:
        """The gate temperature is about the device's own."""
        warm = along(kelvin) * np.exp(0.5 * draws[:, :1])
        gate = noise.per_kelvin(elements, frequency)[0] * warm[..., None, None]
        sig = gate[..., 0, 0] + noise.shot_noise(conditions)
        return lambda sid: pack(sig, gate[..., 0, 1], gate[..., 1, 0], sid)

    def write_noise(self, subcircuit: Subcircuit, sources: Numbers) -> None:
        if negative := [name for name in _POSITIVE if sources.get(name, 0.0) < 0]:
            raise AnalysisError(f"{negative[0]} is negative, which no noise can be")
        gate, drain = self.netlist.sources
        subcircuit.white("leakage", gate, sources["sig_shot"])
        for name, branch, ohms in (("gate", ("channel", "si"), "ri"), ("drain", drain, "rds")):
            if sources[ohms]:
                kelvin = sources[f"{name}_temperature"]
                subcircuit.white(name, branch, 4 * BOLTZMANN * kelvin / sources[ohms])
