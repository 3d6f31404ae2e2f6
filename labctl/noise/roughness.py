"""The scatter of noise parameters from a file, judged by how rough they are along frequency."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labctl.noise.scatter import TWO_SIGMA
from labctl.twoport.grid import nearest
from labctl.twoport.matrix import Complex, Mask, Real
from labctl.twoport.noise_trend import around, carried, parameters
from labctl.twoport.waves import ca_to_coefficients, changes_of_ca, coefficients_to_ca, square_root

_SPAN = 4  # rows in a third difference, which leaves nothing of a parabola such as gate noise
_LEAST_ROWS = 7
_WINDOW = 25  # differences that share one estimate, since the scatter changes over a band
_WILD = 8.0  # times the median size of a difference: over 5σ
_LEAST_WILD = 1e-3  # relative; below this a row is not wild, however smooth the others are
_AS_GOOD = 0.5  # in the logarithm of a determinant; chance alone moves it by more
_DIFFERENCES_A_FREEDOM = 2.3  # since they overlap
_OVERLAP = (1, -0.75, 0.3, -0.05, 0)  # the correlation of differences 0, 1, 2, 3 or more apart


@np.errstate(all="ignore")
def table_errors(frequency: Real, ca: Complex) -> Complex | None:
    """Four changes of `ca` at each frequency, of 1σ each; None with under seven frequencies.

    A wild row does not count against its neighbours, and has its own departure as its error.
    Errors that are smooth in frequency cannot be seen, nor can any in data that was smoothed.
    """
    x = ca_to_coefficients(ca)
    valid, level, kept = _sorted(frequency, x)
    if not kept.any():
        return None
    # The scatter is pooled over the band in the measure in which it is more nearly constant: as a
    # share of the power, as a receiver scatters, or in the noise parameters themselves.
    covariance = _pooled(frequency, x, level, kept)
    own = parameters(ca)
    known = kept & np.isfinite(own).all(axis=-1)
    if known.sum() >= max(_LEAST_ROWS, 0.8 * kept.sum()):
        pooled = _pooled(frequency, own, np.ones(len(own)), known)
        rough, steady = (carried(ca, square_root(c).mT) for c in (pooled, _steadied(pooled, known)))
        volumes = [np.linalg.slogdet(c[known])[1].mean() for c in (rough @ rough.mT, covariance)]
        if volumes[0] < volumes[1] + _AS_GOOD:
            covariance = steady @ steady.mT

    departure = _departure(frequency, x, valid, kept)
    factor = np.zeros((len(frequency), 4, 4))
    factor[valid] = square_root((covariance + departure[:, :, None] * departure[:, None])[valid])
    # A row with no positive noise has no level to scale by; it takes its neighbour's error.
    odd = ~valid & np.isfinite(ca).all(axis=(-2, -1))
    factor[odd] = factor[valid][nearest(frequency[valid], frequency[odd])]
    return changes_of_ca(factor)


@np.errstate(all="ignore")
def at_least(errors: Complex | None, ca: Complex, sigma: Real) -> Complex | None:
    """`table_errors`, or at each frequency the stated σ (frequency, 4) if that is larger."""
    steps = carried(ca, sigma[:, None] * np.eye(4))
    known = np.isfinite(steps).all(axis=(-2, -1))
    if errors is None and not known.all():
        return None
    stated = changes_of_ca(square_root(np.nan_to_num(steps @ steps.mT)))
    if errors is None:
        return stated
    own, other = (np.sum(ca_to_coefficients(x) ** 2, axis=(0, 2)) for x in (stated, errors))
    return np.where((own > other)[:, None, None], stated, errors)


@np.errstate(all="ignore")
def departures(frequency: Real, ca: Complex) -> Complex:
    """How far each wild row lies from its neighbours, and zero for the other rows."""
    x = ca_to_coefficients(ca)
    valid, _, kept = _sorted(frequency, x)
    return coefficients_to_ca(_departure(frequency, x, valid, kept) if kept.any() else 0 * x)


def _sorted(frequency: Real, x: Real) -> tuple[Mask, Real, Mask]:
    """The rows that have noise, its level, and those of them that are not wild, if it can tell."""
    valid = np.isfinite(x).all(axis=-1) & (x[:, 0] > 0) & np.r_[True, np.diff(frequency) > 0]
    level, kept, count = np.ones(len(x)), np.zeros(len(x), bool), int(valid.sum())
    if count >= _LEAST_ROWS:
        level[valid] = np.median(x[valid, 0][around(np.arange(count), 5, count)], axis=-1)
        kept[valid] = _tame(frequency[valid], x[valid], level[valid])
    return valid, level, kept


def _departure(frequency: Real, x: Real, valid: Mask, kept: Mask) -> Real:
    between = [np.interp(frequency, frequency[kept], part) for part in x[kept].T]
    return np.where(valid[:, None], x - np.stack(between, axis=-1), 0)


def _pooled(frequency: Real, x: Real, level: Real, kept: Mask) -> Real:
    """The covariance of each row, from the differences around it."""
    rough = _differences(frequency[kept], x[kept], level[kept])[0]
    windows = rough[around(np.cumsum(kept) - _SPAN // 2, _WINDOW, len(rough))]
    count = windows.shape[1]
    return windows.mT @ windows / count * (level * _widening(count))[:, None, None] ** 2


def _steadied(covariance: Real, rows: Mask) -> Real:
    """Without as much of the correlations as chance explains. A fit would trust them too far."""
    variance = np.einsum("fii->fi", covariance)
    squares = np.nan_to_num(covariance**2 / variance[:, :, None] / variance[:, None])
    found = (squares.sum(axis=(1, 2)) - 4) / 12
    chance = _DIFFERENCES_A_FREEDOM / min(rows.sum() - _SPAN + 1, _WINDOW)
    share = np.clip(1 - chance / found, 0, 1)[:, None, None]
    return np.where(np.eye(4, dtype=bool), covariance, share * covariance)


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
        usual = np.median(size[around(first, _WINDOW, len(size))], axis=-1)
        beyond = size / np.maximum(_WILD * usual, _LEAST_WILD)
        if beyond.max() <= 1:
            break
        # Of the rows in the worst difference, blame the one whose error would explain the most.
        rows = first[:, None] + np.arange(_SPAN)
        patterns = [np.sum(weights * (rows == row), axis=-1) for row in rows[beyond.argmax()]]
        blame = np.argmax([np.linalg.norm(p @ rough) / np.linalg.norm(p) for p in patterns])
        kept[np.flatnonzero(kept)[beyond.argmax() + blame]] = False
    return kept
