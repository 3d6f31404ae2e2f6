"""Laying a bench file against what a run was measured with, and putting the run right."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from labctl import units
from labctl.analysis.stored_run import keys_after, stored_settings, wafer_of
from labctl.analysis.verification import FAILED, verified
from labctl.errors import AnalysisError, InputError
from labctl.flags import join_flags, split_flags, with_flags
from labctl.noise.path import path_loss
from labctl.noise.y_factor import calibration_of
from labctl.records import NoiseCalibration, SourceStates
from labctl.store import codec
from labctl.store.layout import SUMMARY, Record, RunSource, first_row, row
from labctl.twoport.matrix import Real
from labctl.twoport.parameters import db

_SAME = 5e-4  # dB, K or per cent: less than anyone would type

# What a bench file can put right: its name there, its unit, and its value in a calibration.
_STATED: tuple[tuple[str, str, Callable[[NoiseCalibration], Any]], ...] = (
    ("enr", "dB", lambda c: db(c.enr)),
    ("path_loss", "dB", lambda c: -db(c.input_gain)),
    ("probes.loss", "dB", lambda c: -db(np.asarray(c.probe_gain))),
    ("probes.warming", "%", lambda c: 100 * c.probe_warming),
    ("room_temperature", "K", lambda c: c.room_temperature),
    ("noise_source.temperature", "K", lambda c: c.room_temperature + c.source_warming),
)


class StatedBench(NamedTuple):
    """What a bench file says, for a run that may have been measured under another."""

    name: str
    calibration: Callable[[SourceStates], Mapping[str, Any]]  # fields of `NoiseCalibration`
    chuck_temperature: float | None
    types_loss_of: Callable[[str], bool]  # whether its `path_loss` is as in that bench file's text
    path_simulated: bool


class Correction:
    """One run's records as they would have been under a bench file."""

    def __init__(self, bench: StatedBench, source: RunSource) -> None:
        """Raises InputError if the bench's tables do not suit the run."""
        self._bench, self._source, said = bench, source, list[str]()
        metas = source.meta.get("wafers") or [source.meta]
        if bench.path_simulated and not all(meta.get("simulation") for meta in metas):
            raise InputError("its path_loss is a rehearsal's, and the run is not", file=bench.name)
        # A chuck that the sequence has set was read, and not stated.
        typed = all("sequence" in m and keys_after(m["sequence"], "chuck") is None for m in metas)
        self._chuck = bench.chuck_temperature if typed else None
        # A run's own measurement of its path has replaced what its bench file said, and still does.
        same = {m.get("wafer") for m in metas if bench.types_loss_of(m.get("bench", ""))}
        paths = (source.get("paths", key) for key in source.keys("paths"))
        self._paths = {wafer_of(path): path for path in paths if wafer_of(path) in same}
        self.keeps_path = bool(self._paths)
        for record in (source.get("calibrations", key) for key in source.keys("calibrations")):
            old, new = codec.decode_calibration(record), self._corrected(record)
            for name, unit, value in _STATED:
                said += _difference(name, unit, value(old), value(new), old.states.frequency)
        for kelvin in np.unique(
            source.table("raw", SUMMARY, ["temperature"]).get("temperature", [])
        ):
            said += _difference(
                "chuck_temperature", "K", kelvin, self._chuck or kelvin, np.empty(0)
            )
        self.differences = list(dict.fromkeys(said))

    def __call__(self, kind: str, record: Record) -> Record:
        if kind == "calibrations":
            return codec.encode_calibration(self._corrected(record), **first_row(record[SUMMARY]))
        if self._chuck and kind in ("raw", "verifications"):
            record = _with(record, temperature=self._chuck)
        if kind == "verifications":
            return self._judged_again(record)
        if kind == "raw" and "powers" in record:
            own = first_row(record[SUMMARY])
            failed = any(
                calibration == own["calibration"] and time <= own["time"]
                for calibration, time in self._failures
            )
            flags = with_flags(split_flags(own["flags"]), **{FAILED: failed})
            return _with(record, flags=join_flags(flags))
        return record

    @cached_property
    def _failures(self) -> list[tuple[int, float]]:
        """The calibration and the time of each verification that fails under the bench file."""
        source = self._source
        records = (source.get("verifications", key) for key in source.keys("verifications"))
        rows = (first_row(self("verifications", record)[SUMMARY]) for record in records)
        return [(own["calibration"], own["time"]) for own in rows if own["flags"]]

    def _judged_again(self, record: Record) -> Record:
        """A verification, which keeps its verdict if its calibration is lost or unusable."""
        context, source = first_row(record[SUMMARY]), self._source
        if not source.has("calibrations", key := int(context["calibration"])):
            return record
        stored = source.get("calibrations", key)
        uncertainty = stored_settings(source, wafer_of(stored)).bench
        try:
            receiver = calibration_of(self._corrected(stored), uncertainty)
        except AnalysisError:
            return record
        bare = {**record, SUMMARY: {n: record[SUMMARY][n] for n in ("temperature", "flags")}}
        return verified(codec.decode_measurement(bare), receiver, **context)

    def _corrected(self, calibration: Record) -> NoiseCalibration:
        old = codec.decode_calibration(calibration)
        stated = dict(self._bench.calibration(old.states))
        if path := self._paths.get(wafer_of(calibration)):
            loss = np.interp(old.states.frequency, *path_loss(codec.decode_path(path)))
            stated |= {"input_gain": 10 ** (-loss / 10), "path_measured": True}
        return replace(old, chuck_temperature=self._chuck or old.chuck_temperature, **stated)


def _with(record: Record, **columns: Any) -> Record:
    return record | {SUMMARY: record[SUMMARY] | row(columns)}


def _difference(name: str, unit: str, old: Any, new: Any, frequency: Real) -> list[str]:
    """Where they differ most, if they do."""
    old, new = np.broadcast_arrays(np.atleast_1d(old), new)
    at = int(np.argmax(np.round(np.abs(new - old), 6)))
    if not abs(new[at] - old[at]) > _SAME:
        return []
    where = f" at {units.show(frequency[at], 'Hz')}" if len(old) > 1 else ""
    return [f"{name}{where} from {round(old[at], 3):g} {unit} to {round(new[at], 3):g} {unit}"]
