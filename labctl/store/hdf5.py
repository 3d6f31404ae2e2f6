"""Records as columns in HDF5: `/<kind>/<table>/<column>`, with a `units` attribute on each."""

import io
import itertools
import json
import math
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError
from labctl.store.layout import FORMAT, FORMAT_VERSION, KEY_COLUMNS, SUMMARY, Record, Table, unit_of

# The run's id opens the file's user block, where it can be read even if the rest is torn.
_ID_PREFIX = b"labctl run "
_TEXTS = ("sequence", "bench")
_CHUNK_BYTES = 8192
_FILL = {"f": np.nan, "c": complex(np.nan, np.nan), "i": -1}
_STRING = h5py.string_dtype()


def stored_id(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            line = file.readline(100)
    except OSError:
        return None
    whole = line.startswith(_ID_PREFIX) and line.endswith(b"\n")
    return line[len(_ID_PREFIX) : -1].decode("latin-1") if whole else None


class _QuietFile(io.FileIO):
    """Keeps a failed write from the HDF5 library, which can crash on a full disk."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


class _Column:
    """Appends through h5py's low-level interface, which is several times faster."""

    def __init__(self, group: h5py.Group, name: str, like: NDArray[Any]) -> None:
        self.dtype = _STRING if like.dtype.kind == "U" else like.dtype
        self.tail = like.shape[1:]
        rows = max(1, _CHUNK_BYTES // (self.dtype.itemsize * math.prod(self.tail)))
        dataset = group.create_dataset(
            name,
            (0, *self.tail),
            self.dtype,
            maxshape=(None, *self.tail),
            chunks=(rows, *self.tail),
            fillvalue=_FILL.get(self.dtype.kind),
        )
        dataset.attrs["units"] = unit_of(name)
        self.id, self.type = dataset.id, h5py.h5t.py_create(self.dtype)

    def extend(self, start: int, count: int, values: NDArray[Any] | None) -> None:
        self.id.set_extent((start + count, *self.tail))
        if values is not None:
            array = np.ascontiguousarray(values, self.dtype)
            space = self.id.get_space()
            space.select_hyperslab((start, *(0 for _ in self.tail)), array.shape)
            self.id.write(h5py.h5s.create_simple(array.shape), space, array, self.type)


class Hdf5Writer:
    """Makes a new file. Raises OSError once a write has failed."""

    def __init__(self, path: Path, run_id: str) -> None:
        self._raw = _QuietFile(path, "w+")
        # No chunk cache: every record is flushed at once, and memory must not follow the file.
        self._file = h5py.File(self._raw, "w", userblock_size=512, rdcc_nbytes=0, track_order=True)
        self._raw.seek(0)
        self._raw.write(_ID_PREFIX + run_id.encode() + b"\n")
        self._tables: dict[str, dict[str, _Column]] = {}
        self._lengths: dict[str, int] = {}

    def update(self, meta: dict[str, Any]) -> None:
        self._check()
        for name, value in meta.items():
            if isinstance(value, str | int | float) and name not in _TEXTS:
                self._file.attrs[name] = value
                continue
            self._file.pop(f"meta/{name}", None)
            self._file[f"meta/{name}"] = value if name in _TEXTS else json.dumps(value, indent=1)
            self._file[f"meta/{name}"].attrs["units"] = "text" if name in _TEXTS else "json"

    def put(self, kind: str, key: int, record: Record) -> None:
        self._check()
        # The summary row goes last, since it is what makes a record count.
        for name in sorted(record, key=lambda name: name == SUMMARY):
            count = len(next(iter(record[name].values())))
            if count:
                table = {KEY_COLUMNS[kind]: np.full(count, key, np.int64), **record[name]}
                self._append(f"{kind}/{name}", table, count)

    def flush(self) -> None:
        self._check()
        self._file.flush()
        self._check()

    def close(self) -> None:
        """On return, the file is whole and on the disk."""
        try:
            self._tables.clear()
            self._file.close()
            self._check()
            os.fsync(self._raw.fileno())
        finally:
            self._raw.close()

    def _check(self) -> None:
        if self._raw.failure:
            raise self._raw.failure

    def _append(self, path: str, table: Table, count: int) -> None:
        if path not in self._tables:
            self._file.create_group(path, track_order=True)
        columns, start = self._tables.setdefault(path, {}), self._lengths.get(path, 0)
        for name, values in table.items():
            if name not in columns:
                columns[name] = _Column(self._file[path], name, values)
        for name, column in columns.items():
            column.extend(start, count, table.get(name))
        self._lengths[path] = start + count


class _TableReader:
    def __init__(self, group: h5py.Group, key_column: str) -> None:
        self.columns = {name: group[name] for name in group if name != key_column}
        self.rows: dict[int, tuple[int, int]] = {}
        keys = group[key_column]
        for offset in range(0, len(keys), 65536):  # in blocks, to keep memory flat
            block = keys[offset : offset + 65536]
            edges = [0, *(np.flatnonzero(np.diff(block)) + 1).tolist(), len(block)]
            for start, stop in itertools.pairwise(edges):
                key = int(block[start])
                self.rows[key] = (self.rows.get(key, (offset + start,))[0], offset + stop)

    def read(self, start: int, stop: int) -> Table:
        return {
            name: np.array(d.asstr()[start:stop], str) if d.dtype.kind == "O" else d[start:stop]
            for name, d in self.columns.items()
        }


class Hdf5Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._kinds: dict[str, dict[str, _TableReader]] = {}
        try:
            self._file = h5py.File(path, "r", locking=False, rdcc_nbytes=8 * _CHUNK_BYTES)
        except OSError as error:
            raise self._unreadable(error) from None
        try:
            self.meta: dict[str, Any] = {
                name: value.item() if isinstance(value, np.generic) else value
                for name, value in self._file.attrs.items()
            }
            check_format(self.meta, path)
            for name, dataset in self._file.get("meta", {}).items():
                text = dataset.asstr()[()]
                self.meta[name] = text if name in _TEXTS else json.loads(text)
        except BaseException as error:
            self._file.close()
            if isinstance(error, OSError | KeyError | RuntimeError):
                raise self._unreadable(error) from None
            raise

    def keys(self, kind: str) -> list[int]:
        tables = self._tables(kind)
        return sorted(tables[SUMMARY].rows) if SUMMARY in tables else []

    def has(self, kind: str, key: int) -> bool:
        tables = self._tables(kind)
        return SUMMARY in tables and key in tables[SUMMARY].rows

    def columns(self, kind: str, table: str) -> list[str]:
        tables = self._tables(kind)
        return list(tables[table].columns) if table in tables else []

    def get(self, kind: str, key: int) -> Record:
        try:
            return {n: t.read(*t.rows[key]) for n, t in self._tables(kind).items() if key in t.rows}
        except (OSError, RuntimeError) as error:
            raise self._unreadable(error) from None

    def close(self) -> None:
        self._kinds.clear()
        self._file.close()

    def _tables(self, kind: str) -> dict[str, _TableReader]:
        if kind not in self._kinds:
            try:
                groups = self._file.get(kind, {}).items()
                self._kinds[kind] = {n: _TableReader(g, KEY_COLUMNS[kind]) for n, g in groups}
            except (OSError, KeyError, RuntimeError, TypeError) as error:
                raise self._unreadable(error) from None
        return self._kinds[kind]

    def _unreadable(self, error: Exception) -> InputError:
        if stored_id(self._path) is None:
            return InputError("not a labctl run file", file=self._path)
        advice = "if the run was cut short, put its .journal file beside it"
        return InputError(f"the run file is damaged ({error}); {advice}", file=self._path)


def check_format(meta: dict[str, Any], path: Path) -> None:
    if meta.get("format") != FORMAT:
        raise InputError("not a labctl run file", file=path)
    if meta["format_version"] > FORMAT_VERSION:
        cause = f"format version {meta['format_version']} is newer than this labctl reads"
        raise InputError(f"{cause} ({FORMAT_VERSION}); upgrade labctl", file=path)
