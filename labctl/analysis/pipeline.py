"""From one measurement to its first results. Inline and later extraction both come here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from labctl import deembed
from labctl.analysis.band_fit import LEAST_FREQUENCIES, BandFit, fit_band
from labctl.analysis.chain import ResultChain, band_weights
from labctl.analysis.comparison import compare
from labctl.analysis.elements import CircuitFitter
from labctl.analysis.figures import transit_frequencies
from labctl.analysis.noise_columns import HIDDEN
from labctl.analysis.pad_tuning import UNDETERMINED, tune_pads
from labctl.analysis.settings import DEFAULT_TEMPERATURE, Settings
from labctl.analysis.uncertainty import perturbations
from labctl.analysis.uncertainty.assess import assess, variances_of
from labctl.analysis.uncertainty.linear_fit import LinearFit
from labctl.analysis.uncertainty.propagation import LinearisedPoint, Outputs
from labctl.analysis.uncertainty.sources import ErrorSources, SharedChanges
from labctl.circuits.problem import CircuitFit
from labctl.columns import SHOWN_FREQUENCY
from labctl.deembed import Fixture
from labctl.deembed.checks import device_flags, over_deembedded
from labctl.devices.kind import ColdSweep, ThirdSweep
from labctl.flags import CIRCUIT_FLAGS, merge, with_flags
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.fit import NoiseFit
from labctl.noise.receiver import ReceiverCalibration
from labctl.noise.uncertainty import cold_source_errors
from labctl.point_result import PointResult, flagging_failure
from labctl.records import Measurement
from labctl.twoport import grid
from labctl.twoport.correlation import is_physical
from labctl.twoport.network import TwoPort

_DOUBTS = {"poor_fit", "elements_undetermined"}


def unanalysed(measurement: Measurement, settings: Settings) -> PointResult:
    """A point's row before any analysis: its bias, temperature and known conditions."""
    temperature = settings.temperature or measurement.temperature
    conditions = settings.kind.conditions if settings.kind else ()
    known = {name: value for name, value in settings.known.items() if name in conditions}
    known |= {"temperature": temperature} if temperature else {}
    return PointResult({**measurement.bias, **known}, measurement.flags)


def _usual_spot(measurement: Measurement) -> float:
    """Where a two-port's gain is given: where its noise is shown, or in the middle of its band."""
    assert measurement.network is not None
    network, readings = measurement.network, measurement.readings
    f = readings.frequency if readings else network.noise_frequency
    f = f[grid.covered(network.frequency, f)]
    if not len(f):
        return float(network.frequency[len(network.frequency) // 2])
    return float(f[np.argmin(np.abs(f - SHOWN_FREQUENCY))])


def with_simulated(result: PointResult, measurement: Measurement) -> PointResult:
    """A solver's own numbers, where the extraction gave none. They have no scatter, and no σ."""
    tables = dict(measurement.simulated)
    values = {n: v for n, v in measurement.bias.items() if np.isnan(result.values[n])}
    noise = result.noise | {n: v for n, v in tables.pop("noise").items() if n not in result.noise}
    return replace(
        result, values=result.values | values, noise=noise, tables=result.tables | tables
    )


def _with_band_flags(
    result: PointResult, band: BandFit | None, chain: ResultChain
) -> list[tuple[str, ...]]:
    assert result.device is not None
    departs = band.departs & (not band.is_poor) if band else np.zeros(len(result.noise_flags), bool)
    flags = [
        with_flags(own, off_band_model=bool(d))
        for own, d in zip(result.noise_flags, departs, strict=True)
    ]
    if chain.bound is None:
        return flags
    # A frequency's own result may rest on the bound, or be beyond it, where the band's is sound.
    spent = {"noise_unphysical", *(["noise_bound", "states_ill_conditioned"] if chain.band else [])}
    return [
        with_flags(merge((f for f in own if f not in spent), found), no_band_fit=not chain.band)
        for own, found in zip(flags, device_flags(result.device), strict=True)
    ]


@dataclass
class SweepAnalysis:
    """The analysis of the points of one sweep, which share a fixture and a device."""

    settings: Settings
    dummies: Mapping[str, TwoPort]
    fixture: Fixture
    dummy_noise: perturbations.Perturbations | None
    # Whether first results get their uncertainties, though refined ones will replace them.
    live: bool = True
    cold: ColdSweep | None = None
    cold_points: Sequence[Measurement] = ()  # those before the sweep, for its shared elements
    third: ThirdSweep | None = None
    _start: Mapping[str, float] | None = None
    _others: dict[str, Fixture] = field(default_factory=dict)

    @classmethod
    def prepare(
        cls, settings: Settings, dummies: Mapping[str, TwoPort], first: TwoPort, live: bool = True
    ) -> "SweepAnalysis":
        fixture = deembed.prepare(settings.method, dummies, settings.known, first, settings.device)
        parts = perturbations.dummy_noise(fixture, perturbations.REPEATS if settings.kind else 1)
        return cls(settings, dummies, fixture, perturbations.join(parts) if parts else None, live)

    def with_tuned_pads(
        self, first: Measurement, receiver: ReceiverCalibration | None
    ) -> "SweepAnalysis":
        """With the pads that this point's S and noise show."""
        result, settings = unanalysed(first, self.settings), self.settings
        temperature = result.values.setdefault("temperature", DEFAULT_TEMPERATURE)
        errors = self.probed(first, receiver, temperature)[0]

        def circuit_of(device: TwoPort) -> Mapping[str, float]:
            return self.fitter.fit(replace(result, device=device), {}, None).elements

        known = {**settings.known, **self.fitter.held(result)}
        tuned = tune_pads(errors, self.fitter.kind, known, circuit_of)
        found = self.prepare(settings, {**self.dummies, **tuned.dummies}, errors.dut, self.live)
        parts = [part for part in (found.dummy_noise, tuned.errors) if part and part.count]
        found.dummy_noise = perturbations.join(parts) if parts else None
        if tuned.doubt:
            flags, warnings = (
                (*found.fixture.flags, UNDETERMINED),
                (*found.fixture.warnings, tuned.doubt),
            )
            found.fixture = replace(found.fixture, flags=flags, warnings=warnings)
        return found

    def point(self, measurement: Measurement, receiver: ReceiverCalibration | None) -> PointResult:
        """A point's first results: noise fit, de-embedding, circuit, sources and uncertainties.

        Each stage keeps what the stages before it found, even if it fails.
        """
        assert measurement.network is not None
        result, fit = unanalysed(measurement, self.settings), None
        temperature = result.values.setdefault("temperature", DEFAULT_TEMPERATURE)
        twice = measurement.is_deembedded and self.settings.method != "none"
        result.flags = with_flags(merge(result.flags, self.fixture.flags), deembedded_twice=twice)
        errors = self.probed(measurement, None, temperature)[0]
        with flagging_failure(result):
            errors, fit = self.probed(measurement, receiver, temperature)
        dut, circuit = errors.dut, None
        with flagging_failure(result):
            device = self.fixture.remove(dut, temperature)
            spot = self.settings.spot_frequency
            if self.settings.is_transistor:
                figures = transit_frequencies(device, spot)
                spot, result.flags = figures.spot_frequency, merge(result.flags, figures.flags)
            result.device, result.values["spot_frequency"] = (
                device,
                spot or _usual_spot(measurement),
            )
            if over_deembedded(dut, device):
                result.flags = merge(result.flags, ["over_deembedded"])
            if device.has_noise:
                fit_flags = fit.flags if fit else [()] * len(dut.noise_frequency)
                result.raw_ca, result.noise_flags = (
                    fit.ca if fit else dut.ca,
                    list(map(merge, fit_flags, device_flags(device))),
                )
        if result.device is None:
            return result
        if fit and measurement.readings and fit.outliers.any():
            reading, at = np.nonzero(fit.outliers)
            state = measurement.readings.state[reading]
            result.tables["outliers"] = {
                "reading": reading,
                "state": state,
                "frequency": fit.frequency[at],
            }
        with flagging_failure(result):
            if self.settings.kind:
                circuit = self.fitter.fit(result, {}, self._start)
                self._start = circuit.elements
        with flagging_failure(result):
            result, chain = self.derived(result, errors, circuit)
            if measurement.simulated:
                result = with_simulated(result, measurement)
            elif self.live or circuit is None:
                linear = self.fitter.linearised(result, circuit.elements, {}) if circuit else None
                result = self.assessed(result, errors, chain, circuit, linear, SharedChanges(), {})
        if self.settings.compare:
            with flagging_failure(result):
                known, spot = self.settings.known, result.values["spot_frequency"]
                result.tables["methods"] = compare(
                    dut, self.dummies, known, temperature, self.settings.device, spot, self._others
                )
        return result

    @property
    def fitter(self) -> CircuitFitter:
        assert self.settings.kind is not None
        return CircuitFitter(self.settings.kind, self.settings, self.cold, self.third)

    def probed(
        self, measurement: Measurement, receiver: ReceiverCalibration | None, temperature: float
    ) -> tuple[ErrorSources, NoiseFit | None]:
        """The device in its fixture, with the noise that the powers give."""
        dut, readings, fit, noise = measurement.network, measurement.readings, None, None
        assert dut is not None
        uncertainty, bound = self.settings.bench, None
        if readings is not None and receiver is not None:
            sparse = "invalid_power" not in measurement.flags
            fit = fit_cold_source(readings, dut, receiver, sparse)
            noise, uncertainty = (
                cold_source_errors(readings, dut, receiver, fit),
                receiver.uncertainty,
            )
            dut = TwoPort(dut.frequency, dut.s, fit.frequency, fit.ca)
        if self.settings.noise_fit == "band" and dut.has_noise:
            free = fit.unbounded if fit else dut.ca
            dut, bound = replace(dut, ca=free), dut.ca - free
        given = self.fixture, dut, temperature, uncertainty, self.dummy_noise, noise
        stated = measurement.noise_sigma
        return ErrorSources(*given, switched=measurement.switched, bound=bound, stated=stated), fit

    def derived(
        self, result: PointResult, errors: ErrorSources, circuit: CircuitFit | None
    ) -> tuple[PointResult, ResultChain]:
        """A copy of the result with this circuit and every number that follows, and how they do."""
        chain = ResultChain(result.values["spot_frequency"], self.settings.is_transistor, None, {})
        if errors.bound is not None:
            chain = replace(chain, bound=errors.inside(errors.bound[None])[0])
        band = None
        if circuit:
            kind, weights = self.fitter.kind, None
            if errors.weighing is not None and errors.local is not None:
                weights = band_weights(kind, errors.device, circuit.elements, errors.weighing)
            doubtful = {"doubtful_fit": float(not _DOUBTS.isdisjoint(circuit.flags))}
            conditions = self.fitter.conditions(result) | doubtful
            band = self._band_fit(result, errors, circuit.elements)
            used = band if band and not band.is_poor and errors.bound is not None else None
            chain = replace(chain, kind=kind, conditions=conditions, weights=weights, band=used)
        elements = circuit.elements if circuit else {}
        outputs, device, cy = chain.with_sources(
            self.fixture, errors.dut, elements, errors.temperature
        )
        values = {name: float(v) for (table, name), v in outputs.items() if table == "summary"}
        noise = {n: v for (table, n), v in outputs.items() if table == "noise" and n[0] != HIDDEN}
        result = replace(result, values=result.values | values, noise=noise, device=device)
        if device.has_noise:
            result.noise_flags = _with_band_flags(result, band, chain)
        if circuit and chain.kind:
            result.model_s, result.values["fit_error"] = circuit.s, circuit.fit_error
            is_full = chain.kind.netlist_of(elements) is not chain.kind.netlist
            result.values["full_circuit"] = float(is_full)
            result.values |= self.fitter.of_third(result)
            result.flags = merge((f for f in result.flags if f not in CIRCUIT_FLAGS), circuit.flags)
            result.flags = with_flags(
                result.flags, band_unphysical=chain.kind.is_impossible(values)
            )
        if cy is not None:
            unphysical = np.isfinite(cy).all(axis=(-2, -1)) & ~is_physical(cy)
            result.noise_flags = [
                with_flags(flags, sources_unphysical=bad)
                for flags, bad in zip(result.noise_flags, unphysical.tolist(), strict=True)
            ]
        return result, chain

    def _band_fit(
        self, result: PointResult, errors: ErrorSources, elements: Mapping[str, float]
    ) -> BandFit | None:
        """Where none is asked for, it still shows which of a bench's frequencies depart."""
        count = len(errors.dut.noise_frequency)
        if count < LEAST_FREQUENCIES or (errors.bound is None and not errors.noise):
            return None
        kind, kelvin = self.fitter.kind, errors.temperature + elements.get("heating", 0.0)
        current = result.values.get(kind.terminals.control.current, np.nan)
        return fit_band(kind, errors.device, elements, kelvin, current, errors.covariance)

    def assessed(
        self,
        result: PointResult,
        errors: ErrorSources,
        chain: ResultChain,
        circuit: CircuitFit | None,
        fit: LinearFit | None,
        shared: SharedChanges,
        rivals: Outputs,
    ) -> PointResult:
        """The result with its uncertainties. `rivals` are the variances from other circuits."""
        dut, repeats = errors.dut, perturbations.REPEATS
        if circuit:
            errors = replace(errors, cold=self.fitter.cold_errors(result, circuit))
        elif not dut.has_noise:  # only S around the spot frequency matters
            at = int(grid.nearest(dut.frequency, np.array(chain.spot_frequency)))
            on_grid = dut.frequency[at] == chain.spot_frequency
            near = slice(at, at + 1) if on_grid else slice(max(at - 3, 0), at + 4)
            errors = errors.within(TwoPort(dut.frequency[near], dut.s[near]))
            repeats = 1 if on_grid else repeats
        elements = circuit.elements if circuit else {}
        point = LinearisedPoint(chain, self.fixture, errors.dut, elements, errors.temperature, fit)
        sources = errors.every(fit, shared, repeats)
        doubts = {"model": rivals} if rivals else {}
        if chain.band and result.device:
            doubts["band_model"] = variances_of(result.device, chain.band.doubt)
        return assess(result, point, errors, sources, doubts, self.settings.monte_carlo)
