"""From one measurement to its results. Inline and later extraction both come through here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from labctl.deembed import Fixture
from labctl.deembed.checks import device_flags, over_deembedded
from labctl.extract import fixtures, mosfet
from labctl.extract.circuit import CircuitFit
from labctl.extract.devices import KINDS, Kind
from labctl.extract.figures import transit_frequencies
from labctl.extract.mosfet.cold import Cold
from labctl.extract.noise_columns import parameter_columns
from labctl.extract.noise_shares import shares
from labctl.extract.result import PointResult, flagging_failure, merge
from labctl.extract.settings import DEFAULT_TEMPERATURE, Settings
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.receiver import Receiver
from labctl.records import Measurement
from labctl.twoport.correlation import is_physical
from labctl.twoport.network import TwoPort

# Sharing elements costs a point little unless it is of another device, or a damaged one.
SHARING_PENALTY = 3.0
# Below this, a fit error is round-off and says nothing about which fit is better.
EXACT_FIT = 1e-7
STILL_VOLTAGE = 0.01
# What the circuit fit can say of a point; a new fit replaces these.
_CIRCUIT_FLAGS = ("poor_fit", "elements_undetermined", "no_cold_resistances")


def unanalysed(measurement: Measurement, settings: Settings) -> PointResult:
    temperature = settings.temperature or measurement.temperature
    stated = KINDS[settings.device].model.CONDITIONS if settings.device else ()
    known = {name: value for name, value in settings.known.items() if name in stated}
    known |= {"temperature": temperature} if temperature else {}
    return PointResult({**measurement.bias, **known}, measurement.flags)


@dataclass(frozen=True)
class Shared:
    elements: Mapping[str, float] = field(default_factory=dict)


@dataclass
class SweepAnalysis:
    """The analysis of the points of one sweep, which share a fixture and a device."""

    settings: Settings
    dummies: Mapping[str, TwoPort]
    fixture: Fixture
    # Whether first results get their uncertainties, though refined ones will replace them.
    live: bool = True
    cold: Cold | None = None  # from this device's points at VDS = 0
    _start: Mapping[str, float] | None = None
    _others: dict[str, Fixture] = field(default_factory=dict)

    @classmethod
    def prepare(
        cls, settings: Settings, dummies: Mapping[str, TwoPort], first: TwoPort, live: bool = True
    ) -> "SweepAnalysis":
        fixture = fixtures.prepare(settings.method, dummies, settings.known, first, settings.device)
        return cls(settings, dummies, fixture, live)

    @property
    def kind(self) -> Kind:
        return KINDS[str(self.settings.device)]

    def point(self, measurement: Measurement, receiver: Receiver | None) -> PointResult:
        """Each stage keeps what the stages before it found, even if it fails."""
        result, dut = unanalysed(measurement, self.settings), measurement.network
        assert dut is not None
        temperature = result.values.setdefault("temperature", DEFAULT_TEMPERATURE)
        result.flags = merge(result.flags, self.fixture.flags)
        fit_flags: Sequence[tuple[str, ...]] = [()] * len(dut.noise_frequency)
        if measurement.readings is not None and receiver is not None:
            with flagging_failure(result):
                fit = fit_cold_source(measurement.readings, dut, receiver)
                dut, fit_flags = TwoPort(dut.frequency, dut.s, fit.frequency, fit.ca), fit.flags
        with flagging_failure(result):
            device = result.device = self.fixture.remove(dut, temperature)
            if device.has_noise:
                result.raw_ca = dut.ca
                result.noise = parameter_columns(device.ca, device.s_at(device.noise_frequency))
                result.noise_flags = list(map(merge, fit_flags, device_flags(device)))
            figures = transit_frequencies(device, self.settings.spot_frequency)
            result.values.update(
                ft=figures.ft, fmax=figures.fmax, spot_frequency=figures.spot_frequency
            )
            result.values.update(self.fixture.elements)
            too_much = ["over_deembedded"] if over_deembedded(dut, device) else []
            result.flags = merge(result.flags, figures.flags, too_much)
        if self.settings.device and result.device is not None:
            with flagging_failure(result):
                result = self._with_circuit(result, dut, self._fit(result, {}, self._start))
                self._start = self._elements(result)
        if self.settings.compare:
            with flagging_failure(result):
                result.tables["methods"] = self._compare(dut, result)
        return result

    def share(self, sample: Sequence[tuple[PointResult, Measurement]]) -> Shared:
        """The bias-independent elements, from a joint fit to points of the sweep."""
        fitted = [(r, r.device, r.model_s) for r, _ in sample if r.device and r.model_s is not None]
        if len(fitted) < 2:
            return Shared()
        also = [
            element
            for element, voltage in self.kind.follows.items()
            if np.ptp([r.values.get(voltage, np.nan) for r, _, _ in fitted]) < STILL_VOLTAGE
        ]
        fits = [self._stored_fit(r) for r, _, _ in fitted]
        devices = [device for _, device, _ in fitted]
        return Shared(
            self.kind.model.shared_elements(devices, fits, self._held(fitted[0][0]), also)
        )

    def refine(
        self,
        result: PointResult,
        measurement: Measurement,
        receiver: Receiver | None,
        common: Shared,
    ) -> PointResult:
        """The result fitted again with the sweep's shared elements held."""
        raw, shared = measurement.network, common.elements
        if (
            raw is None
            or result.device is None
            or result.model_s is None
            or not (shared or self.cold)
        ):
            return result
        dut = (
            raw
            if result.raw_ca is None
            else TwoPort(raw.frequency, raw.s, result.device.noise_frequency, result.raw_ca)
        )
        with flagging_failure(result):
            own = (
                self._fit(result, {}, self._elements(result))
                if self.settings.series == "cold"
                else self._stored_fit(result)
            )
            circuit = self._fit(result, shared, own.elements) if shared else own
            if circuit.fit_error > SHARING_PENALTY * own.fit_error + EXACT_FIT:
                circuit = replace(own, flags=(*own.flags, "elements_not_shared"))
            return self._with_circuit(result, dut, circuit)
        return result

    def _elements(self, result: PointResult) -> dict[str, float]:
        values = result.values
        return {n: values[n] for n in self.kind.elements if not math.isnan(values.get(n, math.nan))}

    def _stored_fit(self, result: PointResult) -> CircuitFit:
        assert result.model_s is not None
        flags = tuple(flag for flag in result.flags if flag in _CIRCUIT_FLAGS)
        return CircuitFit(self._elements(result), result.model_s, result.values["fit_error"], flags)

    def _conditions(self, result: PointResult, elements: Mapping[str, float]) -> dict[str, float]:
        """What the point's models need to know beside its S and noise."""
        derived = {"gd0", "vth"} - set(self.settings.known)
        wanted = {*self.kind.model.CONDITIONS, "temperature"} - derived
        conditions = {n: v for n, v in result.values.items() if n in wanted and not math.isnan(v)}
        if self.cold and elements and "vgs" in conditions:
            found = {"gd0": self.cold.gd0(conditions["vgs"], elements), "vth": self.cold.vth}
            conditions |= {n: v for n, v in found.items() if n in derived and math.isfinite(v)}
        return conditions

    def _held(self, result: PointResult) -> dict[str, float]:
        """The elements that are not fitted. The user's word goes before the layout's and cold's."""
        held: dict[str, float] = {}
        if self.settings.device == "mosfet":
            held |= self.cold.series if self.cold and self.settings.series == "cold" else {}
            held |= mosfet.given_elements(self._conditions(result, {}))
        return held | {n: v for n, v in self.settings.known.items() if n in self.kind.elements}

    def _fit(
        self, result: PointResult, shared: Mapping[str, float], start: Mapping[str, float] | None
    ) -> CircuitFit:
        aids: dict[str, Any] = (
            {"conditions": self._conditions(result, {})} if self.settings.device == "hbt" else {}
        )
        known = {**shared, **self._held(result)}
        circuit: CircuitFit = self.kind.model.fit(
            result.device, known, start, free=self.settings.include, **aids
        )
        if self.settings.series == "cold" and not (self.cold and self.cold.series):
            return replace(circuit, flags=(*circuit.flags, "no_cold_resistances"))
        return circuit

    def _with_circuit(self, result: PointResult, dut: TwoPort, circuit: CircuitFit) -> PointResult:
        """A copy of the result with this circuit, and all that follows from it."""
        model, device, elements = self.kind.model, result.device, circuit.elements
        assert device is not None
        temperature = result.values["temperature"]
        cy = model.noise_sources(device, elements, temperature) if device.has_noise else None
        values, noise = model.figures(
            device, elements, cy, temperature, self._conditions(result, elements)
        )
        noise_flags = result.noise_flags
        if cy is not None:
            parts = model.noise_parts(device, elements, cy, temperature)
            noise |= shares(self.fixture, dut, device, temperature, parts)
            unphysical = np.isfinite(cy).all(axis=(-2, -1)) & ~is_physical(cy)
            noise_flags = [
                merge((f for f in flags if f != "sources_unphysical"), ["sources_unphysical"] * bad)
                for flags, bad in zip(noise_flags, unphysical.tolist(), strict=True)
            ]
        found = {**elements, "fit_error": circuit.fit_error, **values}
        return replace(
            result,
            values=result.values | {name: float(value) for name, value in found.items()},
            flags=merge(
                (flag for flag in result.flags if flag not in _CIRCUIT_FLAGS), circuit.flags
            ),
            model_s=circuit.s,
            noise=result.noise | noise,
            noise_flags=noise_flags,
        )

    def _compare(self, dut: TwoPort, result: PointResult) -> dict[str, Any]:
        known, device = self.settings.known, self.settings.device
        temperature, spot = result.values["temperature"], result.values.get("spot_frequency")
        return fixtures.compare(dut, self.dummies, known, temperature, device, spot, self._others)
