"""Copying runs into one file, numbered anew so that each record still names its own."""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from labctl.analysis.importing.selection import Selection
from labctl.analysis.stored_run import wafer_of
from labctl.store.layout import KEY_COLUMNS, SUMMARY, Record, RunSource, row
from labctl.store.writer import RunWriter

COPIED = tuple(kind for kind in KEY_COLUMNS if kind not in ("results", "parts"))

# Columns, and keys, that hold the key of another kind of record. Below zero means none.
_REFERS_TO = {"calibration": "calibrations", "baseline": "raw"}
_KEYED_BY = {"references": "raw"}

Edit = Callable[[str, Record], Record]  # of a record of some kind, on its way


class Lot:
    """Copies the raw records of runs into one run file."""

    def __init__(self, writer: RunWriter, replaced: Collection[str], selection: Selection) -> None:
        """Dummies with a name in `replaced` are not copied."""
        self.writer, self._replaced, self._selection = writer, replaced, selection
        self._next_action = self._next_point = 0

    def copy(self, source: RunSource, edit: Edit) -> None:
        """One run as it is."""
        for kind, key, record in self._records(source, edit):
            self._put(kind, key, record)

    def merge(self, source: RunSource, edit: Edit, name: str, wafers_before: int) -> None:
        """One run after those before it. A run that is a lot itself brings all its wafers."""
        wafers = [entry["wafer"] for entry in source.meta.get("wafers", ())]
        held = self.writer.source
        first = {kind: max(held.keys(kind), default=-1) + 1 for kind in COPIED}
        first["raw"] = self._next_point
        first_action = self._next_action + 1  # dummies from files have action −1
        for kind, key, record in self._records(source, edit):
            summary = record[SUMMARY]
            if "action" in summary:
                summary["action"] = summary["action"] + first_action
                self._next_action = max(self._next_action, int(summary["action"][0]) + 1)
            for column, target in _REFERS_TO.items():
                if column in summary and summary[column][0] >= 0:
                    summary[column] = summary[column] + first[target]
            if not summary.get("source", [""])[0]:
                summary |= row({"source": name})
            if "wafer" in summary and not wafers:  # another tool's variable of that name
                summary["file_wafer"] = summary.pop("wafer")
            own = wafer_of(record)
            # A dummy that served all the wafers of its file must not serve other files' too.
            shared = wafers if kind == "dummies" and wafers else [np.nan if wafers else 1]
            for wafer in shared if own is None else [own]:
                summary = summary | row({"wafer": float(wafer + wafers_before)})
                self._put(kind, key + first[_KEYED_BY.get(kind, kind)], record | {SUMMARY: summary})

    def _records(self, source: RunSource, edit: Edit) -> Iterator[tuple[str, int, Record]]:
        for kind in COPIED:
            for key in source.keys(kind):
                record = source.get(kind, key)
                if kind != "dummies" or record[SUMMARY]["name"][0] not in self._replaced:
                    yield kind, key, edit(kind, record)

    def _put(self, kind: str, key: int, record: Record) -> None:
        if kind == "dummies":  # nothing names one, and some are left out
            self.writer.add(kind, record)
        elif kind != "raw":
            self.writer.put(kind, key, record)
        else:
            self._next_point = key + 1
            if kept := self._selection(key, record):
                self.writer.put(kind, key, kept)
