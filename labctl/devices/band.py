"""Arithmetic over the noise frequencies, which are the last axis, for many copies of one point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from labctl.twoport.correlation import BOLTZMANN, T0
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.parameters import ca_to_parameters, db

PARAMETERS = {"nfmin_db": "dB", "rn": "ohm", "gamma_opt_mag": "1", "gamma_opt_deg": "deg"}


def along(value: Any) -> Real:
    """With a frequency axis to broadcast over."""
    return np.asarray(value, dtype=float)[..., None]


def band_mean(values: Real, weight: Real) -> Real:
    """What has no weight may be NaN."""
    return np.where(weight > 0, weight * values, 0).sum(axis=-1) / weight.sum(axis=-1)


def nfmin_db(ca: Complex) -> Real:
    """As `ca_to_parameters` gives it, without the cost of Γopt."""
    c11, c12, c22 = ca[..., 0, 0].real, ca[..., 0, 1], ca[..., 1, 1].real
    root = np.sqrt(np.where(c11 > 0, c11 * c22 - c12.imag**2, np.nan))
    return 10 * np.log10(1 + (c12.real + root) / (2 * BOLTZMANN * T0))


def filled(columns: dict[str, Real], shape: tuple[int, ...]) -> dict[str, Real]:
    """All of one shape, with NaN for a ratio to an element that is zero."""
    table = np.empty((len(columns), *shape))
    for index, column in enumerate(columns.values()):
        table[index] = column
    table[np.isinf(table)] = np.nan
    return dict(zip(columns, table, strict=True))


def model_columns(chains: Mapping[str, Complex]) -> dict[str, Real]:
    """The noise parameters of each model, from its chain correlation matrix."""
    fmin, rn, gamma = ca_to_parameters(np.stack(np.broadcast_arrays(*chains.values())))
    found = db(fmin), rn, np.abs(gamma), np.angle(gamma, deg=True)
    return {
        f"{name}_{model}": own
        for name, column in zip(PARAMETERS, found, strict=True)
        for model, own in zip(chains, column, strict=True)
    }


def cost_columns(whole: Complex, without: Mapping[str, Complex]) -> dict[str, Real]:
    """How far the noise parameters move when a form of the noise drops its correlation."""
    found, right = {}, ca_to_parameters(whole)
    for form, ca in without.items():
        own = ca_to_parameters(ca)
        found[f"nfmin_cost_{form}_db"] = db(own.fmin / right.fmin)
        found[f"rn_cost_{form}"] = own.rn - right.rn
        found[f"gamma_opt_cost_{form}"] = np.abs(own.gamma_opt - right.gamma_opt)
    return found
