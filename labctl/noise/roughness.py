"""The scatter of noise parameters from a file, judged by how rough they are along frequency."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from labctl.noise.scatter import TWO_SIGMA
from labctl.noise.waves import ca_to_coefficients, changes_of_ca, square_root
from labctl.twoport.grid import nearest
from labctl.twoport.matrix import Complex, Mask, Real

_SPAN = 4  # rows in a third difference, which leaves nothing of a parabola such as gate noise
_LEAST_ROWS = 7
_WINDOW = 25  # differences that share one estimate, since the scatter changes over a band
_WILD = 8.0  # times the median size of a difference: over 5σ
_LEAST_WILD = 1e-3  # relative; below this a row is not wild, however smooth the others are
_OVERLAP = (1, -0.75, 0.3, -0.05, 0)  # the correlation of differences 0, 1, 2, 3 or more apart


@np.errstate(all="ignore")
def table_errors(frequency: Real, ca: Complex) -> Complex | None:
    """Four changes of `ca` at each frequency, of 1σ each; None with under seven frequencies.

    A wild row does not count against its neighbours, and has its own departure as its error.
    Errors that are smooth in frequency cannot be seen, nor can any in data that was smoothed.
    """
    x = ca_to_coefficients(ca)
    valid = np.isfinite(x).all(axis=-1) & (x[:, 0] > 0) & np.r_[True, np.diff(frequency) > 0]
    if valid.sum() < _LEAST_ROWS:
        return None
    f, x = frequency[valid], x[valid]
    # Receivers scatter by a share of the power, so errors are pooled relative to the level.
    level = np.median(x[_around(np.arange(len(f)), 5, len(f)), 0], axis=-1)
    kept = _tame(f, x, level)

    rough = _differences(f[kept], x[kept], level[kept])[0]
    windows = rough[_around(np.cumsum(kept) - _SPAN // 2, _WINDOW, len(rough))]
    count = windows.shape[1]
    scale = level * _widening(count)
    covariance = windows.mT @ windows / count * scale[:, None, None] ** 2

    departure = x - np.stack([np.interp(f, f[kept], part) for part in x[kept].T], axis=-1)
    factor = np.zeros((len(frequency), 4, 4))
    factor[valid] = square_root(covariance + departure[:, :, None] * departure[:, None])
    # A row with no positive noise has no level to scale by; it takes its neighbour's error.
    odd = ~valid & np.isfinite(ca).all(axis=(-2, -1))
    factor[odd] = factor[valid][nearest(f, frequency[odd])]
    return changes_of_ca(factor)


@cache
def _widening(count: int) -> float:
    """Student's t over 2, for a variance that is the mean square of overlapping differences.

    With λ the eigenvalues of their correlation over `count`, Craig's form of the normal tail gives
    the chance of an error beyond t as the mean over θ in (0, π/2) of Π (1 + t²·λ/sin²θ)^(−1/2).
    """
    apart = np.abs(np.arange(count) - np.arange(count)[:, None])
    values = np.linalg.eigvalsh(np.take(_OVERLAP, apart, mode="clip")) / count
    t = np.geomspace(8, 2, 60)
    ratio = t[:, None] / np.sin((np.arange(32) + 0.5) * np.pi / 64)
    tail = np.mean(np.prod(1 + ratio[..., None] ** 2 * values, axis=-1) ** -0.5, axis=-1)
    return float(np.interp(1 - TWO_SIGMA, tail, t)) / 2


def _around(centre: NDArray[np.intp], width: int, count: int) -> NDArray[np.intp]:
    """(centre, width): the indices below `count` that are nearest to each centre."""
    width = min(width, count)
    return np.clip(centre - width // 2, 0, count - width)[:, None] + np.arange(width)


def _differences(f: Real, x: Real, level: Real) -> tuple[Real, Real]:
    """Relative divided differences, scaled to have the variance of one row; and their weights."""
    nodes = sliding_window_view(f, _SPAN)
    gaps = (nodes[:, :, None] - nodes[:, None]) / np.ptp(nodes, axis=-1)[:, None, None]
    weights = 1 / np.prod(gaps + np.eye(_SPAN), axis=-1)
    weights /= np.linalg.norm(weights * sliding_window_view(level, _SPAN), axis=-1, keepdims=True)
    return np.vecdot(sliding_window_view(x, _SPAN, axis=0), weights[:, None]), weights


def _tame(f: Real, x: Real, level: Real) -> Mask:
    """The rows that are left when the wild ones are taken out, the worst first."""
    kept = np.ones(len(f), dtype=bool)
    for _ in range(min(len(f) // 4, len(f) - _LEAST_ROWS)):
        rough, weights = _differences(f[kept], x[kept], level[kept])
        size, first = np.linalg.norm(rough, axis=-1), np.arange(len(rough))
        usual = np.median(size[_around(first, _WINDOW, len(size))], axis=-1)
        beyond = size / np.maximum(_WILD * usual, _LEAST_WILD)
        if beyond.max() <= 1:
            break
        # Of the rows in the worst difference, blame the one whose error would explain the most.
        rows = first[:, None] + np.arange(_SPAN)
        patterns = [np.sum(weights * (rows == row), axis=-1) for row in rows[beyond.argmax()]]
        blame = np.argmax([np.linalg.norm(p @ rough) / np.linalg.norm(p) for p in patterns])
        kept[np.flatnonzero(kept)[beyond.argmax() + blame]] = False
    return kept
