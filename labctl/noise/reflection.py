"""The receiver's reflection and the hot noise source's, from the powers of a calibration.

Other noise cancels in hot − cold, which is kGB times the wave that passes from the source to the
receiver. That depends on each one's reflection through the tuner's own, so the rises at several
states give both. A VNA sees only the idle receiver, and only the cold source.
"""

from typing import NamedTuple

import numpy as np

from labctl.noise.fit import DEGENERATE, MODEL_ERROR, spread
from labctl.noise.outliers import find_outliers
from labctl.records import NoiseReadings
from labctl.twoport.gain import output_reflection, transfer
from labctl.twoport.matrix import Complex, Mask, Real
from labctl.twoport.waves import basis

_PASSES = 4  # of Gauss-Newton, from a start that is close
_ANY = 10.0  # the width of a prior that says nothing


class Priors(NamedTuple):
    """What is known of the reflections before the powers are. Frequency is the last axis."""

    receiver_width: Real  # σ of each part of Γrx about the VNA's reading
    change: Complex  # of the source's reflection at the probe tip, when it is switched on
    change_width: Real
    step_error: Real  # (reading, frequency): relative σ of each rise, beside the scatter
    step_factor: Real  # the same shape: what each state passes, over what its S says


class Reflections(NamedTuple):
    """The fit's results by frequency, which are NaN where there is no passive solution."""

    receiver: Complex
    hot_source: Complex  # at the probe tip, with the tuner at home
    # (frequency, 5, 5): 1σ changes of ln kGB and of the parts of those two, along the last axis
    errors: Real
    outliers: Mask  # (reading, frequency)
    squares: Real  # of the weighted residuals
    freedom: Real
    # χ² changes by −2·pull·δ + δ·precision·δ if the logarithm of each prediction rises by δ.
    pull: Real  # (frequency, reading)
    precision: Real  # (frequency, reading, reading)


@np.errstate(all="ignore")
def fit_reflections(
    readings: NoiseReadings,
    s: Complex,
    source: Complex,
    receiver: Complex | None,
    priors: Priors,
    screen: bool = True,
) -> Reflections:
    """`s` is (reading, frequency, 2, 2): the tuner's change from home, followed by the thru.

    `source` and `receiver` are as the VNA read them. Without the second, it takes four states that
    are not on one circle. Without `screen` every valid pair of readings is used.
    """
    rise, hot_source = readings.hot - readings.cold, source + priors.change
    facing, matched = output_reflection(s, hot_source), transfer(s, hot_source, 0 * source)
    usable = np.isfinite(rise + matched.gain + facing) & (rise > 0) & (readings.cold > 0)
    scatter = readings.scatter[:, None] * np.hypot(readings.hot, readings.cold) / rise
    sigma = np.hypot(scatter, priors.step_error)

    # 1/gain = |1 − Γ·Γrx|²/kGB is a sum of the noise fit's basis functions, so that fit's screen
    # serves here. What the source's reflection adds is nearly so.
    loose = np.hypot(MODEL_ERROR, priors.change_width * np.abs(matched.by_source))
    weight = np.where(usable, 1 / np.hypot(sigma, loose), 0).T
    rows = basis(np.where(usable, facing, 0).T)
    design = rows * (np.where(usable, rise / matched.gain, 0).T * weight)[..., None]
    outliers = np.zeros_like(usable.T)
    if screen:
        outliers = find_outliers(design, weight, usable.T, stated=True)
        weight[outliers], design[outliers] = 0, 0
    usable &= ~outliers.T
    width = priors.receiver_width
    if receiver is None:
        x = np.vecdot(np.linalg.pinv(design), weight[:, None])
        solvable = spread(rows * usable.T[..., None]) >= DEGENERATE
        receiver = np.where(solvable, -(x[:, 2] + 1j * x[:, 3]) / (x[:, 0] + x[:, 1]), np.nan)
        width = np.full(len(x), _ANY)
    usable &= np.isfinite(receiver)

    # The unknowns z are in units of their priors, so that a width of zero holds a value.
    widths = np.column_stack([np.full(len(width), _ANY), width, width, *[priors.change_width] * 2])
    weight, z, level = np.where(usable, 1 / sigma, 0).T, np.zeros(widths.shape), None
    for _ in range(_PASSES + 1):
        moved = (widths * z)[:, 1:].copy().view(complex)
        load, hot = receiver + moved[:, 0], hot_source + moved[:, 1]
        passed = transfer(s, hot, load)
        misfit = np.where(usable, np.log(rise / passed.gain / priors.step_factor), 0).T
        if level is None:
            level = np.nan_to_num(np.vecdot(weight**2, misfit) / np.sum(weight**2, axis=-1))
        residual = weight * (misfit - (level + widths[:, 0] * z[:, 0])[:, None])
        parts = [part for h in passed[2:0:-1] for part in (h.real, -h.imag)]
        slopes = np.nan_to_num(np.stack([np.ones(rise.shape), *parts], axis=-1)).swapaxes(0, 1)
        slopes = slopes * weight[..., None] * widths[:, None]
        covariance = np.linalg.inv(slopes.mT @ slopes + np.eye(5))
        z = z + np.vecdot(covariance, (np.vecdot(slopes.mT, residual[:, None]) - z)[:, None])

    passive = (np.abs(load) < 1) & (np.abs(hot) < 1)
    load, hot = (np.where(passive, gamma, complex(np.nan, np.nan)) for gamma in (load, hot))
    errors = widths[..., None] * np.linalg.cholesky(covariance)
    freedom = usable.sum(axis=0) - 5 + np.trace(covariance, axis1=1, axis2=2)
    left = np.eye(len(rise)) - slopes @ covariance @ slopes.mT
    precision = weight[..., None] * left * weight[:, None]
    squares = np.sum(residual**2, axis=-1)
    return Reflections(
        load, hot, errors, outliers.T, squares, freedom, weight * residual, precision
    )


def state_factors(found: Reflections, shapes: Real) -> tuple[Real, Real]:
    """What each reading's state has passed over its prediction, and the variance of that.

    A switch's loss and a tuner's miss are much the same at each frequency, and the effects of the
    reflections are not. `shapes` is (cause, reading, frequency): the 1σ error from each cause.
    """
    pull, precision = np.nan_to_num(found.pull), np.nan_to_num(found.precision)
    count = shapes.shape[0] * shapes.shape[1]
    information = np.einsum("aif,fij,bjf->aibj", shapes, precision, shapes).reshape(count, count)
    covariance = np.linalg.inv(information + np.eye(count))
    sizes = (covariance @ np.einsum("aif,fi->ai", shapes, pull).ravel()).reshape(shapes.shape[:2])
    variance = np.einsum("aif,aibi,bif->if", shapes, covariance.reshape(sizes.shape * 2), shapes)
    return np.exp(np.einsum("aif,ai->if", shapes, sizes)), variance
