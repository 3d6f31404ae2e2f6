"""A point's noise from a bench with no tuner, added to the results of its S-parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from labctl.analysis.noise_columns import parameter_columns
from labctl.analysis.pipeline import SweepAnalysis
from labctl.analysis.settings import Settings
from labctl.analysis.uncertainty.assess import budget_table
from labctl.circuits.noise import noise_paths
from labctl.columns import SHOWN_FREQUENCY
from labctl.devices import DeviceKind
from labctl.devices.terminals import OUTPUT
from labctl.flags import with_flags
from labctl.noise import y_factor
from labctl.noise.y_factor import DRAWS, YFactor, YFactorCalibration
from labctl.point_result import PointResult
from labctl.records import Measurement
from labctl.twoport.convert import s_to_y
from labctl.twoport.correlation import BOLTZMANN, T0, cy_to_ca
from labctl.twoport.matrix import Complex, Real, congruence
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import db, noise_factor

_UNDETERMINED = 0.5  # dB
_SIGMAS = 5.0
_WIDEST = 0.7  # of an element's draws, as a logarithm
_BUDGETED = ("nf50_db", "gain_db", "nfmin_db", "rn")


def without_noise(result: PointResult) -> PointResult:
    """The results of S alone, which the second pass refines."""
    device = result.device
    bare = TwoPort(device.frequency, device.s) if device and np.isfinite(device.s).any() else None
    return replace(result, device=bare, raw_ca=None, noise={}, noise_flags=(), tables={})


@np.errstate(all="ignore")
def with_y_factor(
    result: PointResult,
    measurement: Measurement,
    calibration: YFactorCalibration,
    settings: Settings,
    analysis: SweepAnalysis | None,
) -> PointResult:
    readings, network = measurement.readings, measurement.network
    assert readings is not None
    f, kind = readings.frequency, settings.kind
    s = network.s_at(f) if network else None
    sources = y_factor.draw_errors(calibration, readings, s is not None, not settings.is_transistor)
    has_circuit = bool(kind and analysis and result.model_s is not None)
    if kind and has_circuit:
        sources |= _draws_of_model(kind, result.values)
    errors = y_factor.stacked(sources)
    found = y_factor.solve(calibration, readings, s, errors)

    unknown = np.full((len(f), 2, 2), complex(np.nan, np.nan))
    device, raw_ca = result.device or TwoPort(f, unknown), unknown
    device = replace(device, noise_frequency=f, ca=unknown)
    columns = {"nf50_db": db(1 + found.kelvin_50 / T0), "noise_temperature": found.kelvin_50}
    modelled = None
    if kind and analysis and s is not None and has_circuit:
        modelled = _modelled(kind, analysis, result, TwoPort(f, s), found, errors)
    if kind and modelled:
        main, ca, tips = modelled
        columns = parameter_columns(ca, device.s_at(f)) | {kind.sources[OUTPUT]: main}
        columns["noise_temperature"] = T0 * (noise_factor(ca) - 1)
        device, raw_ca = replace(device, ca=ca[0]), tips[0]
    columns["gain_db"] = db(found.gain)
    if "gamma_opt_deg" in columns:  # the short way round from the first copy
        angle = columns["gamma_opt_deg"]
        columns["gamma_opt_deg"] = angle[0] + (angle - angle[0] + 180) % 360 - 180

    noise, values, budget = {}, dict(result.values), []
    at = int(np.argmin(np.abs(f - SHOWN_FREQUENCY)))
    for name, copies in columns.items():
        parts = y_factor.variances(copies)
        noise[name], noise[f"{name}_sigma"] = copies[0], np.sqrt(parts.sum(axis=0))
        if name in _BUDGETED:
            budget.append((name, f[at], dict(zip(sources, parts[:, at].tolist(), strict=True))))
    if kind and modelled:
        name = kind.sources[OUTPUT]
        weight = np.nan_to_num(noise[f"{name}_sigma"] ** -2.0) * np.isfinite(noise[name])
        band = np.where(weight > 0, columns[name], 0) @ weight / weight.sum()
        parts = y_factor.variances(band)
        values[name], values[f"{name}_sigma"] = float(band[0]), math.sqrt(parts.sum())
        budget.append((name, math.nan, dict(zip(sources, parts.tolist(), strict=True))))

    off_vna = (
        np.abs(found.over_vna[0] - 1)
        > _SIGMAS * np.sqrt(y_factor.variances(found.over_vna).sum(0)) + 0.01
    )
    main_name = kind.sources[OUTPUT] if kind and modelled else ""
    is_lost = noise.get(f"{main_name}_sigma", 0 * f) > np.abs(noise.get(main_name, np.inf)) / 2
    flags = [
        with_flags(
            (),
            sources_undetermined=bool(is_lost[i]),
            no_band_fit=settings.noise_fit == "band",
            noise_from_model=bool(modelled),
            noise_at_tips=not modelled and settings.method != "none",
            noise_undetermined=not noise["nf50_db_sigma"][i] < _UNDETERMINED,
            noise_unphysical=bool(found.kelvin[0, i] < 0),
            receiver_gain_changed=bool(s is not None and off_vna[i]),
        )
        for i in range(len(f))
    ]
    tables = dict(result.tables)
    tables["budget"] = _joined(tables.get("budget"), budget_table(budget))
    return replace(
        result,
        values=values,
        device=device,
        raw_ca=raw_ca,
        noise=noise,
        noise_flags=flags,
        tables=tables,
    )


def _joined(first: Mapping[str, Any] | None, second: dict[str, Any]) -> dict[str, Any]:
    return {name: np.r_[first[name], own] for name, own in second.items()} if first else second


def _draws_of_model(kind: DeviceKind, values: Mapping[str, float]) -> dict[str, y_factor.Errors]:
    """The elements are drawn each by itself, which overstates what their errors do together."""
    rng, draws = np.random.default_rng(1), {}
    for name in kind.units:
        if values.get(name) and (sigma := values.get(f"{name}_sigma", 0.0)) > 0:
            draws[name] = rng.standard_normal((DRAWS, 1)) * min(sigma / abs(values[name]), _WIDEST)
    return {"elements": draws, "model": {"usual": rng.standard_normal((DRAWS, 2))}}


def _modelled(
    kind: DeviceKind,
    analysis: SweepAnalysis,
    result: PointResult,
    dut: TwoPort,
    found: YFactor,
    errors: y_factor.Errors,
) -> tuple[Real, Complex, Complex] | None:
    """The output's source that gives the measured noise; the device's noise; that at the tips."""
    f, values, fixture = dut.frequency, result.values, analysis.fixture
    still = np.zeros((len(found.kelvin), 1))
    given = [name for name in kind.units if math.isfinite(values.get(name, math.nan))]
    netlist = kind.netlist_of(given) if values["full_circuit"] else kind.netlist
    elements = {
        n: values[n] * np.exp(errors.get(n, still)[:, 0]) for n in given if n in netlist.units
    }
    kelvin = values["temperature"] + values.get("heating", 0.0)
    sources = kind.usual_noise(
        elements, f, kelvin, analysis.fitter.conditions(result), errors["usual"]
    )
    if sources is None:
        return None
    paths = noise_paths(netlist, elements, f, kelvin)
    silent = fixture.remove(TwoPort(f, dut.s, f, 0 * dut.s), values["temperature"])
    y, outwards = s_to_y(silent.s), fixture.on(f).budget(dut.s)[0]

    def noise(main: Real) -> tuple[Complex, Complex]:
        ca = cy_to_ca(congruence(paths.transfer, sources(main)) + paths.thermal, y)
        return ca, congruence(outwards, ca - silent.ca)

    def missed(main: Real) -> Real:
        return noise_factor(noise(main)[1], found.gamma_source) - 1 - found.kelvin / T0

    main = _root(missed, 4 * BOLTZMANN * T0 * np.abs(y[:, 1, 0]) + 0 * found.kelvin)
    return main, *noise(main)


def _root(function: Callable[[Real], Real], start: Real) -> Real:
    """By Newton's method. The function is all but straight."""
    x, step = start, 1e-3 * start
    for _ in range(3):
        value = function(x)
        x = x - value * step / (function(x + step) - value)
    return x
