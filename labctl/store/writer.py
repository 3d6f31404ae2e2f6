"""Writing a run: first to the journal, then to the HDF5 file."""

import contextlib
import os
import threading
import time
import uuid
from collections import defaultdict
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.store.hdf5 import Hdf5Reader, Hdf5Writer, stored_id
from labctl.store.journal import Journal, journal_path
from labctl.store.layout import FORMAT, FORMAT_VERSION, KEY_COLUMNS, SUMMARY, Record, row


def check_output(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError("this is a folder; name the file to write", file=path)
    if not force and (path.exists() or _holds_a_run(journal_path(path))):
        raise InputError("the output file exists; use --force to overwrite it", file=path)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write in {folder}", file=path)


def _holds_a_run(path: Path) -> bool:
    if not path.exists():
        return False
    with contextlib.closing(Journal(path)) as journal:
        return "run_id" in journal.meta


class RunWriter:
    """Safe to use from several threads. `source` reads back everything written so far.

    If `durable`, a record is on the disk by the time that `put` returns.
    """

    def __init__(self, path: Path, meta: dict[str, Any] | None, durable: bool = True) -> None:
        """Start a new run with `meta`, or with None go on with the run that is there."""
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path, self._durable = path, durable
        self._mutex = threading.RLock()
        self._provisional: dict[str, set[int]] = defaultdict(set)
        self.source = Journal(journal_path(path), write=True)
        try:
            if meta is None:
                self._recover()
            else:
                self._begin(meta)
            self.source.sync()
            _sync_folder(path.parent)
            self._rebuild()
        except BaseException:
            self.source.close()
            raise

    def _begin(self, meta: dict[str, Any]) -> None:
        identity = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "labctl_version": version("labctl"),
            "run_id": uuid.uuid4().hex,
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "status": "running",
        }
        self.source.clear()
        self.source.update(identity | meta)

    def _recover(self) -> None:
        """Make the journal hold the whole run, if it does not already."""
        own = self.source.meta.get("run_id")
        if not own or stored_id(self.path) not in (own, None):
            self.source.clear()
            with contextlib.closing(Hdf5Reader(self.path)) as closed:
                for kind in KEY_COLUMNS:
                    for key in closed.keys(kind):
                        self.source.put(kind, key, closed.get(kind, key))
                # Last, since a journal counts only once it has the run's id.
                self.source.sync()
                self.source.update(closed.meta)
        self.source.update({"status": "running"})

    def _rebuild(self) -> None:
        """A new HDF5 file with what the journal holds. Unrefined results will be put again."""
        # A new inode, so that anyone who still reads the old file keeps a whole one.
        self.path.unlink(missing_ok=True)
        self._hdf5 = Hdf5Writer(self.path, self.source.meta["run_id"])
        try:
            self._hdf5.update(self.source.meta)
            for kind in KEY_COLUMNS:
                for key in self.source.keys(kind):
                    if kind != "results" or key < self.source.meta.get("points_refined", 0):
                        self._hdf5.put(kind, key, self.source.get(kind, key))
            self._hdf5.flush()
        except BaseException:
            self._hdf5.close()
            raise
        _sync_folder(self.path.parent)

    def put(self, kind: str, key: int, record: Record, final: bool = True) -> None:
        """A record that is not final may be put again. It reaches HDF5 once final, or at close."""
        with self._mutex:
            self.source.put(kind, key, record)
            if not final:
                self._provisional[kind].add(key)
                return
            self._provisional[kind].discard(key)
            self._hdf5.put(kind, key, record)
            if kind != "results":  # results can be computed again, and go out with the next point
                self._commit()

    def update(self, **meta: Any) -> None:
        with self._mutex:
            self.source.update(meta)
            self._hdf5.update(meta)
            self._commit()

    def mark_refined(self, count: int) -> None:
        """Not synced, so that the analysis never keeps the measurement waiting for the disk.

        A journal is read only up to its first gap, so the mark cannot outlive the results.
        """
        with self._mutex:
            self.source.update({"points_refined": count})
            self._hdf5.update({"points_refined": count})
            self._hdf5.flush()

    def add(self, kind: str, record: Record) -> int:
        """Put a record under the next free key, and return that."""
        with self._mutex:
            key = self.source.count(kind)
            self.put(kind, key, record)
            return key

    def event(self, kind: str, message: str) -> None:
        self.add("events", {SUMMARY: row({"time": time.time(), "kind": kind, "message": message})})

    def close(self, status: str) -> None:
        """Finish the HDF5 file and remove the journal. After an OSError the journal stays."""
        with self._mutex:
            try:
                try:
                    self.source.update({"status": status})
                    for kind, keys in self._provisional.items():
                        for key in sorted(keys):
                            self._hdf5.put(kind, key, self.source.get(kind, key))
                    self._hdf5.update({"status": status})
                finally:
                    self._hdf5.close()
            finally:
                self.source.close()
        # Windows refuses while a reader has it open; a journal left behind is still right.
        with contextlib.suppress(OSError):
            self.source.path.unlink()

    def abandon(self) -> None:
        """Let go of files that are about to be deleted."""
        with contextlib.closing(self.source), contextlib.suppress(OSError):
            self._hdf5.close()

    def _commit(self) -> None:
        if self._durable:
            self.source.sync()
            self._hdf5.flush()


def _sync_folder(folder: Path) -> None:
    """Make new file names survive a power cut, where the system can."""
    with contextlib.suppress(OSError):
        fd = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
