"""What a run has found out about its bench, with a verdict where there is one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from labctl import units
from labctl.analysis.stored_run import wafer_of
from labctl.bench_uncertainty import TYPICAL
from labctl.devices import kinds
from labctl.devices.terminals import OUTPUT
from labctl.noise.path import path_loss
from labctl.records import Repeatability
from labctl.store import codec
from labctl.store.layout import SUMMARY, Record, RunSource, first_row
from labctl.store.meta import RunMeta
from labctl.twoport.correlation import CHARGE
from labctl.twoport.matrix import Real
from labctl.twoport.parameters import db

_SHOT_SIGMAS = 2.5
_SHOT_TELLS = 0.15  # the largest σ of sic/2qIc that checks anything
_OF_S = {"directivity", "source_match", "tracking", "vna_ripple", "contact_resistance"}
_TELLING = 0.25  # a wider limit would pass almost any fault
_SHOWN = (2e9, 10e9, 18e9)  # the frequencies nearest to these stand for a path's loss


class Check(NamedTuple):
    """One finding. `passed` is None for a measurement that has no verdict."""

    name: str
    passed: bool | None
    text: str
    figures: Mapping[str, Any]

    @property
    def said(self) -> str:
        verdict = {True: "passed, ", False: "FAILED, ", None: ""}[self.passed]
        return f"{self.name}: {verdict}{self.text}"


def of_bench(source: RunSource) -> list[Check]:
    """Those of the calibrations and verifications, each once."""
    calibrations = [source.get("calibrations", key) for key in source.keys("calibrations")]
    # The loss that the results rest on may be another run's, or have been corrected.
    used = [c["path"] for c in calibrations if first_row(c[SUMMARY]).get("path_measured") == 1]
    found = [_loss(table["frequency"], -db(table["input_gain"])) for table in used]
    if not calibrations:
        found = [path(source.get("paths", key)) for key in source.keys("paths")]
    measured = map(codec.decode_repeatability, calibrations)
    found += [repeatability(own) for own in measured if math.isfinite(own.jitter)]
    found += [verification(source.get("verifications", k)) for k in source.keys("verifications")]
    return list({check.said: check for check in found}.values())


def path(record: Record) -> Check:
    return _loss(*path_loss(codec.decode_path(record)))


def _loss(frequency: Real, loss: Real) -> Check:
    shown = np.unique(np.abs(frequency[:, None] - _SHOWN).argmin(axis=0)).tolist()
    text = ", ".join(f"{loss[i]:.2f} dB at {units.show(frequency[i], 'Hz')}" for i in shown)
    return Check(
        "Path loss", None, text, {"frequency": frequency.tolist(), "loss_db": loss.tolist()}
    )


def repeatability(measured: Repeatability) -> Check:
    forms = (
        "the receiver's scatter is {:.1f} times the ideal",
        "the tuner repeats to {:.4f}",
        "each switch repeats to {:.3f} dB",
    )
    figures = asdict(measured)
    said = (
        form.format(x) for form, x in zip(forms, figures.values(), strict=True) if math.isfinite(x)
    )
    return Check("Repeatability", None, ", ".join(said), _finite(figures))


def verification(record: Record) -> Check:
    summary, table = first_row(record[SUMMARY]), record["departures"]
    name, departure = f"Noise of the {summary['name']}{_on(wafer_of(record))}", table["departure"]
    if np.isnan(departure).all():
        return Check(name, False, "no frequency could be compared", {})
    limit = table.get("limit", np.nan * departure)
    at = int(np.nanargmax(np.abs(departure) / np.where(np.isfinite(limit), limit, 1)))
    figures = {"departure": departure[at], "frequency": table["frequency"][at], "limit": limit[at]}
    text = (
        f"its powers are off by up to {100 * departure[at]:+.1f} %, "
        f"at {units.show(figures['frequency'], 'Hz')}"
    ) + (f" (limit {100 * limit[at]:.1f} %)" if np.isfinite(limit[at]) else "")
    errors = table.get("rn", np.nan * departure) / table.get("rn_passive", np.nan) - 1
    if len(errors := errors[np.isfinite(errors)]):
        figures["rn_error"] = float(np.sqrt(np.mean(errors**2)))
        text += f"; its Rn by {100 * figures['rn_error']:.1f} % rms"
    if not summary["flags"] and limit[at] > _TELLING:
        return Check(name, None, f"too uncertain to judge, {text}", _finite(figures))
    return Check(name, not summary["flags"], text, _finite(figures))


@np.errstate(all="ignore")
def shot_noise(meta: RunMeta, column: Callable[[str], Real]) -> list[Check]:
    """An absolute check, since at low current a bipolar transistor's output noise is 2q·I.

    `column` gives one of points.csv, with NaN for what the run lacks.
    """
    kind = kinds().get(meta.get("settings", {}).get("device") or "")
    if kind is None or not kind.is_bipolar or meta.get("model"):
        return []
    source, name = kind.sources[OUTPUT], kind.terminals.output.current
    current = np.abs(column(name))
    ratio, sigma = (column(n) / (2 * CHARGE * current) for n in (source, f"{source}_sigma"))
    tells, found = (sigma < _SHOT_TELLS * ratio) & (sigma > 0), []
    # Each run of a lot has its own ENR and path.
    wafers: list[int | None] = [entry["wafer"] for entry in meta.get("wafers", ())]
    for wafer in wafers or [None]:
        telling = np.flatnonzero(tells & (wafer is None or column("wafer") == wafer))
        if not len(telling):
            continue
        at = telling[current[telling].argmin()]
        figures = {"ratio": ratio[at], "sigma": sigma[at], "current": current[at]}
        passed = bool(abs(ratio[at] - 1) <= _SHOT_SIGMAS * sigma[at])
        where = units.show(current[at], "A", 3)
        text = f"{source}/2q{name.title()} is {ratio[at]:.2f} +- {sigma[at]:.2f} at {where}"
        if not passed:
            text += "; the ENR or the path's loss is wrong, or the device has more than shot noise"
        found.append(Check(f"Shot noise{_on(wafer)}", passed, text, _finite(figures)))
    return found


def _on(wafer: float | None) -> str:
    return "" if wafer is None else f" on wafer {wafer:g}"


def typical_notice(meta: RunMeta, measured: list[Check]) -> str | None:
    """Which of the bench's uncertainties are only typical, if that is so of any."""
    settings = meta.get("settings", {})
    if "typical" not in settings and "bench" in meta:
        return "Error bars hold only the uncertainties that the bench file stated."
    runs: Any = meta.get("wafers") or [meta]
    has_noise = any("receiver" in run.get("instruments", {}) for run in runs)
    typical = {name for run in runs for name in run.get("settings", {}).get("typical", ())}
    found = {name for check in measured for name in check.figures}
    found.add("path_loss" if "loss_db" in found else "path_calibration")
    relevant = TYPICAL.keys() - found if has_noise else _OF_S
    names = [name for name in TYPICAL if name in typical and name in relevant]
    return (
        f"The bench file states no uncertainty for {', '.join(names)}: typical ones apply."
        if names
        else None
    )


def _finite(figures: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(x) for name, x in figures.items() if math.isfinite(x)}
