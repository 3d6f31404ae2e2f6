"""The run file that an extraction makes, and its account of the inputs."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

from labctl.errors import InputError
from labctl.store.journal import journal_path
from labctl.store.writer import RunWriter

Warn = Callable[[str], None]


class Output:
    """Written under another name, so that a failure leaves nothing and replaces nothing."""

    writer: RunWriter

    def __init__(self, path: Path, inputs: Sequence[Path], warn: Warn) -> None:
        self._path, self._inputs, self._warn = path, inputs, warn
        self._partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
        self._events: dict[tuple[str, str], None] = {}
        self._status: str | None = None
        self.left_out: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def begin(self, meta: dict[str, Any]) -> RunWriter:
        self.writer = RunWriter(self._partial, meta, durable=False)
        self._status = meta.get("status", "complete")
        return self.writer

    def warn(self, message: str, kind: str = "warning") -> None:
        if (kind, message) not in self._events:
            self._events[kind, message] = None
            self._warn(message)

    def leave_out(self, path: Path, error: InputError) -> None:
        """One bad input does not stop the rest, if there is a rest."""
        if len(self._inputs) == 1:
            raise error
        self.left_out.append(path)
        cause = str(error) if error.file == path else f"{path}: {error}"
        self.warn(f"left out {cause}", "left_out")
        if len(self.left_out) == len(self._inputs):
            raise InputError(f"none of the {len(self._inputs)} inputs can be used")

    def end_inputs(self) -> None:
        for kind, message in self._events:
            self.writer.event(kind, message)
        if self.left_out:
            self.writer.update(left_out=[str(path) for path in self.left_out])

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if self._status and failure:
                self.writer.abandon()
            elif self._status:
                self.writer.close(self._status)
                self._partial.replace(self._path)
                journal_path(self._path).unlink(missing_ok=True)
        finally:
            self._partial.unlink(missing_ok=True)
            journal_path(self._partial).unlink(missing_ok=True)
