"""A network as the rows of numbers that are written. Rows with no value are left out."""

import numpy as np

from labctl.twoport.convert import Z0
from labctl.twoport.matrix import Real
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters, db

# Takes `s_rows` to the order of Touchstone and ACDATA, which have S21 before S12.
BY_COLUMN = [0, 1, 2, 5, 6, 3, 4, 7, 8]


def s_rows(network: TwoPort, omissions: list[str]) -> Real:
    """Hz, then S11, S12, S21 and S22, real and imaginary."""
    pairs = np.ascontiguousarray(network.s, dtype=complex).view(float)
    rows = np.column_stack([network.frequency, pairs.reshape(-1, 8)])
    return _with_values(rows, "S-parameters have no value", omissions)


def noise_rows(network: TwoPort, omissions: list[str]) -> Real:
    """Hz, NFmin in dB, |Γopt|, its angle in degrees, and Rn over 50 Ω."""
    fmin, rn, gamma = ca_to_parameters(network.ca)
    columns = [network.noise_frequency, db(fmin), np.abs(gamma), np.angle(gamma, deg=True), rn / Z0]
    return _with_values(np.column_stack(columns), "noise parameters have no value", omissions)


def _with_values(rows: Real, remark: str, omissions: list[str]) -> Real:
    known = np.isfinite(rows).all(axis=1)
    if not known.all():
        missing = rows[~known, 0] / 1e9
        listed = ", ".join(f"{f:.10g}" for f in missing[:10])
        more = f" and {len(missing) - 10} more frequencies" if len(missing) > 10 else ""
        omissions.append(f"{remark} at {listed} GHz{more}; those rows are left out")
    return rows[known]
