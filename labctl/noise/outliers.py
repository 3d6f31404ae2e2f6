"""Finding the readings that disagree with the rest, by a forward search from a robust start."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from labctl.twoport.matrix import Mask, Real

_LEAST_KEPT = 6  # with fewer, leaving out a good reading mends the fit as well as the bad one
_SUSPECT = 3.5  # studentised residuals, in tolerances, below which there is no search
_FAR = 5.0  # no reading is left out within this many tolerances of what the others predict
_CHANCE = 1e-4  # of leaving out a good reading at a frequency, where the scatter is unknown
_TRUST = 8  # degrees of freedom that a stated scatter counts for
_STARTS = 64  # with 6 of 16 readings bad, all starts hold one of them once in 2,500 times
_PRICE = 10.0  # of leaving a reading out, in −2·ln(likelihood)
_RIDGE = 1e-12


@np.errstate(all="ignore")
def find_outliers(design: Real, target: Real, usable: Mask, stated: bool) -> Mask:
    """Which rows of design·x = target to leave out. The arrays are (problem, row, ...).

    Each row is in units of its tolerance, and is zero where it is not usable. If no scatter is
    `stated`, the tolerance is only the least that is worth noticing.
    """
    count = usable.sum(axis=-1)
    residual, leverage = _fit(design, target, usable)
    wild = residual**2 > _SUSPECT**2 * np.maximum(1 - leverage, 1e-6)
    suspect = wild.any(axis=-1) & (count > _LEAST_KEPT)
    if not suspect.any():
        return np.zeros_like(usable)

    kept, trust = usable.copy(), _TRUST if stated else 0
    problem = design[suspect], target[suspect], usable[suspect]
    # Half of the rows can agree on a wrong fit by chance, so a larger core is tried as well.
    half, most = (_grow(*problem, core, trust, 1.0) for core in _cores(*problem))
    better = _cost(*problem, most) <= _cost(*problem, half)
    kept[suspect] = np.where(better[:, None], most, half)

    # If the whole band scatters beyond the tolerance, a frequency that does not is only lucky.
    squares = np.sum(kept * _fit(design, target, kept)[0] ** 2, axis=-1)
    typical = float(np.median((squares / (kept.sum(axis=-1) - 4))[count > 4]))
    if typical > 1:
        kept[suspect] = _grow(*problem, kept[suspect], trust, typical)
    return usable & ~kept


def _ridged(normal: Real) -> Real:
    """Invertible even for states on one circle, which then predict nothing off it."""
    size = np.trace(normal, axis1=-2, axis2=-1)[..., None, None]
    return normal + np.where(size > 0, _RIDGE * size, 1) * np.eye(4)


def _fit(design: Real, target: Real, kept: Mask) -> tuple[Real, Real]:
    """The residual of every row from the fit to those kept, and the variance of its prediction."""
    held = (design * kept[..., None]).mT
    spread = design @ np.linalg.inv(_ridged(held @ design))
    return target - (spread @ (held @ target[..., None]))[..., 0], np.vecdot(spread, design)


def _cost(design: Real, target: Real, usable: Mask, kept: Mask) -> Real:
    """To choose between two sets of outliers. Scatter within the tolerance is as good as none."""
    variance = np.sum(kept * _fit(design, target, kept)[0] ** 2, axis=-1) / (kept.sum(axis=-1) - 4)
    misfit = usable.sum(axis=-1) * np.log(np.maximum(variance, 1))
    return np.asarray(misfit + _PRICE * np.sum(usable & ~kept, axis=-1))


def _cores(design: Real, target: Real, usable: Mask) -> Iterator[Mask]:
    """The half, then the three quarters, that agree best: least trimmed squares from fits to four.

    A bad reading at a state far from the others draws a plain fit to itself, but not these.
    """
    count = usable.sum(axis=-1, keepdims=True)
    problem = np.arange(len(design))[:, None, None]
    draws = np.random.default_rng(0).random((_STARTS, usable.shape[-1]))
    four = np.argpartition(draws + ~usable[:, None], 3, axis=-1)[..., :4]
    rows = design[problem, four]
    x = np.linalg.solve(_ridged(rows.mT @ rows), rows.mT @ target[problem, four][..., None])
    squares = np.where(usable[:, None], (target[:, None] - x[..., 0] @ design.mT) ** 2, np.inf)
    ordered = np.sort(squares)

    def ranks(squares: Real) -> NDArray[np.intp]:
        return np.argsort(np.argsort(np.where(usable, squares, np.inf)))

    for size in np.maximum([(count + 5) // 2, (3 * count + 4) // 4], _LEAST_KEPT):
        inside = np.arange(usable.shape[-1]) < size[..., None]
        best = np.argmin(np.sum(ordered, axis=-1, where=inside), axis=-1)
        kept = ranks(squares[problem.ravel(), best]) < size
        yield ranks(_fit(design, target, kept)[0] ** 2) < size


def _grow(
    design: Real, target: Real, usable: Mask, kept: Mask, trust: int, variance: float
) -> Mask:
    """Take back the row that the kept ones predict best, until the best is too far off.

    Too far is beyond both the tolerance and Student's limit for the scatter of the kept rows.
    """
    from scipy.special import stdtrit

    kept = kept.copy()
    active = np.flatnonzero((usable & ~kept).any(axis=-1))
    while len(active):
        held, offered = kept[active], usable[active]
        residual, leverage = _fit(design[active], target[active], held)
        distance = np.where(offered & ~held, residual**2 / (1 + leverage), np.inf)
        freedom = held.sum(axis=-1) - 4 + trust
        own = (np.sum(held * residual**2, axis=-1) + trust * variance) / freedom
        student = stdtrit(freedom, _CHANCE / (2 * offered.sum(axis=-1)))
        near = distance.min(axis=-1) <= np.maximum(_FAR**2 * variance, student**2 * own)
        active = active[near]
        kept[active, distance.argmin(axis=-1)[near]] = True
    return kept
