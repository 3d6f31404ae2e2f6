"""Monte Carlo uncertainties where the noise is so near its physical bound that slopes mislead.

NFmin and Γopt hold the root of a difference that nearly vanishes there.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from labctl.noise.cone import held_in_cone
from labctl.noise.scatter import TWO_SIGMA
from labctl.twoport.correlation import T0
from labctl.twoport.matrix import Complex, Mask, Real
from labctl.twoport.waves import ca_to_coefficients, coefficients_to_ca, square_root

NAMES = ("nfmin_db", "gamma_opt_mag", "gamma_opt_deg")

_NEAR = 5.0  # standard deviations
_DRAWS = 1024
_LEAST = 1e-3  # of the error across the bound, in any other direction


class NearBound(NamedTuple):
    """By frequency."""

    near: Mask
    ca: Complex  # where it is near and beyond the bound, the likeliest one that is physical
    sigmas: dict[str, Real]  # by NAMES; NaN where it is not near


@np.errstate(all="ignore")
def near_bound(ca: Complex, factor: Complex, bounded: bool = False) -> NearBound:
    """`factor` is (k, frequency, 2, 2). The σ are of `ca`'s figures, or of the `bounded` one's.

    Matrices are drawn about the likeliest physical one, and each is held to the bound as a fit
    would be. σ is half the distance from the reported value that holds 95.45 % of them.
    """
    x, changes = ca_to_coefficients(ca), np.moveaxis(ca_to_coefficients(factor), 0, -1)
    radius = np.linalg.norm(x[:, 1:], axis=-1)
    normal = np.c_[np.ones(len(x)), -x[:, 1:] / np.where(radius > 0, radius, 1)[:, None]]
    sigma = np.linalg.norm(normal[:, None] @ changes, axis=(-2, -1))
    near = (np.abs(x[:, 0] - radius) < _NEAR * sigma) & np.isfinite(sigma)
    sigmas, physical = {name: np.full(len(x), np.nan) for name in NAMES}, ca.copy()
    for i in np.flatnonzero(near):
        root = square_root(changes[i] @ changes[i].T + (_LEAST * sigma[i]) ** 2 * np.eye(4))
        centre = held_in_cone(root, x[i, None])
        if x[i, 0] < radius[i]:
            physical[i] = coefficients_to_ca(centre[0])
        drawn = held_in_cone(root, centre + (root @ _normal_draws()).T)
        distance = np.abs(_figures(drawn.T) - _figures((centre if bounded else x[i, None]).T))
        distance[2] = np.minimum(distance[2], 360 - distance[2])
        rank = int(TWO_SIGMA * _DRAWS)
        for name, reach in zip(NAMES, np.partition(distance, rank)[:, rank], strict=True):
            sigmas[name][i] = reach / 2
    return NearBound(near, physical, sigmas)


@cache
def _normal_draws() -> Real:
    """(4, draw): the same each time, in opposite pairs, with exactly unit covariance."""
    half = np.random.default_rng(0).standard_normal((4, _DRAWS // 2))
    draws = np.c_[half, -half]
    return np.asarray(np.linalg.solve(np.linalg.cholesky(draws @ draws.T / _DRAWS), draws), float)


def _figures(x: Real) -> Real:
    """The values of NAMES for coefficients (4, draw): Tmin = x1 + √(x0² − x2² − x3²)."""
    cross = np.hypot(x[2], x[3])
    root = np.sqrt(x[0] ** 2 - cross**2)
    nfmin = 10 * np.log10(1 + (x[1] + root) / T0)
    return np.array([nfmin, cross / (x[0] + root), np.degrees(np.arctan2(x[3], -x[2]))])
