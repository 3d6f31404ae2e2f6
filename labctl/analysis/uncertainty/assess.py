"""A point's uncertainties as columns, a ranked budget, and flags for what is not determined."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from labctl.analysis.noise_columns import (
    HIDDEN,
    SPOT,
    covariance_of,
    noise_columns,
    parameter_columns,
)
from labctl.analysis.uncertainty.perturbations import STEP, Perturbations
from labctl.analysis.uncertainty.propagation import (
    LinearisedPoint,
    Outputs,
    differences,
    monte_carlo,
    variances,
)
from labctl.analysis.uncertainty.sources import ErrorSources
from labctl.columns import NOISE, SHOWN_FREQUENCY, Group, Shown, declared
from labctl.flags import merge, with_flags
from labctl.noise.bound import near_bound
from labctl.point_result import PointResult
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort
from labctl.twoport.waves import changes_of_ca, square_root

# The sources that differ when a run is repeated on the same bench, with its calibration.
_RANDOM = (
    *("receiver_scatter", "trace_noise", "dummies", "calibration", "noise_scatter", "gain_drift"),
    *("tuner_repeatability", "switch_repeatability", "contact_resistance"),
    *("cold_scatter", "cold_conductance"),
)
# A result says nothing once its σ passes these: a share of its value, or for NFmin, dB.
_UNDETERMINED_ELEMENT = 0.1
_UNDETERMINED_SOURCE = 0.5
_UNDETERMINED_NFMIN = 0.5


@np.errstate(all="ignore")
def assess(
    result: PointResult,
    point: LinearisedPoint,
    errors: ErrorSources,
    sources: Mapping[str, Perturbations],
    doubts: Mapping[str, Outputs],
    draws: int,
) -> PointResult:
    """The result with a `_sigma` for each number that the analysis gave.

    `doubts` are further variances by source, such as those from the other circuits that fit.
    """
    # A fit to the noise judges it by what it leaves, so few rows do not leave its results unknown.
    is_fitted = point.fit is not None and point.fit.uses_noise
    local = errors.presumed if is_fitted else errors.local
    by_source = variances(point, sources, local or {}, errors.across)
    keys = by_source["trace_noise"]
    spread = {key: 0 * np.nan_to_num(keys[key]) for key in keys}
    for name, found in doubts.items():
        more = {key: np.nan_to_num(found.get(key, 0.0)) + 0 * spread[key] for key in keys}
        by_source[name] = {key: by_source.get(name, {}).get(key, 0) + more[key] for key in keys}
        spread = {key: spread[key] + more[key] for key in keys}
    total: Outputs = {k: np.sum([part[k] for part in by_source.values()], axis=0) for k in keys}
    if draws:
        across = {f"across {n}": Perturbations(len(ca), ca=ca) for n, ca in errors.across.items()}
        drawn = monte_carlo(point, {**sources, **across}, local or {}, draws)
        total = {key: variance + spread[key] for key, variance in drawn.items()}
    from_noise = _from_noise(point, total) if local is None else set()
    values, noise = dict(result.values), dict(result.noise)
    for (table, name), variance in ((k, v) for k, v in total.items() if k[1][0] != HIDDEN):
        columns: dict[str, Any] = noise if table == "noise" else values
        # With a main source unknown, a σ of the others would only mislead.
        unknown = errors.trace_noise is None or (
            errors.local is None and (table == "noise" or name in from_noise)
        )
        sigma = np.where(np.isfinite(columns[name]) & (not unknown), np.sqrt(variance), np.nan)
        columns[f"{name}_sigma"] = sigma if table == "noise" else float(sigma)
    device = result.device
    if errors.local and device:
        # Another tool's noise parameters are its own results, and are left as they are.
        bounded = errors.noise is not None
        device = _near_bound(noise, total, device, "", bounded, sigmas=not draws)
        if errors.bound is not None:
            spot = replace(device, ca=errors.device.ca + errors.inside(errors.bound[None])[0])
            _near_bound(noise, total, spot, SPOT, bounded, sigmas=not draws)
    result = replace(
        result,
        values=values,
        noise=noise,
        device=device,
        tables=result.tables | {"budget": _budget(result, by_source)},
    )
    return _flagged(result)


def _from_noise(point: LinearisedPoint, outputs: Outputs) -> set[str]:
    """The results per point that exist only because it has noise."""
    without = TwoPort(point.dut.frequency, point.dut.s)
    elements = {name: np.asarray(value) for name, value in point.elements.items()}
    others = point.chain(point.fixture, without, elements, np.asarray(point.temperature))
    return {name for _, name in outputs.keys() - others.keys()}


@np.errstate(all="ignore")
def variances_of(device: TwoPort, changes: Complex) -> Outputs:
    """Of the noise parameters, from independent 1σ changes of the de-embedded noise."""
    moved = device.ca + STEP * np.concatenate([0 * changes[:1], changes])
    columns = noise_columns(moved, device.s_at(device.noise_frequency))
    found = differences({("noise", name): rows for name, rows in columns.items()}, len(moved))
    return {key: np.sum((rows / STEP) ** 2, axis=0) for key, rows in found.items()}


def _near_bound(
    noise: dict[str, Real],
    total: Outputs,
    device: TwoPort,
    suffix: str,
    bounded: bool,
    sigmas: bool,
) -> TwoPort:
    """NFmin and Γopt go as a square root at the physical bound, where slopes say little.

    Just beyond it they have no value at all. If `bounded`, the likeliest physical noise stands in.
    """
    covariance = np.nan_to_num(covariance_of(lambda name: total["noise", name + suffix]))
    found = near_bound(device.ca, changes_of_ca(square_root(covariance)), bounded)
    if bounded and found.near.any():
        device = replace(device, ca=found.ca)
        columns = parameter_columns(found.ca, device.s_at(device.noise_frequency))
        noise |= {name + suffix: column for name, column in columns.items()}
    for name, sigma in ((name + suffix, sigma) for name, sigma in found.sigmas.items()):
        known = found.near & np.isfinite(noise[name]) & sigmas
        noise[f"{name}_sigma"] = np.where(known, sigma, noise[f"{name}_sigma"])
    return device


def _budget(result: PointResult, by_source: Mapping[str, Outputs]) -> dict[str, Any]:
    """The headline results' sources, largest first."""
    rows, budgeted = [], {(column.table, column.name) for column in declared(Shown.BUDGET)}
    frequency = result.device.noise_frequency if result.device else np.empty(0)
    at = int(np.argmin(np.abs(frequency - SHOWN_FREQUENCY))) if len(frequency) else 0
    for table, name in by_source["trace_noise"]:
        if (table, name) in budgeted:
            index = at if table == "noise" else ()
            parts = {source: float(part[table, name][index]) for source, part in by_source.items()}
            rows.append((name, frequency[at] if table == "noise" else np.nan, parts))
    return budget_table(rows)


def budget_table(results: Iterable[tuple[str, float, Mapping[str, float]]]) -> dict[str, Any]:
    """From each result's name, its frequency, and its variance by source."""
    rows = []
    for name, where, parts in results:
        total, ranked = sum(parts.values()), sorted(parts.items(), key=lambda item: -item[1])
        both = sum(v for s, v in parts.items() if s in _RANDOM) ** 0.5, total**0.5
        rows += [(name, where, s, v**0.5, v / total, *both) for s, v in ranked if v > 1e-6 * total]
    names = ("quantity", "frequency", "source", "sigma", "share", "repeatability", "total")
    kinds = (str, float, str, float, float, float, float)
    return {
        n: np.array([row[i] for row in rows], kind)
        for i, (n, kind) in enumerate(zip(names, kinds, strict=True))
    }


def _flagged(result: PointResult) -> PointResult:
    values, noise = result.values, result.noise
    flags = result.flags
    for name in (column.name for column in declared(Shown.PLOT) if column.group is Group.ELEMENT):
        if values.get(f"{name}_sigma", 0) > _UNDETERMINED_ELEMENT * abs(values.get(name, 0)):
            flags = merge(flags, ["elements_undetermined"])
    if not noise:
        return replace(result, flags=flags)
    vague = noise["nfmin_db_sigma"] > _UNDETERMINED_NFMIN
    lost = np.zeros(len(vague), bool)
    for name in (
        c.name for c in declared(table=NOISE) if c.group is Group.SOURCE and c.name in noise
    ):
        lost |= noise[f"{name}_sigma"] > _UNDETERMINED_SOURCE * np.abs(noise[name])
    noise_flags = [
        with_flags(own, noise_undetermined=is_vague, sources_undetermined=is_lost)
        for own, is_vague, is_lost in zip(result.noise_flags, vague, lost, strict=True)
    ]
    return replace(result, flags=flags, noise_flags=noise_flags)
