"""The run file that an extraction makes, and its account of the inputs."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from labctl import files
from labctl.errors import InputError, RunError
from labctl.store.journal import Journal, journal_path
from labctl.store.meta import RunMeta
from labctl.store.writer import RunWriter

Warn = Callable[[str], None]


class Output:
    """The run file that an extraction writes, with its warnings and the inputs that it left out.

    It is written in a hidden folder, so that a failure leaves nothing and replaces nothing.
    """

    writer: RunWriter

    def __init__(self, path: Path, inputs: Sequence[Path], force: bool, warn: Warn) -> None:
        self._path, self._inputs, self._force, self._warn = files.real(path), inputs, force, warn
        self._stack = contextlib.ExitStack()
        self._events: dict[tuple[str, str], None] = {}
        self._status: str | None = None
        self.left_out: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def begin(self, meta: RunMeta) -> RunWriter:
        stage = self._stack.enter_context(files.staging(self._path.parent))
        self.writer = RunWriter(stage / self._path.name, meta, durable=False)
        self._status = meta.get("status", "complete")
        return self.writer

    def warn(self, message: str, kind: str = "warning") -> None:
        if (kind, message) not in self._events:
            self._events[kind, message] = None
            self._warn(message)

    def record(self, message: str, kind: str) -> None:
        """An event that is no warning."""
        self._events[kind, message] = None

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
        with self._stack:
            if self._status and failure:
                self.writer.abandon()
            elif self._status:
                self.writer.close(self._status)
                self._put_in_place()

    def _put_in_place(self) -> None:
        """Under the run's lock, since a run of this name may have begun meanwhile."""
        try:
            with contextlib.closing(Journal(journal_path(self._path), write=True)) as journal:
                if not self._force and (self._path.exists() or journal.meta):
                    raise InputError("a file of this name has appeared")
                files.replace(self.writer.path, self._path)
                journal.remove()
        except (InputError, OSError) as error:
            kept = files.unused_name(self._path, "new")
            files.replace(self.writer.path, kept)
            cause = error.cause if isinstance(error, InputError) else error.strerror
            raise RunError(f"cannot write {self._path}: {cause}. The result is {kept}") from None
