"""The noise parameters fitted to a source-pull table, as columns with their uncertainties."""

import numpy as np

from labctl.analysis.noise_columns import parameter_columns
from labctl.noise.bound import near_bound
from labctl.noise.fit import NoiseFit
from labctl.noise.uncertainty import residual_errors
from labctl.twoport.matrix import Mask, Real

_SMALL = 1e-3  # of a standard deviation, to find a slope
# Past any of these a value says nothing: ±2σ then spans most of what a transistor can have.
_UNDETERMINED_NFMIN = 0.5  # dB
_UNDETERMINED_RN = 0.5  # of itself
_UNDETERMINED_GAMMA = 0.25


@np.errstate(all="ignore")
def fitted_columns(fit: NoiseFit) -> dict[str, Real]:
    """Each noise parameter followed by its standard uncertainty, from the fit's own residuals."""
    factor = residual_errors(fit)
    moved = parameter_columns(fit.ca + _SMALL * factor)
    near, _, drawn = near_bound(fit.ca, factor)
    columns = {"frequency": fit.frequency}
    for name, value in parameter_columns(fit.ca).items():
        change = moved[name] - value
        if name.endswith("_deg"):
            change -= 360 * np.round(change / 360)
        sigma = np.linalg.norm(change, axis=0) / _SMALL
        columns[name] = value
        columns[f"{name}_sigma"] = np.where(near, drawn.get(name, sigma), sigma)
    return columns | {"outliers": fit.outliers.sum(axis=0)}


def undetermined(columns: dict[str, Real]) -> Mask:
    """Where there is a result, but its uncertainty is unknown or too large."""
    fair = columns["nfmin_db_sigma"] <= _UNDETERMINED_NFMIN
    fair &= columns["rn_sigma"] <= _UNDETERMINED_RN * columns["rn"]
    fair &= columns["gamma_opt_mag_sigma"] <= _UNDETERMINED_GAMMA
    return np.isfinite(columns["rn"]) & ~fair
