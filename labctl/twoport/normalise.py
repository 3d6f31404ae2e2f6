"""Network parameters of any kind and reference impedance, as S against 50 Ω."""

import numpy as np
from numpy.typing import ArrayLike

from labctl.twoport.convert import Z0
from labctl.twoport.matrix import Complex, inv, mul

# For each kind of matrix, whether it gives the voltage at each port or else the current.
_GIVES_VOLTAGE = {"z": (True, True), "y": (False, False), "h": (True, False), "g": (False, True)}
_ONE = np.eye(2, dtype=complex)


@np.errstate(all="ignore")
def to_s(
    matrix: Complex,
    kind: str,
    reference: ArrayLike = Z0,
    *,
    normalised: bool = False,
    waves: str = "power",
) -> Complex:
    """S against 50 Ω from S, Y, Z, H or G. `reference` broadcasts to (frequency, port).

    Each column of the matrix is one excitation, with port voltages V and currents I, and
    S = (V − Z0·I)(V + Z0·I)⁻¹. Unlike a detour through Z, this holds for a thru as well.
    `waves` is "power", "pseudo" or "traveling", which differ only for a complex reference.
    """
    z = np.broadcast_to(np.asarray(reference, dtype=complex), matrix.shape[:-1])[..., None]
    if kind != "s":
        gives_voltage = np.array(_GIVES_VOLTAGE[kind])[:, None]
        v, i = np.where(gives_voltage, matrix, _ONE), np.where(gives_voltage, _ONE, matrix)
        if normalised:
            v, i = v * np.sqrt(z), i / np.sqrt(z)
    elif np.all(z == Z0):
        return matrix
    elif waves == "power":
        v, i = (z.conj() * _ONE + z * matrix) / np.sqrt(z.real), (_ONE - matrix) / np.sqrt(z.real)
    else:
        scale = np.sqrt(z) if waves == "traveling" else np.abs(z) / np.sqrt(z.real)
        v, i = (_ONE + matrix) * scale, (_ONE - matrix) * scale / z
    reflected, incident = np.asarray([v - Z0 * i, v + Z0 * i], dtype=complex)
    return mul(reflected, inv(incident))
