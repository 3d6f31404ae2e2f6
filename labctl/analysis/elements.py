"""Fitting the circuit of each point of a sweep, given what is known of the device."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from labctl.analysis.settings import Settings
from labctl.analysis.uncertainty import linear_fit
from labctl.analysis.uncertainty.linear_fit import LinearFit
from labctl.analysis.uncertainty.perturbations import Perturbations
from labctl.circuits.problem import CircuitFit
from labctl.devices.kind import ColdSweep, DeviceKind, ThirdSweep
from labctl.flags import CIRCUIT_FLAGS, with_flags
from labctl.point_result import PointResult


@dataclass(frozen=True)
class CircuitFitter:
    """Fits a kind's circuit to a point, holding what the user, the layout or cold points give."""

    kind: DeviceKind
    settings: Settings
    cold: ColdSweep | None
    third: ThirdSweep | None

    def fit(
        self, result: PointResult, shared: Mapping[str, float], start: Mapping[str, float] | None
    ) -> CircuitFit:
        assert result.device is not None
        settings, known = self.settings, {**shared, **self.held(result)}
        conditions = self.conditions(result) | {"bench_error": settings.bench.fit_error}
        circuit = self.kind.fit(
            result.device, known, start, free=settings.include, conditions=conditions
        )
        on_bound = not self._bound(shared).isdisjoint(circuit.elements)
        flags = with_flags(circuit.flags, elements_undetermined=True) if on_bound else circuit.flags
        return self.completed(result, replace(circuit, flags=flags))

    def completed(self, result: PointResult, circuit: CircuitFit) -> CircuitFit:
        """With what the conditions and the cold points add to a fit's own results."""
        conditions, elements = self.conditions(result), dict(circuit.elements)
        if heating := self.kind.heating(conditions):
            elements.setdefault("heating", heating)
        if self.cold:
            elements |= self.cold.given(conditions, elements)
        lacking = self.settings.series == "cold" and not (self.cold and self.cold.series)
        flags = with_flags(circuit.flags, no_cold_resistances=lacking)
        return replace(circuit, elements=elements, flags=flags)

    def stored(self, result: PointResult) -> CircuitFit:
        """The fit that a point's first results hold."""
        assert result.model_s is not None
        values = result.values
        elements = {
            n: values[n] for n in self.kind.netlist.units if not math.isnan(values.get(n, math.nan))
        }
        flags = tuple(flag for flag in result.flags if flag in CIRCUIT_FLAGS)
        return self.completed(
            result, CircuitFit(elements, result.model_s, values["fit_error"], flags)
        )

    def linearised(
        self, result: PointResult, elements: Mapping[str, float], shared: Mapping[str, float]
    ) -> LinearFit:
        """The fit to first order. An optional element at zero is absent, and so not free."""
        assert result.device is not None
        netlist, held = self.kind.netlist, self.held(result)
        present = [n for n in netlist.units if elements.get(n) or n not in netlist.optional]
        free = [name for name in present if name not in held]
        own, common = [n for n in free if n not in shared], [n for n in free if n in shared]
        given = self._from_cold(result)
        return linear_fit.of_basic(netlist, result.device, elements, own, common, given)

    def conditions(self, result: PointResult) -> dict[str, float]:
        """What the point's models need to know beside its S and noise."""
        derived = set(self.kind.cold_conditions) - set(self.settings.known)
        wanted = {*self.kind.conditions, "temperature"} - derived
        conditions = {n: v for n, v in result.values.items() if n in wanted and not math.isnan(v)}
        conditions = self.kind.as_n_type(conditions)
        found = self.cold.conditions(conditions) if self.cold else {}
        return conditions | {n: v for n, v in found.items() if n in derived and math.isfinite(v)}

    def of_third(self, result: PointResult) -> Mapping[str, float]:
        """What a sweep of the third terminal says of the point."""
        return self.third.conditions(self.conditions(result), result.device) if self.third else {}

    def held(self, result: PointResult) -> dict[str, float]:
        """The elements that are not fitted. The user's word goes before the layout's and cold's."""
        held = dict(self.cold.series) if self.cold and self.settings.series == "cold" else {}
        return held | self._stated(result)

    def held_in_full(self, result: PointResult) -> dict[str, float]:
        """The cold points are part of that fit, which does better than their extrapolation."""
        own = {name: self.settings.known[name] for name in self.settings.of_full_circuit}
        return (
            self.kind.full_known({**self.conditions(result), **self.of_third(result)})
            | self._stated(result)
            | own
        )

    def cold_errors(self, result: PointResult, circuit: CircuitFit) -> dict[str, Perturbations]:
        """The errors of what the point takes from the cold ones."""
        if self.cold is None:
            return {}
        is_basic = self.kind.netlist_of(circuit.elements) is self.kind.netlist
        unused = self.cold.series.keys() - (self._from_cold(result) if is_basic else ())
        found = {}
        for source, changes in self.cold.errors(self.conditions(result), circuit.elements).items():
            if used := {name: rows for name, rows in changes.items() if name not in unused}:
                found[source] = Perturbations(len(next(iter(used.values()))), given=used)
        return found

    def _stated(self, result: PointResult) -> dict[str, float]:
        known = {n: v for n, v in self.settings.known.items() if n in self.kind.netlist.units}
        return self.kind.given_elements(self.conditions(result)) | known

    def _from_cold(self, result: PointResult) -> list[str]:
        return [name for name in self.held(result) if name not in self._stated(result)]

    def _bound(self, shared: Mapping[str, float]) -> set[str]:
        """The shared elements that rest on a bound. An optional one at zero is only absent."""
        netlist = self.kind.netlist
        limits = netlist.parameters
        return {
            name
            for name, value in shared.items()
            if name in limits
            and not limits[name].lower < value < 0.999 * limits[name].upper
            and not (name in netlist.optional and value <= 1)
        }
