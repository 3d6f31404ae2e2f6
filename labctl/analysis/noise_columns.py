"""A chain correlation matrix as the numbers that engineers read."""

from collections.abc import Callable

import numpy as np

from labctl.twoport.gain import available_gain
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.parameters import ca_to_parameters, db, noise_factor
from labctl.twoport.waves import ca_to_coefficients

SPOT = "_spot"  # ends the name of each frequency's own result, beside that of a band fit
# Columns that are not exported: sums of two wave coefficients, whose variances give the covariance.
_PAIRS = [(i, j) for i in range(4) for j in range(i + 1)]
HIDDEN = "_"


def parameter_columns(ca: Complex, s: Complex | None = None) -> dict[str, Real]:
    """With S at the same frequencies, the associated gain too."""
    fmin, rn, gamma_opt = ca_to_parameters(ca)
    columns = {
        "nfmin_db": db(fmin),
        "nf50_db": db(noise_factor(ca)),
        "rn": rn,
        "gamma_opt_mag": np.abs(gamma_opt),
        "gamma_opt_deg": np.degrees(np.angle(gamma_opt)),
    }
    return columns if s is None else columns | {"ga_db": db(available_gain(s, gamma_opt))}


def noise_columns(ca: Complex, s: Complex, suffix: str = "") -> dict[str, Real]:
    """The parameters, and the hidden columns that `covariance_of` reads."""
    x = ca_to_coefficients(ca)
    columns = parameter_columns(ca, s) | {
        f"{HIDDEN}{i}{j}": x[..., i] + x[..., j] for i, j in _PAIRS
    }
    return {name + suffix: column for name, column in columns.items()}


def covariance_of(variance: Callable[[str], Real]) -> Real:
    """(frequency, 4, 4), of the wave coefficients, from the variance of each hidden column."""
    sums = np.array(
        [[variance(f"{HIDDEN}{max(i, j)}{min(i, j)}") for j in range(4)] for i in range(4)]
    )
    own = np.einsum("iif->if", sums) / 4
    return np.moveaxis(sums - own - own[:, None], -1, 0) / 2
