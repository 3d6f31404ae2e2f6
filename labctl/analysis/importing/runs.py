"""Earlier runs as the raw data of a new one. Several make a lot, in which each is a wafer."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from labctl import deembed
from labctl.analysis.importing.correction import Correction
from labctl.analysis.importing.lot import COPIED, Edit, Lot
from labctl.analysis.importing.output import Output
from labctl.analysis.importing.repairs import Repairs
from labctl.analysis.importing.request import Request, check_band
from labctl.analysis.importing.selection import Selection
from labctl.analysis.settings import Settings
from labctl.analysis.stored_run import Dummies, stored_settings, wafer_of
from labctl.deembed.methods import select
from labctl.errors import InputError
from labctl.files import short_names
from labctl.store import codec
from labctl.store.layout import SUMMARY, Record, RunSource
from labctl.store.meta import RunMeta
from labctl.store.source import damage_of, open_source
from labctl.twoport.network import TwoPort

_OF_THE_FILE = ("format", "format_version", "labctl_version", "run_id", "status", "points_refined")


def import_runs(
    paths: Sequence[Path], output: Output, request: Request, dummies: Mapping[str, TwoPort]
) -> None:
    lot: Lot | None = None
    common: Settings | None = None
    entries: list[RunMeta] = []
    wafers_before = 0  # a file that is left out keeps its number, so the others keep theirs
    selection, devices = Selection(request, output.warn), _Devices()
    for path, name in zip(paths, short_names(paths), strict=True):
        with contextlib.ExitStack() as stack:
            try:
                source = stack.enter_context(contextlib.closing(open_source(path)))
                settings = _settings(source, request, dummies, common, path)
                _check(source, settings, dummies, request.repairs, path)
                edit = _edit(source, request, path, output)
            except InputError as error:
                output.leave_out(path, error)
                wafers_before += 1
                continue
            for report in damage_of(source):
                output.warn(f"{path}: {report}")
            common = common or next(iter(settings.values()))
            meta = cast(RunMeta, {k: v for k, v in source.meta.items() if k not in _OF_THE_FILE})
            meta.pop("left_out", None)
            own = [
                entry | {"settings": asdict(settings[entry["wafer"]])}
                for entry in meta.pop("wafers", ())
            ]
            meta |= {"settings": asdict(common), "extracted_from": str(path)}
            if len(paths) == 1:
                if source.meta["status"] != "complete":
                    meta["status"] = "interrupted"
                if own:
                    meta["wafers"] = own
                lot = Lot(output.begin(meta), dummies, selection)
                lot.copy(source, edit)
                lot.writer.update(points_planned=meta["points_planned"] - selection.excluded)
                break
            if lot is None:
                inputs = [str(p) for p in paths]
                lot = Lot(
                    output.begin({"settings": asdict(common), "inputs": inputs}), dummies, selection
                )
            _compare(source, settings, common, request, path, output)
            own = own or [meta | {"wafer": 1, "settings": asdict(settings[None])}]
            entries += [_renumbered(entry, wafers_before) for entry in own]
            if earlier := devices.add(source, name, entries[-1]["wafer"]):
                entries[-1]["joins"] = earlier.wafer
                note = f"{name} goes on with the device of {earlier.name}"
                output.record(f"{note}; a device.name of its own would keep it apart", "merged")
            lot.merge(source, edit, name, wafers_before)
            wafers_before = entries[-1]["wafer"]
    assert lot is not None
    selection.end()
    for name, network in dummies.items():
        origin = request.dummies[name].name
        lot.writer.add("dummies", codec.encode_dummy(name, network, action=-1, source=origin))
    if entries:
        lot.writer.update(points_planned=lot.writer.source.count("raw"), wafers=entries)
        if simulations := [entry["simulation"] for entry in entries if entry.get("simulation")]:
            lot.writer.update(simulation=simulations[0])
    output.end_inputs()


def _renumbered(entry: RunMeta, before: int) -> RunMeta:
    found = entry | {"wafer": entry["wafer"] + before}
    return found | {"joins": entry["joins"] + before} if "joins" in entry else found


class _Device(NamedTuple):
    """The device of some runs in a row, with the name and the wafer of the first."""

    name: str
    wafer: int
    section: object
    sequences: list[str]
    biases: set[tuple[float, ...]]  # all that those runs measured


class _Devices:
    """Tells a run that adds biases to the device before it from one of another device."""

    def __init__(self) -> None:
        self._latest: _Device | None = None

    def add(self, source: RunSource, name: str, wafer: int) -> _Device | None:
        """Returns the earlier device, if this run goes on with it."""
        latest, columns = self._latest, source.columns("raw", SUMMARY)
        if "sequence" not in source.meta or "subsite" in columns:
            self._latest = None
            return None
        asked = [name for name in columns if name.endswith(("_set", "_target"))]
        table = source.table("raw", SUMMARY, asked)
        targets = [name for name in asked if name.endswith("_target")]
        biases = set(
            zip(*(np.nan_to_num(table[n]).tolist() for n in targets or asked), strict=True)
        )
        sequence = source.meta["sequence"]
        section = source.meta["device"], bool(source.meta.get("simulation"))
        # A run that mostly repeats the biases is more likely of another die.
        adds = latest is not None and len(biases & latest.biases) <= len(biases) / 2
        if latest and adds and latest.section == section and sequence not in latest.sequences:
            latest.sequences.append(sequence)
            latest.biases.update(biases)
            return latest
        self._latest = _Device(name, wafer, section, [sequence], biases)
        return None


def _edit(source: RunSource, request: Request, path: Path, output: Output) -> Edit:
    correction = _correction(source, request, path, output)

    def edit(kind: str, record: Record) -> Record:
        record = correction(kind, record) if correction else record
        return request.repairs.record(kind, record, lambda text: output.warn(f"{path}: {text}"))

    return edit


def _correction(
    source: RunSource, request: Request, path: Path, output: Output
) -> Correction | None:
    """Says how the bench file differs from the run's. Returns the correction, if it is wanted."""
    if (bench := request.bench) is None:
        return None
    try:
        found = Correction(bench, source)
    except InputError as error:
        if request.correct:
            raise
        output.warn(f"{path} cannot be compared with the bench file: {error}")
        return None
    if not request.correct:
        if found.differences:
            changes = "; ".join(found.differences)
            output.warn(f"{path} keeps its own values; --correct would change {changes}")
        return None
    said = [f"corrected {text}" for text in found.differences] or [f"{bench.name} changes nothing"]
    for text in said + ["keeps the path's loss that it measured"] * found.keeps_path:
        output.record(f"{path.name}: {text}", "corrected")
    return found


def _settings(
    source: RunSource,
    request: Request,
    dummies: Mapping[str, TwoPort],
    common: Settings | None,
    path: Path,
) -> dict[float | None, Settings]:
    """For each of the file's wafers, or under None for a run that is not a lot."""
    wafers: list[int | None] = [entry["wafer"] for entry in source.meta.get("wafers", ())]
    wafers = wafers or [None]
    found = {wafer: stored_settings(source, wafer).changed(request.options) for wafer in wafers}
    first = found[wafers[0]]
    if common and first.device != common.device:
        kinds = f"{first.device or 'not given'}, and the lot's is {common.device or 'not given'}"
        raise InputError(f"its kind of device is {kinds}", file=path)
    method = common.method if common else first.method
    if dummies and not request.options.get("method") and not common:
        method = deembed.default_method(
            {*Dummies(source).before(float("inf"), wafers[0]), *dummies}
        )
    return {wafer: replace(settings, method=method) for wafer, settings in found.items()}


def _check(
    source: RunSource,
    settings: Mapping[float | None, Settings],
    dummies: Mapping[str, TwoPort],
    repairs: Repairs,
    path: Path,
) -> None:
    """Reads all that will be copied, since part of a file could not be taken out again."""
    for kind in COPIED:
        for key in source.keys(kind) if kind != "raw" else ():
            source.get(kind, key)
    measured, sweep, used = Dummies(source), None, {}
    own = next(iter(settings.values()))
    for point in source.keys("raw"):
        record = repairs.record("raw", source.get("raw", point), lambda _: None)
        action, wafer = int(record[SUMMARY]["action"][0]), wafer_of(record)
        if "s" in record:
            if action != sweep:
                sweep, own = action, settings.get(wafer, own)
                used = select(own.method, {**measured.before(action, wafer), **dummies})
            check_band(codec.decode_network(record), used, own, path)


def _compare(
    source: RunSource,
    settings: Mapping[float | None, Settings],
    common: Settings,
    request: Request,
    path: Path,
    output: Output,
) -> None:
    """Warns of what sets a run apart from the first of its lot."""
    if source.meta["status"] != "complete":
        done, planned = len(source.keys("raw")), source.meta["points_planned"]
        output.warn(f"{path} is not complete: it has {done} of {planned} points")
    method = stored_settings(source).method
    if method != common.method and not (request.options.get("method") or request.dummies):
        output.warn(f"{path} is de-embedded by the lot's method, {common.method}, not by {method}")
    for own in settings.values():
        if names := [
            n for n, v in asdict(own).items() if (v or None) != (getattr(common, n) or None)
        ]:
            output.warn(f"{path} keeps its own {', '.join(names)}, unlike the lot's first run")
