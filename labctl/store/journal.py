"""The write-ahead journal: an append-only file of checksummed frames.

HDF5 does not survive a kill in mid-write, so while a run is open the journal holds the truth.
A reader takes every whole frame and ignores a torn last one. It needs no lock and writes
nothing, so it cannot disturb the run.

A frame is `<header size, data size, CRC-32>`, a JSON header, and the arrays' bytes.
"""

import json
import math
import os
import struct
import threading
import zlib
from array import array
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from labctl import locks
from labctl.errors import InputError
from labctl.store.layout import KEY_COLUMNS, Record, Table
from labctl.store.tables import rows_in, stack

_MAGIC = b"labctl journal 1\n"
_PREFIX = struct.Struct("<III")


def journal_path(run: Path) -> Path:
    return run.with_name(run.name + ".journal")


class Journal:
    """A snapshot if opened to read; a writer also sees what it appends."""

    def __init__(self, path: Path, write: bool = False) -> None:
        self.path = path
        self.meta: dict[str, Any] = {}
        # Indexed by key, with 0 for none: a tenth of a dictionary's memory, and in order.
        self._offsets: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self._counts: dict[str, int] = defaultdict(int)
        self._columns: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        self._mutex = threading.RLock()
        self._end = 0
        # Append mode creates the file but never truncates it, so a rival loses nothing.
        self._file = path.open("a+b" if write else "rb", buffering=0)
        try:
            if write and not locks.acquire(self._file.fileno()):
                raise InputError("another labctl process is writing this run", file=path)
            self.refresh()
            if write:
                self._file.truncate(self._end)
                if self._end == 0:
                    self._write(_MAGIC)
        except BaseException:
            self._file.close()
            raise

    def refresh(self) -> None:
        """Take in the frames that have been added since the last look."""
        with self._mutex:
            if self._end == 0:
                start = self._read(0, len(_MAGIC))
                if not _MAGIC.startswith(start):
                    raise InputError("not a labctl journal", file=self.path)
                if start != _MAGIC:
                    return
                self._end = len(_MAGIC)
            while frame := self._frame(self._end):
                self._index(frame[0], self._end)
                self._end = frame[2]

    def has_writer(self) -> bool:
        return locks.is_held(self._file.fileno())

    def keys(self, kind: str) -> list[int]:
        with self._mutex:
            return np.flatnonzero(np.array(self._offsets[kind])).tolist()

    def count(self, kind: str) -> int:
        return self._counts[kind]

    def has(self, kind: str, key: int) -> bool:
        offsets = self._offsets[kind]
        return 0 <= key < len(offsets) and offsets[key] > 0

    def columns(self, kind: str, table: str) -> list[str]:
        with self._mutex:
            return list(self._columns[kind, table])

    def get(self, kind: str, key: int) -> Record:
        """The latest record with this key."""
        if not self.has(kind, key):
            raise KeyError(f"{kind} {key}")
        with self._mutex:
            frame = self._frame(self._offsets[kind][key])
        if frame is None:
            raise InputError(f"record {kind} {key} is damaged", file=self.path)
        header, data, _ = frame
        record: Record = defaultdict(dict)
        offset = 0
        for table, column, dtype, shape in header["arrays"]:
            values = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
            record[table][column] = values.copy()  # aligned and writable
            offset += values.nbytes
        return dict(record)

    def table(self, kind: str, name: str, columns: Sequence[str] | None = None) -> Table:
        parts: list[Table] = []
        for key in self.keys(kind):
            table = self.get(kind, key).get(name, {})
            if count := rows_in(table):
                wanted = table if columns is None else columns
                part = {KEY_COLUMNS[kind]: np.full(count, key, np.int64)}
                parts.append(part | {column: table[column] for column in wanted if column in table})
        return stack(parts)

    def put(self, kind: str, key: int, record: Record) -> None:
        arrays = [(t, c, a) for t, table in record.items() for c, a in table.items()]
        described = [(t, c, a.dtype.str, a.shape) for t, c, a in arrays]
        data = b"".join(a.tobytes() for _, _, a in arrays)
        self._append({"kind": kind, "key": key, "arrays": described}, data)

    def update(self, meta: dict[str, Any]) -> None:
        self._append({"meta": meta}, b"")

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def clear(self) -> None:
        """Start again from nothing, keeping the lock."""
        self._file.truncate(len(_MAGIC))
        self._end = len(_MAGIC)
        self.meta.clear()
        self._offsets.clear()
        self._counts.clear()
        self._columns.clear()

    def close(self) -> None:
        self._file.close()

    def _append(self, header: dict[str, Any], data: bytes) -> None:
        text = json.dumps(header).encode()
        prefix = _PREFIX.pack(len(text), len(data), zlib.crc32(data, zlib.crc32(text)))
        with self._mutex:
            offset = self._end
            self._write(prefix + text + data)
            self._index(json.loads(text) if "meta" in header else header, offset)

    def _write(self, data: bytes) -> None:
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except BaseException:
            self._file.truncate(self._end)  # a torn frame would hide all later ones
            raise
        self._end += len(data)

    def _read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)

    def _frame(self, offset: int) -> tuple[dict[str, Any], bytes, int] | None:
        """Header, data and the next frame's offset; None unless the frame is whole."""
        prefix = self._read(offset, _PREFIX.size)
        if len(prefix) < _PREFIX.size:
            return None
        header_size, data_size, checksum = _PREFIX.unpack(prefix)
        end = offset + _PREFIX.size + header_size + data_size
        if not header_size or end > os.fstat(self._file.fileno()).st_size:
            return None
        body = self._read(offset + _PREFIX.size, header_size + data_size)
        if zlib.crc32(body) != checksum:
            return None
        return json.loads(body[:header_size]), body[header_size:], end

    def _index(self, header: dict[str, Any], offset: int) -> None:
        if "meta" in header:
            self.meta.update(header["meta"])
            return
        offsets, key = self._offsets[header["kind"]], header["key"]
        offsets.extend([0] * (key + 1 - len(offsets)))
        new, offsets[key] = not offsets[key], offset
        self._counts[header["kind"]] += new
        for table, column, _, _ in header["arrays"]:
            self._columns[header["kind"], table][column] = None
