"""Extraction from files: an earlier run, or another tool's measurements, into a new run file."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from labctl import deembed, units
from labctl.deembed.methods import select
from labctl.errors import InputError, suggest
from labctl.extract.settings import DEFAULT_TEMPERATURE, Settings, check_choices, parse_known
from labctl.formats import read_measurements
from labctl.store import codec
from labctl.store.derive import Dummies, ResultWriter, action_of, stored_settings
from labctl.store.journal import journal_path
from labctl.store.layout import KEY_COLUMNS, SUMMARY, Source
from labctl.store.reader import is_run_file, open_source
from labctl.store.writer import RunWriter, check_output
from labctl.terminals import TERMINALS
from labctl.twoport.grid import covered
from labctl.twoport.network import TwoPort

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Request:
    """What the user asked for. What is left out follows from the input."""

    dummies: Mapping[str, Path] = field(default_factory=dict)
    method: str | None = None
    device: str | None = None
    temperature: float | None = None
    known: Mapping[str, str | float] = field(default_factory=dict)
    spot_frequency: float | None = None
    include: Sequence[str] = ()
    series: str | None = None
    compare: bool = False
    uncertainty: Mapping[str, float] | None = None
    monte_carlo: int | None = None

    def settings(self, base: Settings) -> Settings:
        for word, choices in ((self.method, deembed.METHODS), (self.device, TERMINALS)):
            if word is not None and word not in choices:
                raise InputError(f"'{word}' is not known; {suggest(word, choices)}")
        for name, value in (
            ("temperature", self.temperature),
            ("spot frequency", self.spot_frequency),
        ):
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"the {name} must be above zero")
        device = self.device or base.device
        known = dict(base.known) if device == base.device else {}
        for name, given in self.known.items():
            try:
                known[name] = parse_known(device, name, str(given), bare=True)
            except ValueError as error:
                raise InputError(str(error), key=f"known {name}") from None
        same = device == base.device
        settings = Settings(
            device,
            self.method or base.method,
            known,
            self.spot_frequency or base.spot_frequency,
            self.temperature or base.temperature,
            self.include or (base.include if same else ()),
            self.series or (base.series if same else "fit"),
            self.compare or base.compare,
            base.uncertainty if self.uncertainty is None else self.uncertainty,
            base.monte_carlo if self.monte_carlo is None else self.monte_carlo,
        )
        try:
            check_choices(settings)
        except ValueError as error:
            raise InputError(error.args[0], key=error.args[1]) from None
        return settings


def extract(inputs: Sequence[Path], out: Path, request: Request, force: bool, warn: Warn) -> None:
    if not inputs:
        raise InputError("no input was given")
    check_output(out, force)
    if out.resolve() in [path.resolve() for path in (*inputs, *request.dummies.values())]:
        raise InputError("the output would replace an input; choose another name", file=out)
    runs = [path for path in inputs if is_run_file(path)]
    if runs and len(inputs) > 1:
        raise InputError("a run file must be the only input", file=runs[0])
    dummies = {name: _read_dummy(path, warn) for name, path in request.dummies.items()}
    if runs:
        with contextlib.closing(open_source(runs[0])) as source:
            _from_run(source, runs[0], out, request, dummies, warn)
    else:
        _from_files(inputs, out, request, dummies, warn)


def _read_dummy(path: Path, warn: Warn) -> TwoPort:
    imported = read_measurements(path)
    for warning in imported.warnings:
        warn(_placed(path, warning))
    networks = [m.network for m in imported.measurements if m.network]
    if len(networks) != 1:
        raise InputError(f"a dummy needs one set of S-parameters, not {len(networks)}", file=path)
    return networks[0]


def _placed(path: Path, warning: str) -> str:
    return warning if path.name in warning else f"{path}: {warning}"


@contextlib.contextmanager
def _new_run(out: Path, meta: dict[str, Any]) -> Iterator[RunWriter]:
    """Written under another name, so that a failure leaves nothing and replaces nothing."""
    partial = out.with_name(f"{out.name}.{os.getpid()}.partial")
    try:
        writer = RunWriter(partial, meta, durable=False)
        try:
            yield writer
        finally:
            writer.close(meta.get("status", "complete"))
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
        journal_path(partial).unlink(missing_ok=True)
    journal_path(out).unlink(missing_ok=True)


def _check(
    network: TwoPort | None, used: Mapping[str, TwoPort], settings: Settings, path: Path
) -> None:
    if network is None:
        return
    for name, dummy in used.items():
        if not covered(dummy.frequency, network.frequency).all():
            own, wanted = units.show_band(dummy.frequency), units.show_band(network.frequency)
            raise InputError(f"the {name} dummy, {own}, does not cover its {wanted}", file=path)
    spot = settings.spot_frequency
    if spot and not covered(network.frequency, np.array(spot)):
        band = units.show_band(network.frequency)
        raise InputError(
            f"the spot frequency {units.show(spot, 'Hz')} is outside the band, {band}", file=path
        )


def _from_files(
    inputs: Sequence[Path], out: Path, request: Request, dummies: dict[str, TwoPort], warn: Warn
) -> None:
    settings = request.settings(Settings(method=request.method or deembed.default_method(dummies)))
    used = select(settings.method, dummies)
    meta = {"points_planned": 0, "settings": asdict(settings), "inputs": [str(p) for p in inputs]}
    with _new_run(out, meta) as writer:
        warnings: list[str] = []
        for key, (name, network) in enumerate(dummies.items()):
            source = request.dummies[name].name
            writer.put("dummies", key, codec.encode_dummy(name, network, action=0, source=source))
        point, action, singles, assumed = 0, 0, False, False
        for path in inputs:
            imported = read_measurements(path)
            warnings += [_placed(path, warning) for warning in imported.warnings]
            # A file of many biases is a sweep, and so is a row of files with one bias each.
            single = len(imported.measurements) == 1
            action, singles = action + (not (single and singles)), single
            for measurement in imported.measurements:
                dut = measurement.network
                _check(dut, used, settings, path)
                assumed |= bool(dut and dut.has_noise and not measurement.temperature)
                writer.put(
                    "raw",
                    point,
                    codec.encode_measurement(measurement, action=action, source=path.name),
                )
                point += 1
        if assumed and not settings.temperature and (dummies or settings.device):
            warnings.append(f"no temperature is given, so {DEFAULT_TEMPERATURE:g} K is assumed")
        writer.update(points_planned=point)
        _derive(writer, warnings, warn)


def _from_run(
    source: Source, path: Path, out: Path, request: Request, dummies: dict[str, TwoPort], warn: Warn
) -> None:
    settings = request.settings(stored_settings(source))
    own = ("format", "format_version", "labctl_version", "run_id", "status", "points_refined")
    meta = {k: v for k, v in source.meta.items() if k not in own}
    if source.meta["status"] != "complete":
        meta["status"] = "interrupted"
    if dummies and not request.method:
        names = {*Dummies(source).before(np.inf), *dummies}
        settings = replace(settings, method=deembed.default_method(names))
    with _new_run(
        out, meta | {"settings": asdict(settings), "extracted_from": str(path)}
    ) as writer:
        for kind in [kind for kind in KEY_COLUMNS if kind not in ("raw", "results")]:
            for key in source.keys(kind):
                record = source.get(kind, key)
                if kind != "dummies" or record[SUMMARY]["name"][0] not in dummies:
                    writer.put(kind, key, record)
        first = max(source.keys("dummies"), default=-1) + 1
        for key, (name, network) in enumerate(dummies.items(), first):
            origin = request.dummies[name].name
            writer.put("dummies", key, codec.encode_dummy(name, network, action=-1, source=origin))
        measured, sweep, used = Dummies(writer.source), None, {}
        for point in source.keys("raw"):
            record = source.get("raw", point)
            action = int(record[SUMMARY]["action"][0])
            if "s" in record:
                if action != sweep:
                    sweep, used = action, select(settings.method, measured.before(action))
                _check(codec.decode_network(record), used, settings, path)
            writer.put("raw", point, record)
        _derive(writer, [], warn)


def _derive(writer: RunWriter, warnings: list[str], warn: Warn) -> None:
    for warning in dict.fromkeys(warnings):
        writer.event("warning", warning)
        warn(warning)
    results, sweep = ResultWriter(writer, warn), None
    for point in writer.source.keys("raw"):
        action = action_of(writer.source, "raw", point)
        if action != sweep:
            results.end_sweep()
        sweep = action
        if error := results.add(point).error:
            warn(f"point {point}: {error}")
    results.end_sweep()
