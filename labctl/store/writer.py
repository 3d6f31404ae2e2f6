"""Writing a run: first to the journal, then to the HDF5 file."""

import contextlib
import os
import threading
import time
import uuid
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.store.hdf5 import Hdf5Writer
from labctl.store.journal import Journal, journal_path
from labctl.store.layout import FORMAT, FORMAT_VERSION, SUMMARY, Record, row


def check_output(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError("this is a folder; name the file to write", file=path)
    if not force and (path.exists() or journal_path(path).exists()):
        raise InputError("the output file exists; use --force to overwrite it", file=path)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write in {folder}", file=path)


class RunWriter:
    """Safe to use from several threads. `source` reads back everything written so far.

    If `durable`, a record is on the disk by the time that `put` returns.
    """

    def __init__(self, path: Path, meta: dict[str, Any], durable: bool = True) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path, self._durable = path, durable
        self._mutex = threading.RLock()
        self._provisional: dict[tuple[str, int], None] = {}
        self.source = Journal(journal_path(path), write=True)
        self.source.clear()
        identity = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "labctl_version": version("labctl"),
            "run_id": uuid.uuid4().hex,
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "status": "running",
        }
        self.source.update(identity | meta)
        # A new inode, so that anyone who still reads the old file keeps a whole one.
        path.unlink(missing_ok=True)
        self._hdf5 = Hdf5Writer(path, self.source.meta["run_id"])
        self._hdf5.update(self.source.meta)
        self._commit()
        _sync_folder(path.parent)

    def put(self, kind: str, key: int, record: Record, final: bool = True) -> None:
        """A record that is not final may be put again. It reaches HDF5 once final, or at close."""
        with self._mutex:
            self.source.put(kind, key, record)
            if not final:
                self._provisional[kind, key] = None
                return
            self._provisional.pop((kind, key), None)
            self._hdf5.put(kind, key, record)
            if kind != "results":  # results can be computed again, and go out with the next point
                self._commit()

    def update(self, **meta: Any) -> None:
        with self._mutex:
            self.source.update(meta)
            self._hdf5.update(meta)
            self._commit()

    def event(self, kind: str, message: str) -> None:
        with self._mutex:
            summary = row({"time": time.time(), "kind": kind, "message": message})
            self.put("events", len(self.source.keys("events")), {SUMMARY: summary})

    def close(self, status: str) -> None:
        """Finish the HDF5 file and remove the journal. After an OSError the journal stays."""
        with self._mutex:
            try:
                try:
                    self.source.update({"status": status})
                    for kind, key in self._provisional:
                        self._hdf5.put(kind, key, self.source.get(kind, key))
                    self._hdf5.update({"status": status})
                finally:
                    self._hdf5.close()
            finally:
                self.source.close()
        # Windows refuses while a reader has it open; a journal left behind is still right.
        with contextlib.suppress(OSError):
            self.source.path.unlink()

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
