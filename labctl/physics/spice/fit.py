"""Tuning a few parameters of a card to a measured run, as Guo and Lin calibrate theirs.

Each quantity is weighted by what the card leaves of it, so that none has to be given a weight.
"""

import os
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from labctl.errors import InputError
from labctl.results.agreement import S_PARTS
from labctl.twoport.matrix import Mask, Real

Departures = Mapping[str, Sequence[np.ndarray]]  # as `agreement.departures` gives them

_EVERY = 2.0  # s between two words of progress
_PASSES, _MOST_RUNS = 4, 40
_STEP = 1e-3  # of a parameter's range, for a slope
_AT_BOUND, _UNDETERMINED = 1e-3, 0.25  # as shares of that range
# No measurement is better than these, however few its rows. The last is that of a current.
_LEAST = dict.fromkeys(S_PARTS, 1e-4) | {"nfmin_db": 0.003, "rn": 1e-3, "gamma_opt": 1e-3}
_LEAST_OF_CURRENT = 1e-3
# A smooth error above these means the card of another device. The last is of a current or Rn.
_POOR = dict.fromkeys(S_PARTS, 0.1) | {"nfmin_db": 0.3, "gamma_opt": 0.15}
_POOR_SHARE = 0.2
_INSIDE = 0.02  # the least share of its range at which a parameter starts: at 0 it would stay
_LOST = 1e3  # in σ: the residual of a row that the card no longer gives
_ABSORBED = 2.0  # what the card lacks, over what shows: the parameters have taken up the rest
_SHAPES = 3  # of a smooth error along frequency or bias: a level, a slope and a bow


class Range(NamedTuple):
    """A parameter's bounds. Between two of one sign it moves by ratios."""

    low: float
    high: float

    def value(self, share: float) -> float:
        if self.low * self.high > 0:
            return float(self.low * (self.high / self.low) ** share)
        return self.low + share * (self.high - self.low)

    def share(self, value: float) -> float:
        if self.low * self.high > 0:
            return float(np.log(value / self.low) / np.log(self.high / self.low))
        return (value - self.low) / (self.high - self.low)


class Tuned(NamedTuple):
    """One parameter's result."""

    parameter: str
    start: float
    value: float
    sigma: float
    flags: str


@dataclass(frozen=True)
class _Rows:
    """The real rows of some departures, in a fixed order."""

    known: Mask  # of all rows: those that were measured
    quantity: np.ndarray  # of each known row, with "im" after an imaginary part's
    along: Real  # its place within its trace, from −1 to 1
    follows: Mask  # whether it continues the trace of the row before

    @classmethod
    def of(cls, found: Departures) -> "_Rows":
        traces, known = _traces(found), np.isfinite(_flat(found))
        quantity = np.hstack([[name] * len(x) for name, x in traces])
        along = np.hstack([np.linspace(-1, 1, len(x)) for _, x in traces])
        trace = np.hstack([[k] * len(x) for k, (_, x) in enumerate(traces)])[known]
        return cls(known, quantity[known], along[known], np.diff(trace, prepend=-1) == 0)

    def sizes(self, residual: Real) -> tuple[Real, Real]:
        """For each row, its quantity's rms, and the part of that which is no scatter."""
        whole, smooth = np.empty(len(residual)), np.empty(len(residual))
        jumps = np.diff(residual, prepend=0.0)
        for name in np.unique(self.quantity):
            own = self.quantity == name
            square, steps = np.mean(residual[own] ** 2), jumps[own & self.follows]
            rough = np.mean(steps**2) / 2 * (1 + 2 / np.sqrt(len(steps))) if len(steps) else 0.0
            least = _LEAST.get(name.removesuffix(" im"), _LEAST_OF_CURRENT)
            whole[own], smooth[own] = max(square**0.5, least), max(square - rough, 0) ** 0.5
        return whole, smooth

    def shapes(self, size: Real) -> Real:
        """(error, row): independent smooth errors of this rms, each common to all the points."""
        basis = np.polynomial.legendre.legvander(self.along, _SHAPES - 1).T
        basis *= np.sqrt((2 * np.arange(_SHAPES)[:, None] + 1) / _SHAPES)
        return np.vstack([basis * size * (self.quantity == n) for n in np.unique(self.quantity)])


def _traces(found: Departures) -> list[tuple[str, Real]]:
    parts = [(name, x) for name, own in found.items() for x in own if len(x)]
    imaginary = [(f"{name} im", x.imag) for name, x in parts if np.iscomplexobj(x)]
    return [(name, x.real) for name, x in parts] + imaginary


def _flat(found: Departures) -> Real:
    return np.hstack([np.empty(0), *(x for _, x in _traces(found))])


def tune(
    ranges: Mapping[str, Range],
    start: Sequence[float],
    departures: Callable[[Sequence[float]], Departures | None],
    of_bench: Mapping[str, float],
    say: Callable[[str], None],
) -> list[Tuned]:
    """`departures` runs the card, and is None if a bias fails.

    `of_bench` is, by quantity, the σ of the errors that all the measured points share.
    """
    if (first := departures(start)) is None:
        raise InputError("the card as it is finds no solution at some of the run's biases")
    rows, runs, said = _Rows.of(first), {}, [-np.inf]
    if len(rows.along) <= len(ranges):
        raise InputError(f"the run has only {len(rows.along)} usable values to fit")

    def values(x: Real) -> list[float]:
        return [own.value(share) for own, share in zip(ranges.values(), x, strict=True)]

    def run(x: Real) -> Real:
        if (key := x.tobytes()) not in runs:
            found = departures(values(x))
            runs[key] = _flat(found)[rows.known] if found else np.full(len(rows.along), np.nan)
        return runs[key]

    def slopes(x: Real) -> Real:
        steps = np.where(x < 0.5, _STEP, -_STEP)
        if time.monotonic() > said[-1] + _EVERY:
            said.append(time.monotonic())
            now = ", ".join(
                f"{name} {value:.4g}" for name, value in zip(ranges, values(x), strict=True)
            )
            say(f"fitting, after {len(runs)} runs of ngspice: {now}")
        with ThreadPoolExecutor(os.cpu_count()) as pool:  # each waits for its own ngspice
            moved = np.array(list(pool.map(run, x + np.diag(steps))))
        return np.nan_to_num((moved - run(x)).T / steps)

    x = np.array([own.share(value) for own, value in zip(ranges.values(), start, strict=True)])
    x = np.clip(x, _INSIDE, 1 - _INSIDE)
    size = rows.sizes(np.nan_to_num(run(x)))[0]
    for _ in range(_PASSES):
        found = least_squares(
            lambda x, size=size: np.nan_to_num(run(x) / size, nan=_LOST),
            x,
            lambda x, size=size: slopes(x) / size[:, None],
            bounds=(0, 1),
            ftol=1e-5,
            xtol=1e-6,
            max_nfev=_MOST_RUNS,
        )
        x, before, (size, smooth) = found.x, size, rows.sizes(run(found.x))
        if np.allclose(size, before, rtol=0.1):
            break

    jacobian = slopes(x) / size[:, None]
    # The bounds are all that is known of a parameter which the data does not show.
    covariance = np.linalg.inv(jacobian.T @ jacobian + np.eye(len(x)))
    gain = covariance @ jacobian.T / size
    shared = np.array([of_bench.get(name.removesuffix(" im"), 0.0) for name in rows.quantity])
    of_noise = np.isin(rows.quantity, ("nfmin_db", "rn"))  # an error of the ENR moves both alike
    common = np.vstack(
        [rows.shapes(np.hypot(_ABSORBED * smooth, shared * ~of_noise)), shared * of_noise]
    )
    sigmas = np.sqrt(np.diag(covariance) + np.sum((gain @ common.T) ** 2, axis=1))
    allowed = [_POOR.get(name.removesuffix(" im"), _POOR_SHARE) for name in rows.quantity]
    of_all = "poor fit" if (smooth > allowed).any() else "" if found.success else "not settled"
    tuned = []
    for (name, own), begun, share, sigma in zip(ranges.items(), start, x, sigmas, strict=True):
        flag = "at a bound" if min(share, 1 - share) < _AT_BOUND else of_all
        flag = "undetermined" if sigma > _UNDETERMINED else flag
        slope = abs(own.value(share + _STEP) - own.value(share - _STEP)) / (2 * _STEP)
        tuned.append(Tuned(name, begun, own.value(share), float(sigma * slope), flag))
    return tuned
