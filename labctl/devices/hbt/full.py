"""The HBT's full circuit, and what is usual in real devices. See docs/methods/circuits.md."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from labctl.circuits.netlist import LEAD, Parameter, Values
from labctl.circuits.sweep.model import Assumption, Numbers, SweepModel, log_ratio, low_gain_error
from labctl.devices.hbt.circuit import FULL_NETLIST, SIGNED_CONDUCTANCE
from labctl.devices.hbt.noise_models import transport_sources
from labctl.twoport.correlation import BOLTZMANN, CHARGE
from labctl.twoport.matrix import Complex, Real

_ANY = Parameter(1.0, -30, 30)  # a ratio, or the logarithm of one
_OHMS, _FARADS = Parameter(1.0, 0, 1e5), Parameter(1e-15, 0, 1e-7)
_DELAY = Parameter(1e-12, 0, 1e-8)
_SIGNED_DELAY = Parameter(1e-12, -1e-9, 1e-9)
_JUNCTION_POTENTIAL, _GRADING = 0.8, 0.25
_VOLTS_A_KELVIN = 1e-3  # of VBE, to which a rise in temperature is equal
_HEAT_LAG = 3e-9  # s, of the part of the heating that is fast enough for a VNA to see


class FullHbt(SweepModel):
    """Its scales come from the basic circuits of the sweep's points."""

    netlist = FULL_NETLIST
    essential = ("rb", "re", "rc", "cbe", "cbc")
    main_sources = MappingProxyType(
        {"sic": Parameter(1e-23, -1, 1), "sib": Parameter(1e-24, -1, 1), "tau_n": _SIGNED_DELAY}
    )
    held_firmly = MappingProxyType({"sic_slope": 2.5})
    assumptions = (
        Assumption(
            "sic/2qIc moves smoothly with the current, by 5 ± 40 % as 1 + gm·re grows by e. "
            "A rise looks like a smaller re.",
            "Measure re at DC, and sweep from lower currents.",
            "re",
        ),
        Assumption(
            "gm falls below Ic/VT by about a quarter of gm·re.",
            "Measure re at DC.",
            "re",
        ),
        Assumption(
            "The thermal resistance is about 200 K/W for each ohm of re, and may be zero or "
            "three times that.",
            "Measure the Gummel plot at several chuck temperatures and collector voltages.",
            "rth",
        ),
        Assumption(
            "rbx and rbi are alike, within a factor of 2.",
            "Take rbx from a tetrode structure or from the layout.",
            "rbx",
        ),
        Assumption(
            "About a third of cbe at the lowest current lies outside rbi, and 70 % of cbc.",
            "Take the overlap capacitances from devices of several sizes, or from the layout.",
            "cbeo",
        ),
    )

    def __init__(self, points: Sequence[Numbers]) -> None:
        self.rb, self.rc, self.cbc = (
            float(np.median([e[name] for e in points])) + least
            for name, least in (("rb", 0.1), ("rc", 0.1), ("cbc", 1e-17))
        )
        self.cbe = min(e["cbe"] for e in points) + 1e-17
        self.vcb = float(
            np.median([np.nan_to_num(e.get("vce", 0) - e.get("vbe", 0)) for e in points])
        )
        facts = [self.facts(e, e) for e in points]
        top = max(facts, key=lambda one: one["ic"])
        self.excess = max(top["drive"] * top["vt"] / top["ic"], 0.05)
        self.shared = (
            dict.fromkeys(("lb", "lc", "le"), LEAD)
            | dict.fromkeys(("rbx", "rbi_mean", "rc_mean", "re"), _OHMS)
            | dict.fromkeys(("cbci_mean", "cbcx", "cbco", "cbcm"), _FARADS)
            | dict.fromkeys(("cbex", "cbeo", "ccs", "csub"), _FARADS)
            | dict.fromkeys(("rbi_slope", "sic_excess", "sic_slope", "ideality", "gm_slope"), _ANY)
            | {"rsub": Parameter(30.0, 0, 1e6), "rth": Parameter(500 * self.excess, 0, 1e6)}
            | dict.fromkeys(("nqs", "crowding", "sib_rise"), Parameter(1.0, 0, 1e3))
            | {"fast_rth": Parameter(50 * self.excess, 0, 1e6), "heat_lag": _ANY}
            | {"tau_mean": _DELAY, "tau_n_mean": _SIGNED_DELAY}
        )
        self.own = (
            {"gm": Parameter(1e-4, 1e-9, 1e3), "gbc": Parameter(1e-5, 0, 1e2), "cbei": _FARADS}
            | dict.fromkeys(("gbe", "go"), SIGNED_CONDUCTANCE)
            | {"tau": _DELAY, "tau_n": _SIGNED_DELAY}
            | dict.fromkeys(("d_rbi", "d_rc", "d_cbci", "d_cbcx", "d_sic", "d_power"), _ANY)
            | {"sib_ratio": Parameter(1.0, -1e6, 1e6)}
        )

    def facts(self, elements: Numbers, conditions: Numbers) -> dict[str, float]:
        """`drive` is Ic·re/VT and the like: how far the point is from an ideal transistor."""
        vt, gm = BOLTZMANN * conditions["temperature"] / CHARGE, max(elements["gm"], 1e-9)
        vbe, vce, ic, ib = (conditions.get(name, np.nan) for name in ("vbe", "vce", "ic", "ib"))
        measured = ic > 0
        ic = ic if measured else gm * vt
        ib, ib_spread = (ib, 3.0) if ib > 0 else (ic / 300, 30.0)
        vcb = np.nan_to_num(vce - vbe, nan=self.vcb)
        return {
            "temperature": conditions["temperature"],
            "vt": vt,
            "ic": ic,
            "ib": ib,
            "ib_spread": ib_spread,
            "measured": float(measured),
            "power": np.nan_to_num(ic * vce + ib * vbe, nan=ic),  # without a bias, at 1 V
            "power_spread": 1e-3 if measured and np.isfinite(vce + vbe) else 0.7,
            "drive": max(ic * (1 / gm + elements["re"]) / vt - 1, 0.0),
            "junction": (
                max(_JUNCTION_POTENTIAL + vcb, 0.1) / max(_JUNCTION_POTENTIAL + self.vcb, 0.1)
            )
            ** -_GRADING,
            "gm": gm,
        } | {name: elements[name] for name in ("re", "gbe", "cbe")}

    def starts(self) -> Sequence[Numbers]:
        usual = {"rbx": 0.6 * self.rb, "rbi_mean": 0.6 * self.rb, "rc_mean": self.rc}
        usual |= {"re": 0.75 * self.excess, "cbex": 0.12 * self.cbe, "cbeo": 0.15 * self.cbe}
        usual |= {"cbci_mean": 0.3 * self.cbc, "cbcx": 0.45 * self.cbc, "cbco": 0.15 * self.cbc}
        usual |= {"cbcm": 0.1 * self.cbc}
        usual |= {"ccs": 0.4 * self.cbc, "csub": 0.2 * self.cbc, "tau_mean": 2e-13, "gm_slope": 0.2}
        usual |= {"rth": 200 * self.excess, "nqs": 1.0}
        return [usual | {"rsub": ohms} for ohms in (500.0, 50.0)]

    def own_start(self, p: Values, facts: Values) -> Values:
        """S shows re + 1/gm, gbe/gm and cbe/gm, so those are kept."""
        total = 1 / facts["gm"] + facts["re"]
        gm = 1 / np.maximum(total - p["re"], 0.1 * total)
        cbe = facts["cbe"] * gm / facts["gm"]
        cbei = np.maximum(cbe - p["cbex"] - p["cbeo"], 0.1 * cbe)
        found = {"gm": gm, "gbe": facts["gbe"] * gm / facts["gm"], "cbei": cbei}
        return found | {"tau": p["tau_mean"], "tau_n": p["tau_n_mean"], "sib_ratio": 1.0}

    def elements(self, p: Values, facts: Values) -> dict[str, Any]:
        rheat = 1 / (p["gm"] * facts["ic"] * _VOLTS_A_KELVIN * p["fast_rth"] + 1e-9)
        parameters = {name: p[name] for name in FULL_NETLIST.parameters if name in p} | {
            "rbi": p["rbi_mean"] * np.exp(p["d_rbi"] + p["rbi_slope"] * np.log1p(_drive(p, facts))),
            "ri": p["nqs"] * p["gm"] * (p["tau"] / (p["cbei"] + 1e-18)) ** 2,
            "rheat": rheat,
            "lheat": rheat * _HEAT_LAG * np.exp(p["heat_lag"]),
            "crbi": p["crowding"] * p["cbei"],
            "rc": p["rc_mean"] * np.exp(p["d_rc"]),
            "cbci": p["cbci_mean"] * facts["junction"] * np.exp(p["d_cbci"]) + 1e-21,
            "cbcx": p["cbcx"] * facts["junction"] * np.exp(p["d_cbcx"]),
        }
        return FULL_NETLIST.to_elements(parameters) | {
            "rth": p["rth"],
            "heating": p["rth"] * facts["power"] * np.exp(p["d_power"]),
        }

    def sources(self, p: Values, facts: Values) -> dict[str, Any]:
        drive = _drive(p, facts)
        excess = p["sic_excess"] + p["sic_slope"] * np.log1p(drive) + p["d_sic"]
        ic = np.where(facts["measured"], facts["ic"], p["gm"] * _volts(p, facts))
        return {
            "sic": 2 * CHARGE * ic * np.exp(excess),
            "sib": 2 * CHARGE * facts["ib"] * p["sib_ratio"],
            "tau_n": p["tau_n"],
            "sib_rise": p["sib_rise"],
        }

    def noise(self, sources: Values, frequency: Real) -> Complex:
        return transport_sources(sources, frequency)

    def sweep_priors(self, p: Values) -> dict[str, Any]:
        return {
            "lb": p["lb"] / 15e-12,
            "lc": p["lc"] / 15e-12,
            "le": p["le"] / 5e-12,
            "rbx": np.log((p["rbx"] + 0.02 * self.rb) / (p["rbi_mean"] + 0.02 * self.rb)) / 0.7,
            "rbi_slope": (p["rbi_slope"] + 0.2) / 0.2,
            "cbci": log_ratio(p["cbci_mean"], 0.28 * self.cbc) / 0.6,
            "cbcx": log_ratio(p["cbcx"], 0.45 * self.cbc) / 0.8,
            "cbco": log_ratio(p["cbco"] + p["cbcm"], 0.25 * self.cbc) / 0.8,
            "cbcm": (p["cbcm"] / self.cbc - 0.08) / 0.1,
            "cbex": (p["cbex"] / self.cbe - 0.12) / 0.15,
            "cbeo": (p["cbeo"] / self.cbe - 0.2) / 0.2,
            "ccs": log_ratio(p["ccs"], 0.5 * self.cbc) / 1.5,
            "rsub": log_ratio(p["rsub"], 300.0) / 2,
            "csub": log_ratio(p["csub"], 0.2 * self.cbc) / 2,
            "rth": (p["rth"] / self.excess - 200) / 300,
            "fast_rth": p["fast_rth"] / (150 * self.excess),
            "heat_lag": p["heat_lag"] / 0.7,
            "sic_excess": p["sic_excess"] / 0.3,
            "sic_slope": (p["sic_slope"] - 0.05) / 0.1,  # heat and avalanche only add noise
            "tau_n": p["tau_n_mean"] / 2e-12,
            "nqs": (p["nqs"] - 1.1) / 0.7,
            "crowding": (p["crowding"] - 0.05) / 0.1,
            "sib_rise": (p["sib_rise"] - 0.5) / 0.7,
            "ideality": (p["ideality"] - 0.02) / 0.04,
            "gm_slope": (p["gm_slope"] - 0.25) / 0.15,
        }

    def point_priors(self, p: Values, facts: Values) -> dict[str, Any]:
        loose = (
            1 + (facts["drive"] / 3) ** 2
        )  # high injection changes all that is otherwise constant
        ideal = facts["ic"] / _volts(p, facts)
        return {
            "d_rbi": p["d_rbi"] / (0.03 * loose),
            "d_rc": p["d_rc"] / (0.05 * loose),
            "d_cbci": p["d_cbci"] / (0.1 * loose),
            "d_cbcx": p["d_cbcx"] / (0.02 * loose),
            "d_tau": (p["tau"] - p["tau_mean"]) / ((0.3 * p["tau_mean"] + 5e-14) * loose),
            "go": p["go"] / (0.003 * p["gm"] + 1e-5),
            "gbc": p["gbc"] / (2e-4 * p["gm"] + 1e-7),
            "d_gm": np.log(np.abs(p["gm"] / ideal)) / (0.04 * loose) * facts["measured"],
            "d_sic": p["d_sic"] / (np.where(facts["measured"], 0.03, 0.06) * loose),
            "sib": (p["sib_ratio"] - 1) / facts["ib_spread"],
            "d_power": p["d_power"] / facts["power_spread"],
            "d_tau_n": (p["tau_n"] - p["tau_n_mean"]) / (0.2 * np.abs(p["tau_n_mean"]) + 5e-14),
        }

    def unmodelled(self, results: Numbers, frequency: float) -> dict[str, float]:
        return {"sic": low_gain_error(results["gm"], results["cbe"] + results["cbc"], frequency)}


def _drive(p: Values, facts: Values) -> Any:
    """Where Ic is not measured, it follows from the circuit."""
    return np.where(facts["measured"], facts["drive"], 1.5 * p["gm"] * p["re"])


def _volts(p: Values, facts: Values) -> Any:
    """The usual Ic/gm."""
    vt = facts["vt"] * (1 + p["rth"] * facts["power"] / facts["temperature"])
    return vt * (1 + p["ideality"] + p["gm_slope"] * _drive(p, facts))
