"""Gains and reflections of a two-port, from its S-parameters."""

from typing import NamedTuple

import numpy as np

from labctl.twoport.convert import s_to_y
from labctl.twoport.matrix import Complex, Real, det, pack, unpack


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


class Transfer(NamedTuple):
    """The power that reaches a load, per power that the source would give a matched one.

    The slopes h are those of its logarithm, which changes by Re(h·δz).
    """

    gain: Real
    by_source: Complex
    by_load: Complex
    by_s: Complex  # (..., 2, 2)


def transfer(s: Complex, source: Complex, load: Complex) -> Transfer:
    """Between these two reflections. It is the wave that meets the load, whatever that reflects."""
    s11, s12, s21, s22 = unpack(s)
    at_source, at_load, loop = 1 - s11 * source, 1 - s22 * load, source * load
    h = 2 / (at_source * at_load - s12 * s21 * loop)
    return Transfer(
        np.abs(s21 * h / 2) ** 2,
        h * (s11 * at_load + s12 * s21 * load),
        h * (s22 * at_source + s12 * s21 * source),
        pack(h * source * at_load, h * s21 * loop, 2 / s21 + h * s12 * loop, h * load * at_source),
    )
