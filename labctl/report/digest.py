"""The little that a page keeps of every point of a run."""

import math
from array import array
from typing import Any

import numpy as np

from labctl.columns import NOISE, SHOWN_FREQUENCY, Shown, declared
from labctl.flags import join_flags, merge, split_flags
from labctl.point_result import PointResult
from labctl.results.added import raw_noise
from labctl.results.checks import Check
from labctl.store import codec
from labctl.store.layout import SUMMARY, Record, first_row
from labctl.store.meta import RunMeta, joined_wafers
from labctl.twoport.matrix import Real

MOST_NOISE_ROWS = 10_000  # of a run; a long one keeps fewer frequencies of each point

_HEADLINE = ("ft", "fmax", "nfmin_db", "rn")
_RAW = ("nfmin_db_raw", "rn_raw", "ga_db_raw")


class Digest:
    """What a report keeps of a run: the main results, flags and events.

    A row for each point, in order. A point may be added again, with better results.
    """

    def __init__(self, name: str, meta: RunMeta) -> None:
        self.name, self.meta = name, meta
        drawn = [column.name for column in declared(Shown.PLOT, NOISE)]
        self.noise_names = ("frequency", *drawn, *(f"{name}_sigma" for name in drawn), *_RAW)
        self.status: str = meta["status"]
        self.rows: dict[int, int] = {}  # by point
        # All by row.
        self.flags: list[tuple[str, ...]] = []
        self.noise_flags: dict[int, tuple[str, ...]] = {}  # raised at any frequency
        self.device_names: dict[int, str] = {}
        self.errors: dict[int, str] = {}
        self.noise: dict[int, tuple[Real, list[str]]] = {}  # `noise_names`, and each row's flags
        self.repeatability: dict[int, dict[str, float]] = {}  # of the results in a headline
        self.detailed: set[int] = set()  # those with more to show than one row
        self.thinned = False
        self.bias_names: dict[str, None] = {}
        self.events: list[dict[str, Any]] = []
        self.checks: list[Check] = []
        self.details: dict[int, dict[str, Any]] = {}  # by point
        self._columns: dict[str, array[float]] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, point: int, raw: Record, result: PointResult | None) -> None:
        """`result` is None for a point that is measured but not yet analysed."""
        summary = first_row(raw[SUMMARY])
        result = result or PointResult(flags=split_flags(summary["flags"]))
        row = self.rows.setdefault(point, len(self.rows))
        if row == len(self.flags):
            self.flags.append(())
            for column in self._columns.values():
                column.append(math.nan)
        else:
            for column in self._columns.values():
                column[row] = math.nan
        numbers = {name: value for name, value in summary.items() if not isinstance(value, str)}
        self.bias_names |= dict.fromkeys(name for name in numbers if name not in codec.CONTEXT)
        for name, value in (numbers | result.values | {"point": point}).items():
            if name not in self._columns:
                self._columns[name] = array("d", [math.nan]) * len(self)
            self._columns[name][row] = value
        self.flags[row] = result.flags
        self.noise_flags[row] = merge(*result.noise_flags)
        self.errors[row] = result.error
        self.device_names[row] = summary.get("device_name", "")
        if "repeatability" in (budget := result.tables.get("budget", {})):
            parts = zip(budget["quantity"].tolist(), budget["repeatability"].tolist(), strict=True)
            self.repeatability[row] = {name: part for name, part in parts if name in _HEADLINE}
        self.details.pop(point, None)
        if result.device is not None or result.tables:
            self.detailed.add(row)
        if result.device is not None and result.noise:
            self._add_noise(row, result.device.noise_frequency, raw, result)

    def column(self, name: str) -> Real:
        """All NaN if there is no such column."""
        found = self._columns.get(name)
        return np.full(len(self), np.nan) if found is None else np.array(found)

    def wafers(self) -> Real:
        """For each row, the wafer of the first run of its device."""
        joined = joined_wafers(self.meta)
        return np.array([joined.get(wafer, wafer) for wafer in self.column("wafer").tolist()])

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self.column(name)).any())

    def columns(self) -> dict[str, Real]:
        return {name: self.column(name) for name in self._columns}

    def noise_table(self) -> dict[str, Any]:
        """A row for each point and frequency that is kept."""
        rows = sorted(self.noise)
        blocks = [self.noise[row][0] for row in rows]
        values = np.concatenate([np.empty((0, len(self.noise_names))), *blocks])
        return {
            "row": np.repeat(np.array(rows, int), [len(block) for block in blocks]),
            **dict(zip(self.noise_names, values.T, strict=True)),
            "flags": np.array([text for row in rows for text in self.noise[row][1]], object),
        }

    def _add_noise(self, row: int, frequency: Real, raw: Record, result: PointResult) -> None:
        count = len(frequency)
        room = max(1, MOST_NOISE_ROWS // max(self.meta["points_planned"], len(self)))
        stride = math.ceil(count / room)
        spot = int(np.argmin(np.abs(frequency - SHOWN_FREQUENCY)))
        kept = slice(spot % stride, None, stride)
        self.thinned |= stride > 1
        columns = {"frequency": frequency, **result.noise, **raw_noise(raw, result)}
        blank = np.full(count, np.nan)
        values = np.column_stack([columns.get(name, blank)[kept] for name in self.noise_names])
        self.noise[row] = values, [join_flags(flags) for flags in result.noise_flags[kept]]
