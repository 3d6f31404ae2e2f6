"""The sources of error of one point's S, temperature and elements, as 1σ changes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from labctl.analysis.uncertainty import trace
from labctl.analysis.uncertainty.linear_fit import LinearFit
from labctl.analysis.uncertainty.trace import to_complex, to_real
from labctl.deembed import Fixture
from labctl.flags import merge
from labctl.twoport.convert import s_to_a
from labctl.twoport.correlation import BOLTZMANN, T0
from labctl.twoport.matrix import Complex, Real, congruence, pack
from labctl.twoport.network import TwoPort
from labctl.twoport.residual_errors import contact_shifts
from labctl.twoport.waves import ca_to_coefficients

# Derivatives are differences over this share of a standard deviation.
STEP = 1e-5
REPEATS = 5


@dataclass(eq=False)
class Perturbations:
    """The 1σ changes of a point's inputs that one source of error makes.

    Its independent directions lie along the first axis. What is None does not change.
    """

    count: int
    s: Complex | None = None  # of the device in its fixture
    dummies: Mapping[str, Complex] = field(default_factory=dict)
    ca: Complex | None = None
    temperature: Real | None = None
    given: Mapping[str, Real] = field(default_factory=dict)  # what the cold points say
    own: Real | None = None  # of the fit's results, beside what follows from all else
    shared: Real | None = None  # of the sweep's shared unknowns


def join(parts: Sequence[Perturbations]) -> Perturbations:
    """All the directions in one batch."""

    def stack(arrays: list[Complex | Real | None]) -> np.ndarray | None:
        like = next((a for a in arrays if a is not None), None)
        if like is None:
            return None
        filled = zip(arrays, parts, strict=True)
        return np.concatenate(
            [np.zeros((p.count, *like.shape[1:])) if a is None else a for a, p in filled]
        )

    def named(maps: list[Mapping[str, Any]]) -> dict[str, Any]:
        return {name: stack([m.get(name) for m in maps]) for name in merge(*maps)}

    arrays = ("s", "ca", "temperature", "own", "shared")
    fields: dict[str, Any] = {n: stack([getattr(p, n) for p in parts]) for n in arrays}
    fields |= {n: named([getattr(p, n) for p in parts]) for n in ("dummies", "given")}
    return Perturbations(sum(part.count for part in parts), **fields)


def moved(
    fixture: Fixture, dut: TwoPort, changes: Perturbations, step: float
) -> tuple[Fixture, Complex]:
    """The fixture and the measured S after a step along each direction."""
    shifted = {
        name: TwoPort(dummy.frequency, dummy.s + step * changes.dummies[name])
        for name, dummy in fixture.dummies.items()
        if name in changes.dummies
    }
    s = (
        np.broadcast_to(dut.s, (changes.count, *dut.s.shape))
        if changes.s is None
        else dut.s + step * changes.s
    )
    return fixture.perturbed(shifted) if shifted else fixture, s


def device_change(fixture: Fixture, dut: TwoPort, changes: Perturbations) -> Real:
    """The change of the de-embedded S along each direction, as real numbers in one axis."""
    other, s = moved(fixture, dut, join([Perturbations(1), changes]), STEP)
    bare = other.remove(TwoPort(dut.frequency, s), T0).s
    return np.nan_to_num(to_real(bare[1:] - bare[0])) / STEP


def input_change(
    fixture: Fixture, dut: TwoPort, temperature: float, changes: Perturbations, fit: LinearFit
) -> Real:
    """The change of each of a fit's inputs along each direction."""
    parts = [device_change(fixture, dut, changes)]
    if fit.uses_noise and dut.has_noise:
        batch = join([Perturbations(1), changes])
        other, probed, kelvin = stepped(fixture, dut, temperature, batch, STEP)
        x = ca_to_coefficients(other.remove(probed, kelvin).ca).reshape(batch.count, -1)
        parts.append(np.nan_to_num(x[1:] - x[0]) / STEP)
    given = {"temperature": changes.temperature, **changes.given}
    parts += [np.zeros(changes.count) if (c := given.get(n)) is None else c for n in fit.given]
    return np.column_stack(parts)


def stepped(
    fixture: Fixture, dut: TwoPort, temperature: float, changes: Perturbations, step: float
) -> tuple[Fixture, TwoPort, Real]:
    """The fixture, the measurement and the temperature after a step along each direction."""
    other, s = moved(fixture, dut, changes, step)
    ca = dut.ca if changes.ca is None else dut.ca + step * changes.ca
    warmer = np.zeros(changes.count) if changes.temperature is None else changes.temperature
    probed = replace(dut, s=s, ca=np.broadcast_to(ca, (changes.count, *dut.ca.shape)))
    return other, probed, temperature + step * warmer


def dummy_noise(fixture: Fixture, repeats: int) -> list[Perturbations]:
    """The dummies' trace noise, in the same directions for every point, since all share it."""
    parts = []
    for seed, (name, dummy) in enumerate(fixture.dummies.items(), 1):
        sigma = trace.trace_noise(dummy)
        if sigma is not None:
            directions = to_complex(trace.white(len(dummy.frequency), repeats, seed)) * sigma
            parts.append(Perturbations(len(directions), dummies={name: directions}))
    return parts


def misread(
    fixture: Fixture, dut: TwoPort, shifts: Callable[[TwoPort], Complex], of_dut: bool = True
) -> Perturbations:
    """Errors that are the same in the readings of every dummy and, unless not, of the device."""
    s = np.nan_to_num(shifts(dut))
    dummies = {name: np.nan_to_num(shifts(dummy)) for name, dummy in fixture.dummies.items()}
    return Perturbations(len(s), s * of_dut, dummies)


@np.errstate(all="ignore")
def contacts(fixture: Fixture, dut: TwoPort, ohms: float, temperature: float) -> Perturbations:
    """Each probe's resistance, at the landing on the device and at that on each dummy."""
    ca = None
    if dut.has_noise:
        resistor, a = pack(0, STEP * ohms, 0, 0), s_to_a(dut.s_at(dut.noise_frequency))
        thermal = 4 * BOLTZMANN * temperature * pack(ohms, 0, 0, 0)
        ahead = (congruence(np.eye(2) + resistor, dut.ca) - dut.ca) / STEP + thermal
        ca = np.nan_to_num(np.array([ahead, congruence(a, thermal)]))
    parts = [Perturbations(2, np.nan_to_num(contact_shifts(dut.s, ohms)), ca=ca)]
    for name, dummy in fixture.dummies.items():
        parts.append(Perturbations(2, dummies={name: np.nan_to_num(contact_shifts(dummy.s, ohms))}))
    return join(parts)


def through_fixture(rows: Real, fixture: Fixture, dut: TwoPort, sigma: Real) -> Real:
    """Gradients on the de-embedded S as gradients on the measured S, per σ of its trace noise."""
    count = len(dut.frequency)
    rows = rows[:, : count * trace.PARTS]
    units = to_complex(np.tile(np.eye(trace.PARTS), count)) * sigma
    local = device_change(fixture, dut, Perturbations(trace.PARTS, units)).reshape(
        trace.PARTS, count, -1
    )
    chained = np.einsum("rfo,ifo->rfi", rows.reshape(len(rows), count, trace.PARTS), local)
    return chained.reshape(rows.shape)


def trace_changes(
    fixture: Fixture, dut: TwoPort, sigma: Real, fit: LinearFit | None, repeats: int
) -> Perturbations:
    directions = trace.white(len(dut.frequency), repeats, 0)
    if fit is not None:
        directions = trace.deflated(directions, through_fixture(fit.gain, fixture, dut, sigma))
    return Perturbations(len(directions), to_complex(directions) * sigma)
