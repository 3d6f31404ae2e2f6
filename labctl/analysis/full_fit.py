"""The full circuit of a sweep, and whether its data asks for one. See docs/methods/circuits.md."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from labctl.analysis.uncertainty import linear_fit
from labctl.analysis.uncertainty.linear_fit import LinearFit
from labctl.analysis.uncertainty.sources import ErrorSources, SharedChanges, shared_changes
from labctl.analysis.uncertainty.trace import trace_noise
from labctl.circuits.fitting import POOR_FIT
from labctl.circuits.nodal import circuit_s
from labctl.circuits.problem import CircuitFit
from labctl.circuits.residual import fit_error
from labctl.circuits.sweep.data import Observation, observe
from labctl.circuits.sweep.model import Numbers, SweepModel
from labctl.circuits.sweep.plain import fit_plain
from labctl.circuits.sweep.problem import FitPoint, SweepProblem
from labctl.circuits.sweep.solve import Solved, fit_sweep, solve
from labctl.devices import DeviceKind
from labctl.errors import AnalysisError
from labctl.twoport.network import TwoPort

EXACT_FIT = 1e-6  # a fit error that a file's digits can make
_POOR_NOISE_FIT = 12.0  # as a discrepancy, which is per cent of Rn
_TYPICAL_TRACE_NOISE = 1e-3  # where there are too few frequencies to tell
# In −2·ln L: minima closer than the first are one, and beyond the second a circuit is no rival.
_DISTINCT, _RULED_OUT = 1.5, 12.0
_REAL_DISCREPANCY = 1.0  # up to 40 GHz, the basic circuit leaves more of any real transistor
_UNUSUAL = 4.0  # widths of a prior; the devices that the priors rest on reach 3
_NEAR = 0.15  # the relative difference in facts up to which one point's fit starts another's


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point with its basic circuit, from which the full one starts."""

    errors: ErrorSources
    device: TwoPort
    basic: CircuitFit
    conditions: Numbers
    known: Numbers

    @cached_property
    def _observation(self) -> Observation:
        sigma = trace_noise(self.device)  # with what the dummies add to it
        sigma = np.full((2, 2), _TYPICAL_TRACE_NOISE) if sigma is None else sigma
        return observe(self.device, self.basic.s, sigma, self.errors.weighing)

    def for_fit(self, model: SweepModel) -> FitPoint:
        facts = model.facts(self.basic.elements, self.conditions)
        return FitPoint(self._observation, facts, self.known)


@dataclass(frozen=True, eq=False)
class FullSweep:
    """A full circuit's shared unknowns. `weight` is its likelihood beside the chosen circuit's."""

    model: SweepModel
    shared: Numbers
    fitted: Sequence[tuple[Numbers, Numbers]]  # the facts and unknowns of the points that set them
    weight: float = 1.0
    changes: SharedChanges = field(default_factory=SharedChanges)
    cold_points: int = 0  # among those

    @classmethod
    def of(cls, solved: Solved, weight: float = 1.0) -> "FullSweep":
        model, values = solved.problem.model, solved.values
        fitted = [
            (point.facts, {name: float(values[name][k]) for name in model.own})
            for k, point in enumerate(solved.problem.points)
        ]
        return cls(model, solved.shared, fitted, weight)

    def fit(self, point: Candidate) -> tuple[CircuitFit, Solved]:
        """One point's elements and sources."""
        solved = self._solved(point.for_fit(self.model))
        found = {name: float(value[0]) for name, value in solved.results.items()}
        if not len(solved.problem.points[0].observation.noise_rows):  # they are only the priors
            for name in self.model.sources(solved.values, solved.problem.facts):
                del found[name]
        device = point.device
        s = circuit_s(self.model.netlist, found, device.frequency)
        good = np.isfinite(device.s + s).all(axis=(-2, -1))
        misfit = fit_error(*(np.moveaxis(m[good], 0, -1) for m in (s - device.s, device.s)))
        free = [name for name in self.model.essential if name not in point.known]
        raised = {
            "poor_fit": not misfit <= POOR_FIT,
            "elements_undetermined": any(found[name] <= 0 for name in free),
            "unusual_circuit": self._is_unusual,
            "poor_noise_fit": solved.discrepancy[1, 0] > _POOR_NOISE_FIT,
        }
        return CircuitFit(found, s, misfit, tuple(f for f, up in raised.items() if up)), solved

    @cached_property
    def _is_unusual(self) -> bool:
        return any(abs(z) > _UNUSUAL for z in self.model.sweep_priors(self.shared).values())

    def _solved(self, point: FitPoint) -> Solved:
        def distance(facts: Numbers) -> float:
            pairs = ((value, point.facts[name]) for name, value in facts.items())
            return max(abs(a - b) / (abs(a) + abs(b)) for a, b in pairs if a or b)

        facts, start = min(self.fitted, key=lambda one: distance(one[0]))
        if distance(facts) < _NEAR:
            return solve(SweepProblem(self.model, [point], self.shared), start)
        return fit_sweep(self.model, [point], self.shared, held=True)


def linearised(solved: Solved, points: Sequence[Candidate]) -> list[LinearFit]:
    """With the shared unknowns free, whether or not the fit held them."""
    problem = SweepProblem(solved.problem.model, solved.problem.points)
    for stack, fitted in zip(problem.stacks, solved.problem.stacks, strict=True):
        stack.resize(fitted.size)
    devices = [point.device for point in points]
    return linear_fit.of_full(problem, problem.unknowns(solved.values), devices)


@dataclass(frozen=True)
class Choice:
    """The circuit of a sweep, which is the basic one if None, and the others that fit as well."""

    full: FullSweep | None = None
    rivals: Sequence[FullSweep] = ()
    basic_weight: float = 0.0  # of the basic circuit, as a rival of the full one
    elements: Mapping[str, float] = field(default_factory=dict)  # shared, of the full circuit


def choose(
    kind: DeviceKind,
    points: Sequence[Candidate],
    basic: Sequence[CircuitFit] | None,
    common: Sequence[str],
    cold: Callable[[], Sequence[Candidate]],
) -> Choice:
    """`basic` are the points' circuits with the `common` elements shared; None rules them out."""
    assert kind.full is not None
    model = kind.full([{**p.conditions, **p.basic.elements} for p in points])
    data = [point.for_fit(model) for point in points]
    plain, (nearest, *further) = None, model.starts()
    if basic:
        plain = fit_plain(kind.netlist, common, model, data, [fit.elements for fit in basic])
        exact = all(fit.fit_error < EXACT_FIT for fit in basic)
        if exact and np.median(plain.discrepancy[1]) < _REAL_DISCREPANCY:
            return Choice()
    found = [fit_sweep(model, data, nearest)]
    # Where the basic circuit leaves only the bench's errors, no other start can fit better.
    left = max(fit.fit_error for fit in basic) if basic else math.inf
    close = plain and (_is_close(plain) or left < points[0].errors.uncertainty.fit_error)
    if not (plain and close and _lead(found[0], plain) < -_RULED_OUT):
        found += [fit_sweep(model, data, start) for start in further]
    found = _minima(found)
    lead = _lead(found[0], plain) if plain else math.inf
    if lead < 0:
        return Choice(rivals=[FullSweep.of(found[0], _weight(-lead))] if _weight(-lead) else [])

    if more := cold():
        points, data = [*points, *more], [*data, *(point.for_fit(model) for point in more)]
        found = _minima([fit_sweep(model, data, start) for start in (found[0].shared, *further)])
    best, *others = found
    fits = zip((point.errors for point in points), linearised(best, points), strict=True)
    return Choice(
        replace(FullSweep.of(best), changes=shared_changes(list(fits)), cold_points=len(more)),
        [FullSweep.of(other, _weight(other.cost - best.cost)) for other in others],
        _weight(lead),
        {
            n: float(best.results[n][0])
            for n in kind.units
            if n in model.shared and not np.ptp(best.results[n])
        },
    )


def _minima(found: Sequence[Solved]) -> list[Solved]:
    """The best one, and then those that are distinct from it and fit about as well."""
    best, *others = sorted(found, key=lambda solved: solved.cost)
    if not math.isfinite(best.cost):
        raise AnalysisError("the full circuit has no finite S-parameters near this data")
    return [best, *(other for other in others if _DISTINCT < other.cost - best.cost < _RULED_OUT)]


def _is_close(plain: Solved) -> bool:
    return bool(np.median(plain.discrepancy[0]) < _REAL_DISCREPANCY)


def _lead(full: Solved, plain: Solved) -> float:
    """How much likelier the full circuit is than the basic one, in −2·ln L."""
    lead = plain.cost - full.cost
    if not _is_close(plain):
        lead /= len(plain.x)  # the points then show much the same misfit, and count as one
    return lead + _RULED_OUT / 2  # no real transistor is the basic circuit


def _weight(behind: float) -> float:
    """The root of a likelihood ratio, since the errors that it rests on are only estimates."""
    return math.exp(-behind / 4) if behind < _RULED_OUT else 0.0
