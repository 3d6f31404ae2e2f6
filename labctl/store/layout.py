"""What a run file holds: records of a few kinds, each made of rows in tables."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from labctl.columns import POINTS, declare, plain
from labctl.store.meta import RunMeta

FORMAT = "labctl run"
FORMAT_VERSION = 1

Table = dict[str, NDArray[Any]]  # columns of equal length
Record = dict[str, Table]

# Every record has exactly one row in its kind's "summary" table. This column of each table says
# which record a row belongs to.
SUMMARY = POINTS
KEY_COLUMNS = {
    "raw": "point",
    "results": "point",
    "calibrations": "calibration",
    "dummies": "dummy",
    "tuners": "tuner",
    "paths": "path",
    "parts": "part",
    "standards": "standard",
    "verifications": "verification",
    "references": "after_point",
    "events": "event",
}

# The columns that only the run file has, by unit.
_STORED = {
    "1": "calibration dummy event action state reading position s s_model reflection enr scatter "
    "receiver_reflection input_gain tuner standard verification after_point baseline change "
    "departure limit path part of_point switched short open load noise_source probe_gain "
    "probe_warming source_change path_measured jitter tuner_repeatability "
    "is_deembedded is_simulated relative",
    "dB": "enr_sigma_db switch_repeatability",
    "ohm": "rn_passive",
    "text": "name kind message device_name",
    "s": "time elapsed",
    "K": "room_temperature chuck_temperature source_warming",
    "dBm": "vna_power",
    "receiver units": "cold hot",
    "[[V^2/Hz, V*A/Hz], [V*A/Hz, A^2/Hz]]": "ca ca_raw",
}
declare(column for unit, names in _STORED.items() for column in plain(unit, names, "stored"))


def last(source: "RunSource", kind: str) -> Record | None:
    keys = source.keys(kind)
    return source.get(kind, keys[-1]) if keys else None


def row(values: Mapping[str, Any]) -> Table:
    """A table of one row."""
    return {name: np.array([value]) for name, value in values.items()}


def event(kind: str, message: str) -> Record:
    return {SUMMARY: row({"time": time.time(), "kind": kind, "message": message})}


def first_row(table: Table) -> dict[str, Any]:
    return {name: column[:1].tolist()[0] for name, column in table.items()}


class RunSource(Protocol):
    """A run's contents, from its HDF5 file or from its journal."""

    meta: RunMeta

    def keys(self, kind: str) -> list[int]:
        """In ascending order."""

    def has(self, kind: str, key: int) -> bool: ...

    def get(self, kind: str, key: int) -> Record: ...

    def tables(self, kind: str) -> list[str]:
        """The name of every table that any record has."""

    def columns(self, kind: str, table: str) -> list[str]:
        """Every column that any record has, in order of first appearance."""

    def table(self, kind: str, name: str, columns: Sequence[str] | None = None) -> Table:
        """The rows of all records by ascending key: the key column, and those named that exist."""

    def close(self) -> None: ...
