"""When a sweep has ended: what its points have in common, and each point fitted again with that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from labctl.analysis.full_fit import Candidate, Choice, choose, linearised
from labctl.analysis.pipeline import SweepAnalysis, with_simulated
from labctl.analysis.uncertainty.linear_fit import LinearFit
from labctl.analysis.uncertainty.propagation import Outputs
from labctl.analysis.uncertainty.sources import ErrorSources, SharedChanges, shared_changes
from labctl.circuits.fitting import POOR_FIT
from labctl.circuits.problem import CircuitFit
from labctl.noise.receiver import ReceiverCalibration
from labctl.point_result import PointResult, flagging_failure
from labctl.records import Measurement

# Sharing elements costs a point little unless it is of another device, or a damaged one.
SHARING_PENALTY = 3.0
_ROUND_OFF = 1e-7  # a fit error that says nothing about which fit is better
_CLOSE_FIT = 0.02  # one that a full circuit may have, whatever the point's own circuit reaches
_STILL_VOLTAGE = 0.01
_FULL_SAMPLE, COLD_SAMPLE = 10, 3  # points that set a full circuit's shared unknowns

T = TypeVar("T")


class Sampled(NamedTuple):
    """A point's first results, with what they came from."""

    result: PointResult
    measurement: Measurement
    receiver: ReceiverCalibration | None


class _Refit(NamedTuple):
    """A point's circuit from the second pass, and what its uncertainties need."""

    circuit: CircuitFit
    fit: LinearFit
    changes: SharedChanges
    rivals: Sequence[tuple[CircuitFit, float]]  # other circuits that fit, with their weights


@dataclass(frozen=True)
class SharedElements:
    """What a sweep's points have in common: the basic circuit's elements, and the full circuit."""

    basic: Mapping[str, float] = field(default_factory=dict)
    changes: SharedChanges = field(default_factory=SharedChanges)  # of those
    choice: Choice = field(default_factory=Choice)

    @property
    def elements(self) -> Mapping[str, float]:
        """Of the chosen circuit."""
        return self.choice.elements if self.choice.full else self.basic


@dataclass(frozen=True)
class SecondPass:
    """Refines the first results of one sweep."""

    analysis: SweepAnalysis

    def share(self, sample: Sequence[Sampled]) -> SharedElements:
        """The sweep's circuit and the elements that do not depend on the bias, from some points."""
        fitter, settings = self.analysis.fitter, self.analysis.settings
        kind = fitter.kind
        sample = [point for point in sample if point.result.model_s is not None]
        if not sample:
            return SharedElements()
        if not kind.full and not any(kind.is_cold(point.result.values) for point in sample):
            sample += self._earlier_cold()  # they tell the series resistances apart
        results = [point.result for point in sample]
        devices, fits = [r.device for r in results if r.device], [fitter.stored(r) for r in results]
        forced = settings.circuit == "full" or bool(settings.of_full_circuit)
        elements: Mapping[str, float] = {}
        if len(sample) > 1 and not forced:
            still = [
                element
                for element, voltage in kind.follows.items()
                if np.ptp([r.values.get(voltage, np.nan) for r in results]) < _STILL_VOLTAGE
            ]
            elements = kind.shared_elements(devices, fits, fitter.held(results[0]), still)
        refitted = cache(lambda k: self._refitted(results[k], elements))

        choice = Choice()
        if kind.full and (
            forced or (settings.circuit == "auto" and not sample[0].measurement.simulated)
        ):
            typical = kind.typical(devices, fits) or range(len(fits))
            cold = [k for k, result in enumerate(results) if kind.is_cold(result.values)]
            picks = spaced([k for k in typical if k not in cold] or cold, _FULL_SAMPLE)
            points = [self._candidate(sample[k]) for k in picks]
            basic = None if forced else [refitted(k)[0] for k in picks]
            more = (
                [sample[k] for k in spaced(cold, COLD_SAMPLE) if k not in picks] if cold else None
            )
            choice = choose(kind, points, basic, list(elements), lambda: self._cold(more))

        agreeing = []
        for k, point in enumerate(sample if elements and not choice.full else ()):
            circuit, held = refitted(k)
            if held and "poor_fit" not in circuit.flags:
                errors = self._errors(point)
                errors = replace(errors, cold=fitter.cold_errors(point.result, circuit))
                fit = fitter.linearised(point.result, circuit.elements, elements)
                agreeing.append((errors, fit))
        if not agreeing or not agreeing[0][1].shared:
            return SharedElements(elements, choice=choice)
        return SharedElements(elements, shared_changes(agreeing), choice)

    def refine(self, point: Sampled, shared: SharedElements) -> PointResult:
        """The result fitted again, with the sweep's circuit and its shared elements."""
        result = replace(point.result)
        if point.measurement.network is None or result.model_s is None:
            return result
        with flagging_failure(result):
            candidate = self._candidate(point)
            fit = self._with_full if shared.choice.full else self._with_basic
            refit = fit(point.result, candidate, shared)
            return self._completed(point, candidate.errors, refit, shared.choice)
        return result

    def _with_basic(
        self, first: PointResult, candidate: Candidate, shared: SharedElements
    ) -> _Refit:
        circuit, held = self._refitted(first, shared.basic)
        fit = self.analysis.fitter.linearised(first, circuit.elements, shared.basic if held else {})
        rivals = [(rival.fit(candidate)[0], rival.weight) for rival in shared.choice.rivals]
        return _Refit(circuit, fit, shared.changes if held else SharedChanges(), rivals)

    def _with_full(
        self, first: PointResult, candidate: Candidate, shared: SharedElements
    ) -> _Refit:
        """A point that the full circuit misfits keeps its basic one, with the other as a rival."""
        fitter, choice, own = self.analysis.fitter, shared.choice, candidate.basic
        assert choice.full is not None
        circuit, solved = choice.full.fit(candidate)
        allowed = np.clip(SHARING_PENALTY * own.fit_error, _CLOSE_FIT, POOR_FIT)
        if not circuit.fit_error <= max(allowed, own.fit_error):
            fit = fitter.linearised(first, own.elements, {})
            return _Refit(_unshared(own), fit, SharedChanges(), [(circuit, 1.0)])
        (fit,) = linearised(solved, [candidate])
        rivals = [(rival.fit(candidate)[0], rival.weight) for rival in choice.rivals]
        if choice.basic_weight:
            rivals.append((self._refitted(first, shared.basic)[0], choice.basic_weight))
        circuit = fitter.completed(first, circuit)
        return _Refit(circuit, fit, choice.full.changes, rivals)

    def _completed(
        self, point: Sampled, errors: ErrorSources, refit: _Refit, choice: Choice
    ) -> PointResult:
        """All that follows from a point's new circuit, with its uncertainties."""
        result, chain = self.analysis.derived(point.result, errors, refit.circuit)
        if choice.full and choice.full.cold_points:
            result.values["cold_points"] = float(choice.full.cold_points)
        if point.measurement.simulated:
            return with_simulated(result, point.measurement)
        spread = self._spread(point.result, result, errors, refit.rivals)
        return self.analysis.assessed(
            result, errors, chain, refit.circuit, refit.fit, refit.changes, spread
        )

    @np.errstate(all="ignore")
    def _spread(
        self,
        first: PointResult,
        result: PointResult,
        errors: ErrorSources,
        rivals: Sequence[tuple[CircuitFit, float]],
    ) -> Outputs:
        """Of each result, the largest weighted square of its difference from a rival's."""
        spread: Outputs = {}
        for circuit, weight in rivals:
            circuit = self.analysis.fitter.completed(first, circuit)
            other = self.analysis.derived(first, errors, circuit)[0]
            tables: dict[str, tuple[Mapping[str, Any], Mapping[str, Any]]] = {
                "summary": (result.values, other.values),
                "noise": (result.noise, other.noise),
            }
            for table, (mine, theirs) in tables.items():
                for name in mine.keys() & theirs.keys():
                    square = weight * (theirs[name] - mine[name]) ** 2
                    spread[table, name] = np.fmax(spread.get((table, name), 0), square)
        return spread

    def _errors(self, point: Sampled) -> ErrorSources:
        result, measurement, receiver = point
        receiver = receiver if result.raw_ca is not None else None
        return self.analysis.probed(measurement, receiver, result.values["temperature"])[0]

    def _candidate(self, point: Sampled) -> Candidate:
        fitter, result = self.analysis.fitter, point.result
        conditions, known = fitter.conditions(result), fitter.held_in_full(result)
        errors = self._errors(point)
        return Candidate(errors, errors.device, fitter.stored(result), conditions, known)

    def _cold(self, own: Sequence[Sampled] | None) -> list[Candidate]:
        """The sweep's own further cold points, or those before it if it has none at all."""
        return [self._candidate(point) for point in (self._earlier_cold() if own is None else own)]

    def _earlier_cold(self) -> list[Sampled]:
        settings = replace(self.analysis.settings, compare=False)
        first = replace(self.analysis, live=False, settings=settings)
        points = [Sampled(first.point(m, None), m, None) for m in first.cold_points]
        return [point for point in points if point.result.model_s is not None]

    def _refitted(
        self, result: PointResult, shared: Mapping[str, float]
    ) -> tuple[CircuitFit, bool]:
        """The point's basic circuit, and whether it holds the shared elements."""
        fitter = self.analysis.fitter
        own = fitter.stored(result)
        if self.analysis.settings.series == "cold":  # the sweep may have brought more cold points
            own = fitter.fit(result, {}, own.elements)
        if not shared:
            return own, False
        circuit = fitter.fit(result, shared, own.elements)
        if circuit.fit_error > SHARING_PENALTY * own.fit_error + _ROUND_OFF:
            return _unshared(own), False
        return circuit, True


def _unshared(own: CircuitFit) -> CircuitFit:
    return replace(own, flags=(*own.flags, "elements_not_shared"))


def spaced(items: Sequence[T], most: int) -> list[T]:
    """At most this many, evenly from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[round(place)] for place in places]
