"""Laying a bench file against what a run was measured with, and putting the run right."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from labctl import units
from labctl.analysis.stored_run import keys_after
from labctl.records import NoiseCalibration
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
    calibration: Callable[[Real], Mapping[str, Any]]  # fields of `NoiseCalibration`, by frequency
    chuck_temperature: float | None


class Correction:
    """One run's records as they would have been under a bench file."""

    def __init__(self, bench: StatedBench, source: RunSource) -> None:
        """Raises InputError if the bench's tables do not cover the run."""
        self._bench, said = bench, list[str]()
        # A chuck that the sequence has set was read, and not stated.
        metas = source.meta.get("wafers") or [source.meta]
        typed = all("sequence" in m and keys_after(m["sequence"], "chuck") is None for m in metas)
        self._chuck = bench.chuck_temperature if typed else None
        self.keeps_path = False
        for key in source.keys("calibrations"):
            old = codec.decode_calibration(source.get("calibrations", key))
            new = self._corrected(old)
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
        summary = record[SUMMARY]
        if kind == "calibrations":
            new = self._corrected(codec.decode_calibration(record))
            return codec.encode_calibration(new, **first_row(summary))
        if self._chuck and kind in ("raw", "verifications"):
            return record | {SUMMARY: summary | row({"temperature": self._chuck})}
        return record

    def _corrected(self, old: NoiseCalibration) -> NoiseCalibration:
        stated = dict(self._bench.calibration(old.states.frequency))
        # A bench file often keeps the rough figure that a measurement has replaced.
        if old.path_measured and stated.get("path_measured") is False:
            del stated["input_gain"], stated["path_measured"]
            self.keeps_path = True
        return replace(old, chuck_temperature=self._chuck or old.chuck_temperature, **stated)


def _difference(name: str, unit: str, old: Any, new: Any, frequency: Real) -> list[str]:
    """Where they differ most, if they do."""
    old, new = np.broadcast_arrays(np.atleast_1d(old), new)
    at = int(np.argmax(np.round(np.abs(new - old), 6)))
    if not abs(new[at] - old[at]) > _SAME:
        return []
    where = f" at {units.show(frequency[at], 'Hz')}" if len(old) > 1 else ""
    return [f"{name}{where} from {round(old[at], 3):g} {unit} to {round(new[at], 3):g} {unit}"]
