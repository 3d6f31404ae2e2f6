"""Pushing each source's changes through the analysis, to first order or by Monte Carlo."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from labctl.analysis.uncertainty.linear_fit import LinearFit
from labctl.analysis.uncertainty.perturbations import (
    STEP,
    Perturbations,
    input_change,
    join,
    stepped,
)
from labctl.deembed import Fixture
from labctl.twoport.matrix import Complex, Real, pack, unpack
from labctl.twoport.network import TwoPort

# Results per point are keyed ("summary", name) and those per frequency ("noise", name).
Outputs = dict[tuple[str, str], Real]
Analyse = Callable[[Fixture, TwoPort, Mapping[str, Real], Real], Outputs]

_CA_STEP = 1e-7
_DRAWS_AT_ONCE = 250


@dataclass(frozen=True, eq=False)
class LinearisedPoint:
    """A point's analysis as a function, with the values that it was given."""

    chain: Analyse
    fixture: Fixture
    dut: TwoPort
    elements: Mapping[str, float]
    temperature: float
    fit: LinearFit | None

    def after(self, changes: Perturbations, step: float) -> Outputs:
        """The results after a step along each direction."""
        fixture, dut, kelvin = stepped(self.fixture, self.dut, self.temperature, changes, step)
        return self.chain(fixture, dut, self.elements_after(changes, step), kelvin)

    def elements_after(self, changes: Perturbations, step: float) -> dict[str, Real]:
        moved = dict(changes.given)
        if fit := self.fit:
            inputs = input_change(self.fixture, self.dut, self.temperature, changes, fit)
            own = inputs @ fit.gain.T + (0 if changes.own is None else changes.own)
            if changes.shared is not None:
                own += changes.shared @ fit.follow.T
            moved |= zip(fit.results, own.T, strict=True)
        still = np.zeros(changes.count)
        return {n: value + step * moved.get(n, still) for n, value in self.elements.items()}


def differences(outputs: Outputs, count: int) -> Outputs:
    """Each row less the first. An angle's difference is the short way round."""
    found = {}
    for (table, name), values in outputs.items():
        rows = np.broadcast_to(values, (count, values.shape[-1]) if table == "noise" else count)
        change = rows[1:] - rows[0]
        found[table, name] = (change + 180) % 360 - 180 if "_deg" in name else change
    return found


@np.errstate(all="ignore")
def variances(
    point: LinearisedPoint,
    sources: Mapping[str, Perturbations],
    local: Mapping[str, Complex],
    across: Mapping[str, Complex],
) -> dict[str, Outputs]:
    """Each source's variance of each result.

    `local` and `across` change only the noise; the first independently at each frequency.
    """
    batch = join([Perturbations(1), *sources.values()])
    changed = differences(point.after(batch, STEP), batch.count)
    ends = np.cumsum([0, *(changes.count for changes in sources.values())])
    found = {
        name: {key: np.sum((rows[start:stop] / STEP) ** 2, axis=0) for key, rows in changed.items()}
        for name, start, stop in zip(sources, ends, ends[1:], strict=False)
    }
    if local or across:
        slopes, size = _noise_slopes(point)
        ends = np.cumsum([slope[0, 0].size for slope in slopes.values()])
        flat = np.dstack([slope.reshape(*size.shape, -1) for slope in slopes.values()])
        for changes, each in ((local, "kfo"), (across, "ko")):
            for name, factors in changes.items():
                parts = np.nan_to_num(_parts(factors) / size)
                moved = np.einsum(f"kfp,fpo->{each}", parts, flat, optimize=True)
                squares = np.split(np.sum(moved.reshape(-1, ends[-1]) ** 2, axis=0), ends)
                found[name] = {
                    key: variance.reshape(slope.shape[2:]) + found.get(name, {}).get(key, 0)
                    for (key, slope), variance in zip(slopes.items(), squares, strict=False)
                }
    return found


def _parts(ca: Complex) -> Real:
    c11, c12, _, c22 = unpack(ca)
    return np.stack([c11.real, c22.real, c12.real, c12.imag], axis=-1)


def _noise_slopes(point: LinearisedPoint) -> tuple[Outputs, Real]:
    """Of each result on each part of ca at each frequency, (frequency, 4, ...), per that size."""
    dut, count = point.dut, len(point.dut.noise_frequency)
    c11, c22 = np.abs(_parts(dut.ca)[:, :2].T)
    size = np.stack([c11, c22, *[np.sqrt(c11 * c22)] * 2], axis=-1)
    x = np.vstack([np.zeros(4 * count), np.diag(np.nan_to_num(size).ravel())]).reshape(-1, count, 4)
    change = pack(x[..., 0], x[..., 2] + 1j * x[..., 3], x[..., 2] - 1j * x[..., 3], x[..., 1])
    elements = {name: np.asarray(value) for name, value in point.elements.items()}
    if point.fit and point.fit.uses_noise:
        elements = point.elements_after(Perturbations(len(x), ca=change), _CA_STEP)
    outputs = point.chain(
        point.fixture,
        replace(dut, ca=dut.ca + _CA_STEP * change),
        elements,
        np.asarray(point.temperature),
    )
    changed = differences(outputs, len(x))
    return {
        key: rows.reshape(count, 4, *rows.shape[1:]) / _CA_STEP for key, rows in changed.items()
    }, size


@np.errstate(all="ignore")
def monte_carlo(
    point: LinearisedPoint,
    sources: Mapping[str, Perturbations],
    local: Mapping[str, Complex],
    draws: int,
) -> Outputs:
    """Variances from full-sized draws. The two fits stay linear; all that follows them does not."""
    rng, every = np.random.default_rng(0), join(list(sources.values()))
    batches = []
    for first in range(0, draws, _DRAWS_AT_ONCE):
        count = min(_DRAWS_AT_ONCE, draws - first)
        z = rng.standard_normal((count, every.count))

        def mix(directions: np.ndarray | None, z: Real = z) -> np.ndarray | None:
            return None if directions is None else np.tensordot(z, directions, 1)

        ca = mix(every.ca)
        for factors in local.values():
            part = np.einsum(
                "nkf,kfij->nfij", rng.standard_normal((count, *factors.shape[:2])), factors
            )
            ca = part if ca is None else ca + part
        drawn = Perturbations(
            count,
            s=mix(every.s),
            dummies={name: np.tensordot(z, d, 1) for name, d in every.dummies.items()},
            ca=ca,
            temperature=mix(every.temperature),
            given={name: z @ d for name, d in every.given.items()},
            own=mix(every.own),
            shared=mix(every.shared),
        )
        batches.append(differences(point.after(join([Perturbations(1), drawn]), 1.0), count + 1))
    found = {}
    for key in batches[0]:
        rows = np.concatenate([batch[key] for batch in batches])
        found[key] = np.nansum(rows**2, axis=0) / np.isfinite(rows).sum(axis=0)
    return found
