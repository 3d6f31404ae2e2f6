"""Small errors at the ports: what a VNA's calibration leaves, a switch's loss, a contact."""

import numpy as np

from labctl.twoport.convert import Z0
from labctl.twoport.matrix import Complex, Real, mul, pack

_PORTS = (pack(1, 0, 0, 0), pack(0, 0, 0, 1))
# By term and port. They only have to differ, and to be of the size that probes and cables give.
_DELAYS = np.array([[60, 110], [130, 45], [85, 30]]) * 1e-12


def residual_shifts(
    s: Complex, directivity: float, source_match: float, tracking: float
) -> Complex:
    """The change in S for one standard deviation of each term: (12, *s.shape).

    There are three terms at each of two ports, and each has a real and an imaginary part.
    To first order the VNA reads S + D + S·M·S + (T·S + S·T)/2, with D, M and T diagonal.
    """
    units = [part * port for port in _PORTS for part in (1, 1j)]
    shifts = [np.broadcast_to(directivity * u, s.shape) for u in units]
    shifts += [source_match * mul(s, mul(u, s)) for u in units]
    shifts += [tracking * (mul(u, s) + mul(s, u)) / 2 for u in units]
    return np.array(shifts)


def rippling_shifts(frequency: Real, s: Complex, size: float) -> Complex:
    """The same for terms of one size that turn with frequency."""
    turns = np.exp(-2j * np.pi * np.repeat(_DELAYS, 2)[:, None] * frequency)
    shape = (len(turns), *[1] * (s.ndim - 3), len(frequency), 1, 1)
    return residual_shifts(s, size, size, size) * turns.reshape(shape)


def loss_shifts(s: Complex, share: float) -> Complex:
    """(2, *s.shape): the change in S if this share of the power is lost at either port."""
    return np.array([-share * (mul(u, s) + mul(s, u)) / 2 for u in _PORTS])


def contact_shifts(s: Complex, ohms: float) -> Complex:
    """(2, *s.shape): the change in S from a resistance in series with one port or the other."""
    rest = np.eye(2) - s
    return np.array([ohms / (2 * Z0) * mul(rest, mul(u, rest)) for u in _PORTS])
