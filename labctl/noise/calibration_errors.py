"""The errors of a noise calibration, found by calibrating again with each input moved.

Frequencies are calibrated independently, so the moved copies are laid along the frequency axis
and solved at once. That is done once, and kept on the `ReceiverCalibration`. The reflections that
are fitted are found anew for each copy, and so take on the errors of the powers and states.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.bench_uncertainty import BenchUncertainty, per_decibel
from labctl.noise.fit import NoiseFit
from labctl.noise.receiver import (
    ReceiverCalibration,
    reciprocal,
    solve,
    trace_noise,
    trace_step_error,
)
from labctl.noise.reflection import Priors
from labctl.noise.scatter import excess
from labctl.noise.sensitivity import receiver_terms
from labctl.records import NoiseCalibration, NoiseReadings, SourceStates
from labctl.twoport.matrix import Complex, Real, pack, unpack
from labctl.twoport.residual_errors import loss_shifts, residual_shifts, rippling_shifts
from labctl.twoport.waves import square_root

_STEP = 1e-6  # of a reflection, or relative
_SMALL = 1e-3  # of a stated standard uncertainty
_PARTS = (1, 1j)
_BY_FREQUENCY = (
    *("receiver_reflection", "enr", "input_gain", "probe_gain"),
    *("room_temperature", "chuck_temperature", "source_warming", "probe_warming"),
)
# S12 and S21 are averaged, which leaves 1/√2 of the trace noise.
_S_UNITS = [
    p * u for u in (pack(1, 0, 0, 0), pack(0, 0, 0, 1), pack(0, 2**0.5, 0, 0)) for p in _PARTS
]


@dataclass(frozen=True, eq=False)
class Shift:
    """An error of the calibration: changes of 1σ, each of which moves the receiver and every Γs."""

    terms: Real  # (frequency, 7, k): of `receiver_terms`
    # The rest are (frequency, state, k).
    gamma_source: Complex
    source_temperature: Real
    gamma_hot: Complex
    hot_step: Real  # relative


@dataclass(frozen=True, eq=False)
class CalibrationErrors:
    """The errors of a receiver calibration, random and systematic, source by source."""

    trace: Real  # (frequency, state): σ of each part of Γs, from its own reading
    by_state: Complex  # (frequency, 7, state): the terms change by Re(h·δΓs)
    thru: Shift  # the trace noise of the thru
    rest: Real  # (frequency, 7, 7): the powers, the states' S and the reflections' priors
    shared: dict[str, Shift]  # with "ripple", which is in truth independent between frequencies


def calibration_errors(receiver: ReceiverCalibration) -> CalibrationErrors:
    """The errors of a calibration under the bench's uncertainties. They are worked out once."""
    if "errors" not in receiver.cache:
        receiver.cache["errors"] = _work_out(receiver)
    errors: CalibrationErrors = receiver.cache["errors"]
    return errors


def vna_shifts(frequency: Real, s: Complex, uncertainty: BenchUncertainty) -> Complex:
    """1σ changes of a reading by the VNA's residual errors, of which there may be none."""
    sizes = uncertainty.directivity, uncertainty.source_match, uncertainty.tracking
    parts = [residual_shifts(s, *sizes)] if any(sizes) else []
    parts += (
        [rippling_shifts(frequency, s, uncertainty.vna_ripple)] if uncertainty.vna_ripple else []
    )
    return np.concatenate([np.empty((0, *s.shape), complex), *parts])


@np.errstate(all="ignore")
def _work_out(receiver: ReceiverCalibration) -> CalibrationErrors:
    whole, priors, uncertainty = receiver.raw, receiver.priors, receiver.uncertainty
    # Only home and the states at which powers were read bear on the receiver.
    read = np.union1d([0], whole.readings.state)
    raw = _only(whole, read)
    trace = trace_noise(whole.states.s)
    thru = reciprocal(whole.states.s[0])
    s11, s12, s21, _ = unpack(thru)
    seen_per_gamma = s12 * s21 / (1 - s11 * receiver.gamma_source) ** 2
    own = np.nan_to_num(trace / np.abs(seen_per_gamma))

    groups = {
        "thru": [_moved(raw, "s", 0, unit) for unit in _S_UNITS],
        "gamma": [
            _moved(raw, "reflection", i, part * seen_per_gamma[state])
            for i, state in enumerate(read)
            for part in _PARTS
        ],
        "vna": [_moved(raw, "s", i, unit) for i in range(1, len(read)) for unit in _S_UNITS],
        "idle": [
            replace(raw, receiver_reflection=raw.receiver_reflection + _STEP * p) for p in _PARTS
        ],
        "change": [raw] * len(_PARTS),
        "powers": [
            _louder(raw, name, i)
            for name in ("cold", "hot")
            for i in range(len(raw.readings.state))
        ],
    }
    terms, residuals, (base, base_fit) = {}, {}, solve(raw, priors, screen=False)
    for name, copies in groups.items():
        moves = _STEP * np.array(_PARTS) if name == "change" else np.zeros(len(copies))
        moved, fit = _solved(copies, priors, moves)
        terms[name] = _change(receiver_terms(base), receiver_terms(moved)) / _STEP
        residuals[name] = _change(base_fit.residual.T, fit.residual.T) / _STEP

    # The variance that each residual should have tells whether the powers scatter as stated.
    visits = 2 * uncertainty.tuner_repeatability**2 * (read > 0)  # one to characterise, one to read
    of_step = np.maximum((priors.step_error**2 - trace_step_error(whole) ** 2).T, 0)
    variance = {
        "thru": trace[:, None] ** 2,
        "gamma": np.repeat(own[read].T ** 2 + visits, 2, axis=-1),
        "vna": trace[:, None] ** 2,
        "idle": (trace**2 + priors.receiver_width**2)[:, None],
        "change": priors.change_width[:, None] ** 2,
        "powers": np.tile(raw.readings.scatter, 2) ** 2 + np.hstack([0 * of_step, of_step]),
    }
    expected = sum(np.sum(residuals[n] ** 2 * variance[n][:, None], axis=-1) for n in groups)
    found = base_fit.residual.T
    # The cold readings have the receiver's four noise parameters to determine.
    freedom = (
        np.isfinite(found).sum(axis=-1) - len(raw.readings.state) + base.reflections.freedom - 4
    )
    level = np.sum(expected, axis=-1) / freedom
    more = np.nan_to_num(excess(np.nansum(found**2, axis=-1) / level, freedom) * level)
    variance["powers"] = variance["powers"] + more[:, None]

    others = ("vna", "idle", "change", "powers")
    rest = np.concatenate([terms[n] * np.sqrt(variance[n])[:, None] for n in others], axis=-1)
    by_state = np.zeros((len(trace), 7, len(own)), dtype=complex)
    by_state[..., read] = terms["gamma"][..., ::2] - 1j * terms["gamma"][..., 1::2]
    base = solve(whole, priors, screen=False)[0]
    noisy = [_moved(whole, "s", 0, _SMALL / _STEP * trace[:, None, None] * u) for u in _S_UNITS]
    return CalibrationErrors(
        trace=own.T,
        by_state=by_state,
        thru=_shift(base, noisy),
        rest=square_root(rest @ rest.mT),
        shared={name: _shift(base, c) for name, c in _systematic(whole, uncertainty).items() if c},
    )


def _shift(base: ReceiverCalibration, copies: Sequence[NoiseCalibration]) -> Shift:
    """From copies that are moved by a small share of their uncertainty."""

    def parts(of: ReceiverCalibration) -> tuple[NDArray[Any], ...]:
        by_state = of.gamma_source, of.source_temperature, of.gamma_hot, np.log(of.hot_step)
        return receiver_terms(of), *(values.T for values in by_state)

    moved = _solved(copies, base.priors, np.zeros(len(copies)))[0]
    return Shift(*(_change(a, b) / _SMALL for a, b in zip(parts(base), parts(moved), strict=True)))


def _systematic(
    raw: NoiseCalibration, uncertainty: BenchUncertainty
) -> dict[str, list[NoiseCalibration]]:
    """For each source, copies moved by a small share of its uncertainty."""

    def scaled(name: str, decibels: Real | float) -> list[NoiseCalibration]:
        moved: dict[str, Any] = {name: getattr(raw, name) * 10 ** (_SMALL * decibels / 10)}
        return [replace(raw, **moved)] if np.any(decibels) else []

    def raised(name: str, size: float) -> list[NoiseCalibration]:
        return [replace(raw, **{name: getattr(raw, name) + _SMALL * size})] if size else []

    def misread(shifts: Callable[[Complex], Complex]) -> list[NoiseCalibration]:
        # A port that is switched away sends nothing back, so only the other one's terms count.
        states, rx = raw.states, raw.receiver_reflection
        networks = states.s, pack(0, 0, 0, states.reflection), pack(rx, 0, 0, 0)
        read = (s + _SMALL * shifts(s) for s in networks)
        return [
            replace(
                raw,
                states=replace(states, s=s, reflection=source[..., 1, 1]),
                receiver_reflection=load[..., 0, 0],
            )
            for s, source, load in zip(*read, strict=True)
        ]

    enr = np.where(
        np.isfinite(raw.enr_sigma) & ("enr" in uncertainty.typical), raw.enr_sigma, uncertainty.enr
    )
    loss = uncertainty.path_calibration if raw.path_measured else uncertainty.path_loss
    switch = per_decibel(uncertainty.switch_repeatability)
    return {
        "enr": scaled("enr", enr),
        "path_loss": scaled("input_gain", -loss),
        "ripple": scaled("enr", uncertainty.ripple),
        "room_temperature": raised("room_temperature", uncertainty.room_temperature),
        "chuck_temperature": raised("chuck_temperature", uncertainty.chuck_temperature),
        "source_temperature": raised("source_warming", uncertainty.source_temperature),
        "probe_warming": raised("probe_warming", uncertainty.probe_warming),
        "vna_residual": misread(lambda s: vna_shifts(raw.states.frequency, s, uncertainty)),
        "switch_repeatability": misread(lambda s: loss_shifts(s, switch)) if switch else [],
    }


def _only(raw: NoiseCalibration, kept: NDArray[np.int64]) -> NoiseCalibration:
    old = raw.states
    states = SourceStates(old.frequency, old.position[kept], old.s[kept], old.reflection[kept])
    readings = replace(raw.readings, state=np.searchsorted(kept, raw.readings.state))
    return replace(raw, states=states, readings=readings)


def _moved(raw: NoiseCalibration, name: str, state: int, unit: Complex) -> NoiseCalibration:
    values = getattr(raw.states, name).copy()
    values[state] += _STEP * unit
    return replace(raw, states=replace(raw.states, **{name: values}))


def _louder(raw: NoiseCalibration, name: str, reading: int) -> NoiseCalibration:
    values = getattr(raw.readings, name).copy()
    values[reading] *= 1 + _STEP
    return replace(raw, readings=replace(raw.readings, **{name: values}))


def _change(base: NDArray[Any], moved: NDArray[Any]) -> NDArray[Any]:
    """(frequency, ..., copy), from the values of copies that lie side by side."""
    return np.nan_to_num(np.moveaxis(moved.reshape(-1, *base.shape) - base, 0, -1))


def _solved(
    copies: Sequence[NoiseCalibration], priors: Priors, moves: Complex | Real
) -> tuple[ReceiverCalibration, NoiseFit]:
    """As one calibration with the frequencies of all. `moves` are those of `priors.change`."""
    first = copies[0]

    def joined(path: str, axis: int = 0) -> NDArray[Any]:
        values = map(attrgetter(path), copies)
        return np.concatenate([v + 0 * first.enr if np.ndim(v) == 0 else v for v in values], axis)

    frequency, readings = joined("states.frequency"), first.readings
    s, reflection = joined("states.s", 1), joined("states.reflection", 1)
    cold, hot = joined("readings.cold", 1), joined("readings.hot", 1)
    stated: dict[str, Any] = {name: joined(name) for name in _BY_FREQUENCY}
    together = replace(
        first,
        states=SourceStates(frequency, first.states.position, s, reflection),
        readings=NoiseReadings(frequency, readings.state, cold, hot, readings.scatter),
        **stated,
    )
    tiled = Priors._make(np.tile(values, len(copies)) for values in priors)
    change = tiled.change + np.repeat(moves, len(first.enr))
    return solve(together, tiled._replace(change=change), screen=False)
