"""The MOSFET's full circuit, and what is usual in real devices. See docs/methods/circuits.md."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from labctl.circuits.netlist import LEAD, Parameter, Values
from labctl.circuits.sweep.model import Assumption, Numbers, SweepModel, log_ratio, low_gain_error
from labctl.devices.band import along
from labctl.devices.mosfet.band import REFERENCE_FREQUENCY, flicker_matrix, law_matrix
from labctl.devices.mosfet.circuit import FULL_NETLIST
from labctl.twoport.correlation import BOLTZMANN
from labctl.twoport.matrix import Complex, Real, pack

_ANY = Parameter(1.0, -30, 30)  # a ratio, or the logarithm of one
_OHMS, _FARADS = Parameter(3.0, 0, 1e5), Parameter(1e-15, 0, 1e-8)
_JUNCTION_POTENTIAL, _GRADING = 0.8, 0.35
_OF_BASIC = ("rg", "rs", "rd", "rdb", "csb", "cdb")


class FullMosfet(SweepModel):
    """Its scales come from the basic circuits of the sweep's points."""

    netlist = FULL_NETLIST
    essential = ("rg", "rs", "rd", "cgs", "cgd")
    main_sources = MappingProxyType(
        {
            "sid": Parameter(1e-23, -1, 1),
            "sig_at_10ghz": Parameter(1e-24, -1, 1),
            "cross_imag": Parameter(1e-23, -1, 1),
        }
    )
    assumptions = (
        Assumption(
            "gmb/gm is 0.19, within a factor of 1.5. It sets how much of the noise is the body's.",
            "Sweep the body with a third SMU, before or with the noise.",
            "gmb_over_gm",
            ("gmb", "gmbs", "gmb_over_gm_dc"),
        ),
        Assumption(
            "The body resistor next to the channel is 0.4 of rdb, within a factor of 3. Its noise "
            "is white, as the channel's is.",
            "Take it from the layout or from the foundry's card.",
            "rbody",
        ),
        Assumption(
            "rs and rd are alike within 30 %, and are near 0.05/gm.",
            "Put a gate sweep at VDS = 0 first, or take rs from devices of several lengths.",
            "rs",
            ("cold_points",),
        ),
        Assumption(
            "The source's overlap capacitance equals the least cgd, within a factor of 1.5.",
            "Take it from the layout, or from cgs at VDS = 0 below threshold.",
            "cgso",
        ),
        Assumption(
            "Flicker noise falls as 1/f and follows gm², within a factor of 2.",
            "Measure the noise at lower frequencies.",
        ),
    )

    def __init__(self, points: Sequence[Numbers]) -> None:
        self.gm = max(abs(e["gm"]) + 1 / e["rds"] for e in points)
        on = [e for e in points if self._saturation(e) > 0.5] or points
        self.gm = max(max(abs(e["gm"]) for e in on), 0.1 * self.gm)
        self.cgs = float(np.median([e["cgs"] + e.get("cgb", 0) for e in on])) + 1e-16
        self.cgd = min(e["cgd"] for e in on) + 1e-17
        self._basic = {name: float(np.median([e[name] for e in on])) for name in _OF_BASIC}
        signed = Parameter(self.cgs, -1e-8, 1e-8)
        self.shared = (
            dict.fromkeys(("lg", "ld", "ls"), LEAD)
            | dict.fromkeys(("rg", "rs", "rd", "rdb", "rbody", "rjd", "rjs"), _OHMS)
            | dict.fromkeys(("cgso_mean", "cgb_mean", "cdb_mean", "csb"), _FARADS)
            | {"cds_mean": signed, "nqs": Parameter(0.1, 0, 1e3), "lag": Parameter(0.1, 0, 1e3)}
            | {
                "gmb_over_gm": Parameter(0.1, 0, 10),
                "kappa": _ANY,
                "corner": Parameter(3e8, 0, 1e12),
            }
        )
        self.own = (
            {"gm": Parameter(1e-2 * self.gm, -1e3, 1e3), "gds": Parameter(1e-4, 1e-12, 1e3)}
            | {"cgsi": _FARADS, "cgd": _FARADS, "cm": signed, "cds": signed}
            | dict.fromkeys(
                (
                    "d_cgso",
                    "d_ri",
                    "d_lag",
                    "d_cgb",
                    "d_cdb",
                    "d_eta",
                    "d_cmx",
                    "d_cbs",
                    "d_flicker",
                ),
                _ANY,
            )
            | {"nqs_drain": Parameter(1.0, 0, 1e3)}
            | dict.fromkeys(("gamma", "delta", "c_imag", "c_real"), Parameter(1.0, -1e4, 1e4))
            | ({"rgd": FULL_NETLIST.parameters["rgd"]} if "rgd" in points[0] else {})
        )

    def _saturation(self, e: Numbers) -> float:
        """Near 1 in saturation, and near 0 in the linear region or when off."""
        return float(1 / (1 + ((1 / e["rds"] + 0.005 * self.gm) / (abs(e["gm"]) + 1e-12)) ** 2))

    def facts(self, elements: Numbers, conditions: Numbers) -> dict[str, float]:
        vds = abs(conditions.get("vds", np.nan))
        return {
            "temperature": conditions["temperature"],
            "saturation": self._saturation(elements),
            "junction": np.nan_to_num((1 + vds / _JUNCTION_POTENTIAL) ** -_GRADING, nan=0.75),
            "gds": 1 / elements["rds"],
            "cgs": elements["cgs"] + elements.get("cgb", 0.0),
        } | {name: elements[name] for name in ("gm", "cgd")}

    def starts(self) -> Sequence[Numbers]:
        """The basic circuit with nothing added, and a usual transistor."""
        basic, series = self._basic, 0.05 / self.gm
        usual = {"rg": basic["rg"], "rs": series, "rd": series, "rdb": 15.0}
        usual |= {"cgso_mean": min(self.cgd, 0.5 * self.cgs), "cgb_mean": 0.04 * self.cgs}
        usual |= {"cdb_mean": 0.35 * self.cgs, "csb": 0.4 * self.cgs}
        usual |= {"nqs": 0.1, "gmb_over_gm": 0.19, "kappa": 0.5, "corner": 3e7}
        usual |= dict.fromkeys(("rbody", "rjd", "rjs"), 4.5)
        bare = {name: value for name, value in basic.items() if name != "cdb"}
        return [bare | {"cdb_mean": basic["cdb"] / 0.75, "nqs": 0.2, "lag": 0.3}, usual]

    def own_start(self, p: Values, facts: Values) -> Values:
        channel = np.maximum(facts["cgs"] - p["cgso_mean"] - p["cgb_mean"], 0.1 * facts["cgs"])
        found = {name: facts[name] for name in ("gm", "gds", "cgd")}
        found |= {"cgsi": channel, "cm": 0.25 * channel * facts["saturation"], "cds": p["cds_mean"]}
        return found | {"gamma": 1.0, "delta": 0.2, "c_imag": 0.3}

    def _conductance(self, p: Values) -> Any:
        """That which charges the channel: gm in saturation, and gds at VDS = 0."""
        return np.hypot(p["gm"], 1e-3 * self.gm) + p["gds"]

    def elements(self, p: Values, facts: Values) -> dict[str, Any]:
        g, channel = self._conductance(p), p["cgsi"]
        eta, overlap = p["gmb_over_gm"] * np.exp(p["d_eta"]), p["cgso_mean"] * np.exp(p["d_cgso"])
        ri, tau = p["nqs"] * np.exp(p["d_ri"]) / g, p["lag"] * np.exp(p["d_lag"]) * channel / g
        return {name: p[name] for name in FULL_NETLIST.units if name in p} | {
            "cgs": channel + overlap,
            "gmb_over_gm": eta,
            "cgso": overlap,
            "ri": ri,
            "rid": p["nqs_drain"] * (1 - facts["saturation"]) ** 2 / g,
            "tau": tau,
            "rds": 1 / p["gds"],
            "gmb": eta * p["gm"],
            "cmb": eta * (p["cm"] + p["gm"] * tau),
            "cbs": 0.8 * eta * channel * np.exp(p["d_cbs"]),
            "cmx": (p["kappa"] * facts["saturation"] + p["d_cmx"]) * 0.16 * channel,
            "cgb": p["cgb_mean"] * np.exp(p["d_cgb"]),
            "cdb": p["cdb_mean"] * facts["junction"] * np.exp(p["d_cdb"]),
        }

    def sources(self, p: Values, facts: Values) -> dict[str, Any]:
        g, four_kt = self._conductance(p), 4 * BOLTZMANN * facts["temperature"]
        susceptance = 2 * np.pi * REFERENCE_FREQUENCY * (p["cgsi"] + 0.02 * self.cgs)
        cross = 0.5 * four_kt * susceptance
        flicker = p["corner"] * np.exp(p["d_flicker"]) * four_kt * p["gm"] ** 2 / self.gm
        return {
            "sid": p["gamma"] * four_kt * g,
            "sig_at_10ghz": p["delta"] * four_kt * susceptance**2 / g,
            "cross_imag": p["c_imag"] * cross,
            "cross_real": p["c_real"] * cross * susceptance / g,
            "flicker": flicker,
        }

    def noise(self, sources: Values, frequency: Real) -> Complex:
        law = law_matrix(frequency, sources["sid"], sources["sig_at_10ghz"], sources["cross_imag"])
        real = along(sources.get("cross_real", 0.0)) * (frequency / REFERENCE_FREQUENCY) ** 2
        return law + pack(0, real, real, 0) + flicker_matrix(sources, frequency)

    def sweep_priors(self, p: Values) -> dict[str, Any]:
        series, well = (p["rs"] + p["rd"]) / 2, p["rdb"] + 1
        return {
            "lg": p["lg"] / 15e-12,
            "ld": p["ld"] / 15e-12,
            "ls": p["ls"] / 5e-12,
            "symmetry": (p["rs"] - p["rd"]) / (0.3 * series + 0.005 / self.gm),
            "rs": (series * self.gm - 0.05) / 0.1,
            "cgso": log_ratio(p["cgso_mean"], self.cgd) / 0.4,
            "nqs": (p["nqs"] - 0.1) / 0.15,
            "lag": p["lag"] / 0.1,
            "cds": p["cds_mean"] / (0.15 * self.cgs),
            "cgb": log_ratio(p["cgb_mean"], 0.04 * self.cgs) / 0.7,
            "gmb_over_gm": log_ratio(p["gmb_over_gm"], 0.19) / 0.4,
            "cmx": (p["kappa"] - 0.5) / 0.5,
            "csb": log_ratio(p["csb"] + 1e-17, 1.2 * p["cdb_mean"] + 1e-17) / 0.4,
            "cdb": log_ratio(p["cdb_mean"], 0.35 * self.cgs) / 1.0,
            "rbody": log_ratio(p["rbody"] + 0.3, 0.4 * well) / 1.2,
            "rjd": log_ratio(p["rjd"] + 0.3, 0.3 * well) / 1.5,
            "rjs": log_ratio(p["rjs"] + 3, p["rjd"] + 3) / 0.7,
            "rdb": np.arcsinh(p["rdb"] * self.gm) / 3,
            "corner": np.arcsinh(p["corner"] / 2e8) / 1.5,
        }

    def point_priors(self, p: Values, facts: Values) -> dict[str, Any]:
        loose = 1 + 10 * (1 - facts["saturation"]) ** 2  # they are laws of the saturated channel
        share = p["gm"] / self._conductance(p)
        lag = p["cm"] + p["cgsi"] * share * (
            p["nqs"] * np.exp(p["d_ri"]) + p["lag"] * np.exp(p["d_lag"])
        )
        return {
            "d_cgso": p["d_cgso"] / (0.05 * loose),
            "d_ri": p["d_ri"] / (0.3 * np.sqrt(loose)),
            "nqs_drain": (p["nqs_drain"] - 0.08) / 0.1,
            "d_lag": p["d_lag"] / 0.3,
            "d_cds": (p["cds"] - p["cds_mean"]) / (0.03 * self.cgs * loose),
            "d_cgb": p["d_cgb"] / (0.4 * np.sqrt(loose)),
            "d_cdb": p["d_cdb"] / (0.03 * loose),
            "d_eta": p["d_eta"] / 0.1,
            "d_cmx": p["d_cmx"] / (0.2 * np.sqrt(loose)),
            "d_cbs": p["d_cbs"] / (0.3 * np.sqrt(loose)),
            "d_flicker": p["d_flicker"] / 0.7,
            "cm": (lag - 0.37 * share * p["cgsi"]) / (0.2 * self.cgs),
            "gamma": (p["gamma"] - 1) / 30,
            "delta": (p["delta"] - 0.2) / 0.3,
            "c_imag": (p["c_imag"] - 0.3) / 0.3,
            "c_real": p["c_real"] / 0.3,
        }

    def unmodelled(self, results: Numbers, frequency: float) -> dict[str, float]:
        gm = results["gm"]
        open_channel = 0.13 / (1 + (gm * results["rds"] / 0.4) ** 2)  # whose noise has other laws
        low_gain = low_gain_error(gm, results["cgs"] + results["cgd"], frequency)
        return {"sid": float(np.hypot(open_channel, low_gain))}
