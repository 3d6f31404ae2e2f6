"""From one measurement to its results. Inline and later extraction both come through here."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from labctl.deembed import Fixture
from labctl.deembed.checks import device_flags
from labctl.errors import LabctlError
from labctl.extract import mosfet
from labctl.extract.figures import transit_frequencies
from labctl.extract.noise_columns import band_laws, parameter_columns, source_columns
from labctl.extract.settings import DEFAULT_TEMPERATURE, Settings
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.receiver import Receiver
from labctl.records import Measurement
from labctl.twoport.correlation import is_physical
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort

# Sharing elements costs a point little unless it is of another device, or a damaged one.
SHARING_PENALTY = 3.0
# Below this, a fit error is round-off and says nothing about which fit is better.
EXACT_FIT = 1e-7
# What the circuit fit can say of a point; a new fit replaces these.
_CIRCUIT_FLAGS = ("poor_fit", "elements_undetermined")


@dataclass
class PointResult:
    values: dict[str, float] = field(default_factory=dict)  # a row of points.csv
    flags: tuple[str, ...] = ()
    error: str = ""  # why the analysis failed, if it did
    device: TwoPort | None = None  # de-embedded
    raw_ca: Complex | None = None  # the noise at the probe tips
    model_s: Complex | None = None
    noise: dict[str, Real] = field(default_factory=dict)  # columns of noise.csv
    noise_flags: Sequence[tuple[str, ...]] = ()

    @property
    def elements(self) -> dict[str, float]:
        """The fitted circuit, or nothing."""
        return (
            {name: self.values[name] for name in mosfet.ELEMENTS}
            if self.model_s is not None
            else {}
        )


def columns(settings: Settings) -> tuple[list[str], list[str]]:
    """The names of the results per point and per noise frequency, whether or not any was found."""
    point = ["temperature", "ft", "fmax", "spot_frequency"]
    nothing = np.empty((0, 2, 2), dtype=complex)
    noise = list(parameter_columns(nothing))
    if settings.device == "mosfet":
        point += [*mosfet.ELEMENTS, *band_laws(np.empty(0), nothing), "fit_error"]
        noise += source_columns(nothing)
    return point, noise


def merge(*groups: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(flag for group in groups for flag in group))


@contextmanager
def flagging_failure(result: PointResult) -> Iterator[None]:
    """Whatever goes wrong with one point must not cost the rest of the night."""
    try:
        yield
    except Exception as error:
        result.flags = merge(result.flags, ["analysis_failed"])
        cause = str(error) if isinstance(error, LabctlError) else f"{type(error).__name__}: {error}"
        result.error = result.error or cause


def unanalysed(measurement: Measurement, settings: Settings) -> PointResult:
    temperature = settings.temperature or measurement.temperature
    known = {"temperature": temperature} if temperature else {}
    return PointResult({**measurement.bias, **known}, measurement.flags)


def analyse(
    measurement: Measurement,
    fixture: Fixture,
    receiver: Receiver | None,
    settings: Settings,
    start: Mapping[str, float] | None = None,
) -> PointResult:
    """Each stage keeps what the stages before it found, even if it fails."""
    result = unanalysed(measurement, settings)
    dut = measurement.network
    if dut is None:
        return result
    temperature = result.values.setdefault("temperature", DEFAULT_TEMPERATURE)
    result.flags = merge(result.flags, fixture.flags)

    fit_flags: Sequence[tuple[str, ...]] = [()] * len(dut.noise_frequency)
    if measurement.readings is not None and receiver is not None:
        with flagging_failure(result):
            fit = fit_cold_source(measurement.readings, dut, receiver)
            dut, fit_flags = TwoPort(dut.frequency, dut.s, fit.frequency, fit.ca), fit.flags
    with flagging_failure(result):
        device = result.device = fixture.remove(dut, temperature)
        if device.has_noise:
            result.raw_ca, result.noise = dut.ca, parameter_columns(device.ca)
            result.noise_flags = list(map(merge, fit_flags, device_flags(device)))
        figures = transit_frequencies(device, settings.spot_frequency)
        result.values.update(
            ft=figures.ft, fmax=figures.fmax, spot_frequency=figures.spot_frequency
        )
        result.flags = merge(result.flags, figures.flags)
    if settings.device == "mosfet" and result.device is not None:
        with flagging_failure(result):
            result = _with_circuit(result, mosfet.fit(result.device, settings.known, start))
    return result


def _with_circuit(result: PointResult, circuit: mosfet.CircuitFit) -> PointResult:
    """A copy of the result with this circuit, and the noise sources that it implies."""
    kept = [flag for flag in result.flags if flag not in _CIRCUIT_FLAGS]
    values = result.values | dict(circuit.elements) | {"fit_error": circuit.fit_error}
    result = replace(result, values=values, flags=merge(kept, circuit.flags), model_s=circuit.s)
    if result.device is not None and result.device.has_noise:
        cy = mosfet.noise_sources(result.device, circuit.elements, values["temperature"])
        result.noise = result.noise | source_columns(cy)
        result.values |= band_laws(result.device.noise_frequency, cy)
        unphysical = np.isfinite(cy).all(axis=(-2, -1)) & ~is_physical(cy)
        result.noise_flags = [
            merge(
                (f for f in flags if f != "sources_unphysical"), ["sources_unphysical"] * bool(bad)
            )
            for flags, bad in zip(result.noise_flags, unphysical, strict=True)
        ]
    return result


def share(sample: Sequence[PointResult], settings: Settings) -> dict[str, float]:
    """The bias-independent elements, from a joint fit to points of one sweep."""
    fitted = [(r, r.device, r.model_s) for r in sample if r.device and r.model_s is not None]
    if len(fitted) < 2:
        return {}
    vds = np.array([r.values.get("vds", np.nan) for r, _, _ in fitted])
    # The drain junction's capacitance follows VDS alone.
    also = ("cdb",) if np.ptp(vds) < 0.01 else ()
    fits = [
        mosfet.CircuitFit(
            r.elements, s, r.values["fit_error"], tuple(f for f in r.flags if f in _CIRCUIT_FLAGS)
        )
        for r, _, s in fitted
    ]
    return mosfet.shared_elements([device for _, device, _ in fitted], fits, settings.known, also)


def refine(result: PointResult, shared: Mapping[str, float], settings: Settings) -> PointResult:
    """The result fitted again with the sweep's shared elements held."""
    if not shared or result.device is None or not result.elements:
        return result
    with flagging_failure(result):
        circuit = mosfet.fit(result.device, {**shared, **settings.known}, result.elements)
        if circuit.fit_error > SHARING_PENALTY * result.values["fit_error"] + EXACT_FIT:
            return replace(result, flags=merge(result.flags, ["elements_not_shared"]))
        return _with_circuit(result, circuit)
    return result
