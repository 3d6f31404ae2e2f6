"""A steadier estimate of a device's noise, to plan measurements by. No result comes from it."""

import numpy as np

from labctl.twoport.matrix import Real

_WIDTH = 0.7  # of the window, in ln f
_CONSISTENT = 25.0  # χ² with four degrees of freedom, passed by chance once in 20,000


@np.errstate(all="ignore")
def smooth(frequency: Real, x: Real, information: Real) -> Real:
    """The coefficients `x` (frequency, 4), each from a weighted parabola through its neighbours.

    A transistor's chain correlation matrix is close to a parabola in frequency. `information` is
    the inverse covariance of each x. A frequency that disagrees with the curve keeps its own.
    """
    known = np.isfinite(x.sum(axis=-1) + information.sum(axis=(1, 2)))
    own = np.where(known[:, None], x, 0)
    information = np.where(known[:, None, None], information, 0)
    ratio = frequency / frequency[:, None]
    window = np.exp(-0.5 * (np.log(ratio) / _WIDTH) ** 2)
    terms = (ratio[..., None] - 1) ** np.arange(3)
    pairs = (window[..., None] * terms)[..., None] * terms[..., None, :]
    normal = np.tensordot(pairs, information, (1, 0)).transpose(0, 1, 3, 2, 4).reshape(-1, 12, 12)
    right = (window[..., None] * terms).mT @ np.vecdot(information, own[:, None])
    # With fewer than three frequencies the slope or curvature is open; take the least.
    ridge = 1e-12 * np.trace(normal, axis1=1, axis2=2) + np.finfo(float).tiny
    normal += ridge[:, None, None] * np.eye(12)
    curve = np.linalg.solve(normal, right.reshape(-1, 12, 1))[:, :4, 0]
    misfit = np.vecdot(curve - own, np.vecdot(information, (curve - own)[:, None]))
    return np.where((known & (misfit < _CONSISTENT))[:, None], curve, x)
