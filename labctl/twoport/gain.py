"""Gains and reflections of a two-port, from its S-parameters."""

import numpy as np

from labctl.twoport.convert import s_to_y
from labctl.twoport.matrix import Complex, Real, det, unpack


@np.errstate(all="ignore")
def output_reflection(s: Complex, gamma_source: Complex) -> Complex:
    s11, s12, s21, s22 = unpack(s)
    return s22 + s12 * s21 * gamma_source / (1 - s11 * gamma_source)


@np.errstate(all="ignore")
def available_gain(s: Complex, gamma_source: Complex) -> Real:
    """Ga(Γs). Negative where |Γout| > 1, since no available power exists there."""
    s11, _, s21, _ = unpack(s)
    passed = np.abs(s21 / (1 - s11 * gamma_source)) ** 2 * (1 - np.abs(gamma_source) ** 2)
    return passed / (1 - np.abs(output_reflection(s, gamma_source)) ** 2)


@np.errstate(all="ignore")
def unilateral_gain(s: Complex) -> Real:
    """Mason's U."""
    y11, y12, y21, y22 = unpack(s_to_y(s))
    loss = y11.real * y22.real - y12.real * y21.real
    # A lossless port makes U infinite, and what is left of `loss` is then S's round-off.
    round_off = 1e-16 * (np.abs(y11) + np.abs(y22) + np.abs(y21))
    return np.abs(y21 - y12) ** 2 / (4 * np.where(np.abs(loss) > round_off, loss, 0))


def largest_singular_value(s: Complex) -> Real:
    """At most 1 for a passive network."""
    half_trace = np.sum(np.abs(s) ** 2, axis=(-2, -1)) / 2
    return np.sqrt(half_trace + np.sqrt(np.maximum(half_trace**2 - np.abs(det(s)) ** 2, 0)))
