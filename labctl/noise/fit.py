"""The weighted linear fit of a correlation matrix to powers read at several source states."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError
from labctl.noise.cone import solve_in_cone
from labctl.noise.outliers import find_outliers
from labctl.twoport.correlation import T0
from labctl.twoport.grid import SAME_FREQUENCY
from labctl.twoport.matrix import Complex, Mask, Real
from labctl.twoport.parameters import db
from labctl.twoport.waves import basis, coefficients_to_ca

Flags = tuple[tuple[str, ...], ...]

# Limits on `spread`. Below the first, VNA noise alone could have moved the states off one circle.
DEGENERATE = 1e-3
ILL_CONDITIONED = 0.02

# A fit is poor where its residuals are this many times what is expected: the stated scatter,
# together with the relative error that measured S-parameters leave in the model of each power.
POOR = 3.0
MODEL_ERROR = 0.005
# A table states no scatter. This, 0.05 dB, is that of a fair noise figure meter.
TABLE_SCATTER = 0.0116

LEAST_SCATTER = 1e-9  # keeps the weights finite for data that claims to be exact
_PASSES = 4  # each shrinks the error of the weights by about the scatter


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The fitted noise of a two-port, with its flags and residuals.

    Each field has one entry per frequency, unless it says otherwise.
    """

    frequency: Real
    ca: Complex  # chain correlation matrix; NaN where undetermined
    unbounded: Complex  # the same without the physical bound, and so without its bias
    flags: Flags
    states_used: NDArray[np.int64]  # a repeated state counts once
    residual_db: Real  # rms of reading over model
    outliers: Mask  # (reading, frequency): left out for disagreeing with the rest
    residual: Real  # (reading, frequency): reading/model − 1; NaN where not fitted
    response: Real  # (frequency, 4, reading): of the noise coefficients, per δP/P, with no bound


@dataclass(frozen=True, eq=False)
class PowerModel:
    """The receiver's power as a linear function of the two-port's noise temperature T(Γs).

    power = offset + gain·(1 − |Γs|²)·T(Γs). The arrays broadcast to (reading, frequency).
    """

    gamma_source: Complex
    offset: Real  # what would be read if the two-port were noiseless
    gain: Real
    error: Real | float = MODEL_ERROR  # relative; a reading that is off by this is no outlier


def name_flags(masks: Mapping[str, Mask]) -> Flags:
    """For each frequency, the names of the masks that are set."""
    rows = zip(*(mask.tolist() for mask in masks.values()), strict=True)
    return tuple(tuple(name for name, on in zip(masks, row, strict=True) if on) for row in rows)


def count_states(gamma_source: Complex, usable: Mask) -> NDArray[np.int64]:
    """Distinct usable reflections at each frequency."""
    ordered = np.sort(np.where(usable, gamma_source, np.nan), axis=0)
    new = np.isfinite(ordered)
    new[1:] &= ordered[1:] != ordered[:-1]
    return new.sum(axis=0)


@np.errstate(all="ignore")
def spread(rows: Real) -> Real:
    """Inverse condition number of (..., state, 4) basis rows, in which unused rows are zero.

    About the rms distance of the states from the circle or line that comes nearest to them all.
    """
    values = np.linalg.eigvalsh(rows.mT @ rows)
    return np.where(values[..., 0] > 0, np.sqrt(values[..., 0] / values[..., 3]), 0.0)


@np.errstate(all="ignore")
def fit_powers(
    frequency: Real, model: PowerModel, power: Real, scatter: Real | None, screen: bool = True
) -> NoiseFit:
    """Fit `power` (reading, frequency), of relative standard deviation `scatter`.

    That is (reading,) or (reading, frequency), or None if it is unknown and the same for all.
    A reading is left out where it is not positive, where it or its model is NaN, and, with
    `screen`, where it is an outlier.
    """
    stated = np.zeros((1, 1)) if scatter is None else scatter.reshape(len(power), -1)
    usable = (np.abs(model.gamma_source) < 1) & (power > 0) & (model.gain > 0)
    usable &= np.isfinite(power + model.offset + model.gain + stated)
    rows = np.where(usable[..., None], basis(model.gamma_source), 0.0).swapaxes(0, 1)

    outliers = np.zeros_like(usable)
    if screen:
        weight = 1 / (power * np.hypot(stated, model.error))
        gain, target = (
            np.where(usable, v * weight, 0).T for v in (model.gain, power - model.offset)
        )
        outliers = find_outliers(rows * gain[..., None], target, usable.T, scatter is not None).T
        usable &= ~outliers
        rows[outliers.T] = 0
    quality = spread(rows)
    solvable = quality >= DEGENERATE

    def kept(values: Real, filler: float) -> Real:
        return np.where(usable, values, filler).T[solvable]

    x, free = np.full((2, len(frequency), 4), np.nan)
    residual_db = np.full(len(frequency), np.nan)
    residual = np.full(usable.shape, np.nan)
    response = np.zeros((len(frequency), 4, len(power)))
    bound, poor = np.zeros((2, len(frequency)), dtype=bool)
    if solvable.any():
        # A reading that is left out becomes the equation 1 = 1, which moves nothing.
        design = rows[solvable] * kept(model.gain, 0)[..., None]
        least = TABLE_SCATTER if scatter is None else LEAST_SCATTER
        read, sigma = kept(power, 1), kept(np.maximum(stated, least), 1)
        x[solvable], bound[solvable], fitted = _reweight(design, kept(model.offset, 1), read, sigma)
        q, r = np.linalg.qr(design / (sigma * fitted)[..., None])
        response[solvable] = np.linalg.inv(r) @ q.mT * (usable.T[solvable] / sigma)[:, None]
        residual[:, solvable] = np.where(usable[:, solvable], (read / fitted - 1).T, np.nan)
        beyond = np.vecdot(response[solvable], (read / fitted - 1)[:, None])
        free[solvable] = x[solvable] + beyond * bound[solvable, None]

        count = usable.sum(axis=0)[solvable]
        residual_db[solvable] = np.sqrt(np.sum(db(read / fitted) ** 2, axis=-1) / count)
        chi_squared = np.sum((read / fitted - 1) ** 2 / (sigma**2 + MODEL_ERROR**2), axis=-1)
        poor[solvable] = chi_squared > POOR**2 * np.maximum(count - 4, 1)

    flags = {
        "states_degenerate": ~solvable,
        "states_ill_conditioned": solvable & (quality < ILL_CONDITIONED),
        "noise_bound": bound,
        "noise_fit_poor": poor,
        "outliers": np.logical_or.reduce(outliers),
    }
    states = count_states(model.gamma_source, usable)
    ca, unbounded = coefficients_to_ca(x), coefficients_to_ca(free)
    return NoiseFit(
        frequency,
        ca,
        unbounded,
        name_flags(flags),
        states,
        residual_db,
        outliers,
        residual,
        response,
    )


def _reweight(design: Real, offset: Real, read: Real, scatter: Real) -> tuple[Real, Mask, Real]:
    """Coefficients, whether they are at the bound, and the fitted powers.

    The scatter is relative to the true power. Weights from the readings would favour those that
    came out low and bias the noise downwards, so they only start the iteration.
    """
    fitted = read
    for _ in range(_PASSES):
        weight = 1 / (scatter * fitted)
        x, bound = solve_in_cone(design * weight[..., None], (read - offset) * weight)
        fitted = offset + np.vecdot(design, x[:, None, :])
    return x, bound, fitted


@np.errstate(all="ignore")
def fit_noise_figures(frequency: Real, gamma_source: Complex, noise_factor: Real) -> NoiseFit:
    """Fit the three columns of a source-pull table, whose rows may come in any order."""
    if not len(frequency) == len(gamma_source) == len(noise_factor) > 0:
        raise InputError("a source-pull table needs rows of frequency, Γs and noise figure")
    if not np.isfinite(frequency).all():
        raise InputError("a source-pull table needs a frequency in every row")

    distinct, rows = table_rows(frequency)
    gamma = np.where(rows < 0, np.nan, gamma_source[rows])
    factor = np.where(rows < 0, np.nan, noise_factor[rows])
    model = PowerModel(gamma, np.ones(gamma.shape), 1 / (T0 * (1 - np.abs(gamma) ** 2)))
    fit = fit_powers(distinct, model, factor, scatter=None)
    return flag_dropped(fit, offered=count_states(gamma, np.isfinite(gamma)))


def table_rows(frequency: Real) -> tuple[Real, NDArray[np.intp]]:
    """A table's frequencies, and the row of each (reading, frequency) of its fit; −1 for none."""
    order = np.argsort(frequency, kind="stable")
    ascending = frequency[order]
    starts = np.r_[True, np.diff(ascending) > SAME_FREQUENCY * ascending[1:]]
    column = np.cumsum(starts) - 1
    reading = np.arange(len(order)) - np.flatnonzero(starts)[column]
    rows = np.full((reading.max() + 1, column[-1] + 1), -1)
    rows[reading, column] = order
    return ascending[starts], rows


def flag_dropped(fit: NoiseFit, offered: NDArray[np.int64] | int) -> NoiseFit:
    """Add `states_dropped` where under half of the states, or under six, were left to fit.

    Losing a few is routine for a transistor at low frequency, where it is potentially unstable.
    """
    used = fit.states_used
    doubtful = (used < offered) & ((2 * used < offered) | (used < 6))
    added = name_flags({"states_dropped": doubtful})
    return replace(fit, flags=tuple(a + b for a, b in zip(fit.flags, added, strict=True)))
