"""Scatter that is not stated, or not believed, estimated from residuals with few to spare."""

import numpy as np

from labctl.twoport.matrix import Real

TWO_SIGMA = 0.9545  # what ±2σ holds of a normal distribution

_APART = 1e-3  # the chance of taking equal scatters for different ones
_CLEARLY = 1e-3  # the chance of taking the expected scatter for more


@np.errstate(all="ignore")
def pool(squares: Real, freedom: Real) -> tuple[Real, Real]:
    """Variance and degrees of freedom at each frequency, from sums of squared residuals.

    The frequencies that agree with the median share one estimate, if Bartlett's test finds them
    alike. The others keep their own, which is NaN where there is no residual.
    """
    from scipy.special import chdtrc, chdtri

    known = (freedom > 0) & np.isfinite(squares)
    variance, freedom = np.where(known, squares / freedom, np.nan), np.where(known, freedom, 0.0)
    if known.sum() < 2:
        return variance, freedom
    typical = np.median(squares[known] / chdtri(freedom[known], 0.5))
    tail = chdtrc(freedom, squares / typical)
    alike = known & (np.minimum(tail, 1 - tail) > _APART / known.sum())
    if (count := alike.sum()) < 2:
        return variance, freedom

    own = freedom[alike]
    common = squares[alike].sum() / own.sum()
    correction = 1 + (np.sum(1 / own) - 1 / own.sum()) / (3 * (count - 1))
    if chdtrc(count - 1, own @ np.log(common / variance[alike]) / correction) < _APART:
        return variance, freedom
    return np.where(alike, common, variance), np.where(alike, own.sum(), freedom)


def widening(freedom: Real) -> Real:
    """Student's t over 2: times an estimated σ, it lets ±2σ hold what it would if σ were known."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(freedom, (1 + TWO_SIGMA) / 2) / 2)


@np.errstate(all="ignore")
def excess(squares: Real, freedom: Real) -> Real:
    """By what share the variance exceeds the expected one, in whose units the residuals are.

    Zero unless the residuals clearly show more.
    """
    from scipy.special import chdtrc

    variance, freedom = pool(squares, freedom)
    return np.where(chdtrc(freedom, variance * freedom) < _CLEARLY, variance - 1, 0.0)


def left_over(design: Real, residual: Real) -> Real:
    """The sum of squares of `residual` (problem, row) that no column of `design` explains."""
    q = np.linalg.qr(design).Q
    return np.sum((residual - (q @ (q.mT @ residual[..., None]))[..., 0]) ** 2, axis=-1)
