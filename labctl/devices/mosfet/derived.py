"""Every result that follows from a bias point's circuit and intrinsic noise, by column name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from labctl.circuits.netlist import Value, Values
from labctl.circuits.noise import noise_paths
from labctl.devices.band import along, band_mean, cost_columns, filled, model_columns, nfmin_db
from labctl.devices.mosfet import h11, predictions
from labctl.devices.mosfet.band import (
    REFERENCE_FREQUENCY,
    Band,
    fit_band,
    flicker_matrix,
    law_matrix,
)
from labctl.devices.mosfet.circuit import BODY, netlist_of
from labctl.devices.mosfet.columns import COMPACT_MODELS, MODELS
from labctl.devices.mosfet.conditions import completed
from labctl.devices.mosfet.hybrid import Core, core
from labctl.devices.mosfet.merit import noise_equations
from labctl.twoport.correlation import BOLTZMANN, correlation_coefficient
from labctl.twoport.matrix import Complex, Real, congruence, inv, pack
from labctl.twoport.network import TwoPort

Columns = dict[str, Real]


@np.errstate(all="ignore")
def figures(
    device: TwoPort,
    elements: Values,
    cy: Complex | None,
    temperature: Value,
    conditions: Mapping[str, float],
    weights: Real | None = None,
) -> tuple[Columns, Columns]:
    """Results per point, of the copies' shape, and per noise frequency, with that axis last.

    Without `cy` there are only `gd0` and the h11 analysis. `weights` is (frequency, 3): the
    inverse variances of sid, sig and Im⟨ig·id*⟩.
    """
    c: dict[str, Any] = completed(conditions)
    if "cold_resistance" in elements:
        c["gd0"] = 1 / (elements["cold_resistance"] - elements["rs"] - elements["rd"])
    trusted = None if conditions.get("doubtful_fit") else elements
    point = h11.analyse_h11(device, trusted) | {"gd0": np.asarray(c["gd0"])}
    shapes = map(np.shape, (temperature, *elements.values()))
    copies = np.broadcast_shapes(device.s.shape[:-3], *shapes)
    if cy is None:
        return filled(point, copies), {}

    f, four_kt = device.noise_frequency, 4 * BOLTZMANN * np.asarray(temperature)
    copies = np.broadcast_shapes(copies, cy.shape[:-3], device.ca.shape[:-3])
    band, inner = fit_band(f, cy, weights), core(elements, f)
    if "sid" in elements:  # the fit to S and noise together has found them
        band = band._replace(
            sid=elements["sid"], sig=elements["sig_at_10ghz"], cross=elements["cross_imag"]
        )
    ch = inner.to_h(cy)
    point |= _y_figures(band, elements, c["gd0"], four_kt)
    hybrid, sih = _h_figures(ch, band, inner, elements, four_kt)
    merit, cui = noise_equations(f, elements, band.sid, four_kt, c)
    point |= hybrid | merit
    noise = {"sid": cy[..., 1, 1].real} | _entries(cy, "sig", "sid", "c")
    noise |= _entries(ch, "svh", "sih", "ch")

    fitted = law_matrix(f, band.sid, band.sig, band.cross)
    fitted_h = inner.to_h(fitted).real
    sources = {
        "model": fitted,
        "y": pack(fitted[..., 0, 0], 0, 0, fitted[..., 1, 1]),
        "h": inner.uncorrelated(fitted_h[..., 0, 0], fitted_h[..., 1, 1]),
        "van_der_ziel": predictions.van_der_ziel(f, elements, c["gd0"], four_kt),
        "klaassen_prins": predictions.klaassen_prins(elements, c, four_kt),
        "bsim4_charge": predictions.bsim4_charge(elements, c, four_kt),
        "bsim4_holistic": predictions.bsim4_holistic(elements, c, four_kt, inner),
        "pospieszalski": predictions.pospieszalski(elements, sih, four_kt, inner),
    }
    stack = np.empty((len(sources), *copies, len(f), 2, 2), dtype=complex)
    for index, matrix in enumerate(sources.values()):
        stack[index] = matrix
    paths = noise_paths(netlist_of(elements), elements, f, temperature)
    chains = dict(zip(sources, paths.chain_noise(stack + flicker_matrix(elements, f)), strict=True))
    body = sum((c for name, c in paths.by_resistor.items() if name in BODY), 0 * paths.y)
    for part, added in (("rg", paths.by_resistor["rg"]), ("bulk", body)):
        noise |= {
            f"sig_from_{part}": added[..., 0, 0].real,
            f"sid_from_{part}": added[..., 1, 1].real,
        }
    if "flicker" in elements:
        noise["sid_body"] = congruence(inv(paths.transfer), body)[..., 1, 1].real
        noise["sid_flicker"] = along(elements["flicker"]) / f
        point["sid_body"] = noise["sid_body"].mean(axis=-1)
        point["flicker_corner"] = elements["flicker"] / band.sid
    noise |= cost_columns(chains["model"], {form: chains[form] for form in "yh"})
    noise |= model_columns({name: chains[name] for name in MODELS if name in chains})
    noise = filled(noise | cui, (*copies, len(f)))

    sid = dict(zip(sources, stack[..., 1, 1].real.sum(axis=-1) / len(f), strict=True))
    point |= {f"sid_{name}": sid[name] for name in COMPACT_MODELS}
    measured = nfmin_db(device.ca)
    missed = np.stack([noise[f"nfmin_db_{name}"] for name in MODELS]) - measured
    errors = np.sqrt(band_mean(missed**2, np.isfinite(measured) * 1.0))
    point |= {f"error_{name}": error for name, error in zip(MODELS, errors, strict=True)}
    return filled(point, copies), noise


def _y_figures(band: Band, elements: Values, gd0: Value, four_kt: Real) -> Columns:
    """The band's laws, and Chen (22) to (24) solved for their coefficients."""
    susceptance = 2 * np.pi * REFERENCE_FREQUENCY * predictions.oxide_capacitance(elements)
    positive = (band.sid > 0) & (band.sig > 0)
    return {
        "sid": band.sid,
        "sig_at_10ghz": band.sig,
        "c_imag": np.where(positive, band.cross / np.sqrt(band.sid * band.sig), np.nan),
        "sid_exponent": band.exponents[..., 0],
        "sig_exponent": band.exponents[..., 1],
        "cross_exponent": band.exponents[..., 2],
        "gamma_gd0": band.sid / (four_kt * gd0),
        "gamma_gm": band.sid / (four_kt * np.abs(elements["gm"])),
        "delta": band.sig * gd0 / (four_kt * susceptance**2),
        "epsilon": band.cross / (four_kt * susceptance),
    }


def _h_figures(
    ch: Complex, band: Band, inner: Core, elements: Values, four_kt: Real
) -> tuple[Columns, Real]:
    """Cui (6.72) and (6.73) over the band, and the mean sih.

    Both sources take their error from sig, magnified by about |h11|², so its weights serve.
    """
    weight = band.weight[..., 1, :] / np.abs(inner.h11) ** 4
    entries = (ch[..., 0, 0].real, ch[..., 1, 1].real, ch[..., 0, 1].real, ch[..., 0, 1].imag)
    svh, sih, real, imag = (band_mean(entry, weight) for entry in entries)
    size = np.where((svh > 0) & (sih > 0), np.sqrt(svh * sih), np.nan)
    return {
        "alpha": svh / (four_kt * elements["ri"]),
        "gamma_ih": sih / (four_kt * np.abs(elements["gm"])),
        "ch_real": real / size,
        "ch_imag": imag / size,
        "drain_temperature": sih * elements["rds"] / (4 * BOLTZMANN),
    }, sih


def _entries(matrix: Complex, first: str, second: str, coefficient: str) -> Columns:
    c = correlation_coefficient(matrix)
    return {
        first: matrix[..., 0, 0].real,
        second: matrix[..., 1, 1].real,
        f"{coefficient}_real": c.real,
        f"{coefficient}_imag": c.imag,
    }
