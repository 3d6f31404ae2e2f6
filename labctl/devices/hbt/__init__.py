"""The HBT: its hybrid-π circuit and intrinsic noise sources. See docs/methods/hbt.md."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from labctl.circuits.fitting import POOR_FIT, usable
from labctl.circuits.netlist import Values
from labctl.circuits.problem import CircuitFit
from labctl.circuits.residual import fit_error
from labctl.circuits.spice import Subcircuit
from labctl.devices.band import along
from labctl.devices.hbt import noise_models, structure
from labctl.devices.hbt.circuit import NETLIST
from labctl.devices.hbt.columns import COLUMNS, MODELS
from labctl.devices.hbt.full import FullHbt
from labctl.devices.hbt.problem import Rivals, circuit_for, ideal_gm
from labctl.devices.hbt.sweep import before_roll_off, fit_sweep
from labctl.devices.kind import NOTHING, DeviceKind, Numbers, Unleaded
from labctl.devices.terminals import Terminal, Terminals
from labctl.errors import AnalysisError, InputError
from labctl.twoport.correlation import CHARGE
from labctl.twoport.matrix import Complex, Real, pack
from labctl.twoport.network import TwoPort

_STARTS = 4

_FORWARD = 0.3  # V: a smaller VBE does not show the polarity


class Hbt(DeviceKind):
    """A bipolar transistor in common emitter. A fit keeps the optional elements that show."""

    name, title, simulated_as = "hbt", "HBT", "hbt"
    terminals = Terminals(Terminal("base", "vbe", "ib"), Terminal("collector", "vce", "ic"))
    auxiliary = (Terminal("substrate", "vsub", "isub"),)
    across, off_at_zero, is_bipolar = "vcb", True, True

    netlist, full = NETLIST, FullHbt
    shared = ("re", "rc", "rbx", "cbc_outer", "ccs", "rsub", "lb", "lc", "le")
    port_resistances = ("rb", "rc")
    conditions = MappingProxyType({"ic": "A", "ib": "A", "vbe": "V", "vce": "V", "rth": "K/W"})

    sources = ("sib", "sic")
    band_sources = ("sib", "sic", "tau_n")
    noisy_parts = MappingProxyType({"base_resistance": ("rbi", "rbx")})

    columns, models = COLUMNS, MODELS
    typical = staticmethod(before_roll_off)
    figures = staticmethod(noise_models.figures)

    @np.errstate(all="ignore")
    def fit(
        self,
        device: TwoPort,
        known: Numbers = NOTHING,
        start: Numbers | None = None,
        *,
        free: Collection[str] = (),
        conditions: Numbers = NOTHING,
    ) -> CircuitFit:
        """Optional elements in `free` are fitted without a test, and absent ones are zero.

        `go` is free too when all the others are known, as from `shared_elements`, which has then
        settled the structure for the whole sweep.
        """
        self.check_elements(known, free)
        forced = set(free)
        if set(NETLIST.optional) - known.keys() == {"go"}:
            forced.add("go")
        for part, whole in (("rbx", "cbc_outer"), ("rsub", "ccs")):
            if part in forced:
                forced.add(whole)

        omega, s = usable(device)
        circuit, fixed = circuit_for(known)
        problem = Rivals(circuit, fixed, omega[None], s[None], np.ones((1, *s.shape)))
        starts = circuit.starts(omega, s, fixed, _STARTS)
        hint = None
        if start:
            inner = start.get("rb", np.nan) - fixed.get("rbx", start.get("rbx", 0.0))
            hint = circuit.vector({**start, "rbi": inner})
            hint = np.where(np.isfinite(hint), hint, starts[0])
        found = structure.choose(problem, starts, hint, forced, ideal_gm(conditions))

        values = problem.values(found.x[None])
        parameters = dict(zip(circuit.parameters, values[0].tolist(), strict=True))
        misfit = fit_error(problem.error(found.x), s)
        raised = {
            "poor_fit": not misfit <= POOR_FIT,
            "elements_undetermined": structure.undetermined(problem, found),
        }
        return CircuitFit(
            NETLIST.to_elements(parameters) | {name: float(known[name]) for name in known},
            np.moveaxis(circuit.s(values, 2 * np.pi * device.frequency[None])[0], -1, 0),
            misfit,
            tuple(flag for flag, up in raised.items() if up),
        )

    def shared_elements(
        self,
        devices: Sequence[TwoPort],
        fits: Sequence[CircuitFit],
        known: Numbers = NOTHING,
        also: Sequence[str] = (),
    ) -> dict[str, float]:
        """Optional elements that the sweep does not support are zero, `go` among them."""
        self.check_elements(known, also)
        return fit_sweep(devices, fits, known, (*self.shared, *also))

    def check_elements(self, known: Numbers, names: Iterable[str] = ()) -> None:
        super().check_elements(known, names)
        if known.get("cbc_outer", 0) > 1:
            raise InputError("is a share of cbc, and cannot exceed 1", key="cbc_outer")
        if known.get("rbx", 0) > known.get("rb", np.inf):
            raise InputError("is a part of rb, and cannot exceed it", key="rbx")

    def as_n_type(self, conditions: Numbers) -> dict[str, float]:
        """A PNP is analysed as its mirror image."""
        vbe = conditions.get("vbe", 0.0)
        is_pnp = (
            vbe if abs(vbe) > _FORWARD else conditions.get("vce") or conditions.get("ic", 0)
        ) < 0
        bias = {name for terminal in self.terminals for name in terminal[1:]}
        return {n: -x if is_pnp and n in bias else x for n, x in conditions.items()}

    def heating(self, conditions: Numbers) -> float:
        rth, ic, vce, ib, vbe = (conditions.get(n, 0.0) for n in ("rth", "ic", "vce", "ib", "vbe"))
        return rth * abs(ic * vce + ib * vbe)

    def full_known(self, conditions: Numbers) -> dict[str, float]:
        return {"rth": conditions["rth"]} if "rth" in conditions else {}

    def usual_noise(
        self, elements: Values, frequency: Real, kelvin: Any, conditions: Numbers, draws: Real
    ) -> Callable[[Real], Complex]:
        """Shot noise at the base, and transport noise with a delay near that of gm."""
        ib = abs(conditions["ib"]) if "ib" in conditions else along(elements["gbe"]) * 0.026
        base = 2 * CHARGE * ib * np.exp(0.2 * draws[:, :1])
        delay = along(elements["tau"]) * np.exp(0.7 * draws[:, 1:])
        late = np.exp(2j * np.pi * frequency * delay) - 1
        return lambda sic: pack(base + sic * np.abs(late) ** 2, sic * late, sic * late.conj(), sic)

    def unleaded(self, inside: TwoPort, known: Numbers) -> Unleaded:
        """A first fit, with the lines as the transistor's own leads, settles the circuit's form."""
        own = {name: known[name] for name in NETLIST.units if name in known}
        inner = {n: v for n, v in own.items() if n not in ("rb", "rbx", "rc", "lb", "lc")}
        first = self.fit(inside, inner, free=("lb", "lc")).elements
        absent = {n: 0.0 for n in NETLIST.optional if first[n] == 0 or n in ("lb", "lc")}
        rb, rc = (first[name] - own.get(name, first[name]) for name in self.port_resistances)
        start = NETLIST.to_parameters(first), (rb, rc), (first["lb"], first["lc"])
        return Unleaded(*circuit_for(absent | own), start)

    def write_noise(self, subcircuit: Subcircuit, sources: Numbers) -> None:
        """One current crosses the emitter junction and, tau_n later, the collector junction.

        The base's rise `sib_rise` is such a current too, but comes back to the base.
        """
        if not 0 <= sources.get("sib_rise", 0.0) < math.inf:
            raise AnalysisError(f"sib_rise is {sources['sib_rise']:.3g}, which no noise can be")
        subcircuit.white("ib", ("bi", "ei"), sources["sib"])
        shot, delay = subcircuit.generator("ic"), sources["tau_n"]
        if delay and (rise := sources.get("sib_rise", 0.0) * sources["sic"]):
            stored = subcircuit.generator("stored")
            returned = subcircuit.delayed("returned", stored, abs(delay))
            subcircuit.inject("stored", ("bi", "ei"), stored, math.sqrt(rise))
            subcircuit.inject("returned", ("ei", "bi"), returned, math.sqrt(rise))
        # Only the lag between the two counts, so a negative one delays the emitter's.
        for name, branch, lag in (
            ("emitted", ("bi", "ei"), -delay),
            ("collected", ("ci", "bi"), delay),
        ):
            late = subcircuit.delayed(name, shot, max(lag, 0.0))
            subcircuit.inject(name, branch, late, math.sqrt(sources["sic"]))
