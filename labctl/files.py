"""Writing files so that a failure leaves nothing half written, on Windows too.

Windows cannot replace or remove a file that any program has open. Virus scanners and previews
let go within seconds, so each such step is tried for a while before it is given up.
"""

import contextlib
import errno
import itertools
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from labctl.errors import InputError

PATIENCE = 5.0  # s
OPEN_FILES_ARE_PINNED = sys.platform == "win32"
_IN_USE = "another program has it open, or it is read-only; close it there and try again"


def real(path: Path) -> Path:
    """The path with a symbolic link followed to the file itself."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def is_stream(path: Path) -> bool:
    """Whether it is a pipe or a device, which can be written to but not replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def same(a: Path, b: Path) -> bool:
    """Whether two paths name one file."""
    return os.path.normcase(os.path.realpath(a)) == os.path.normcase(os.path.realpath(b))


def quoted(path: Path | str) -> str:
    """A path for a command that the user is to paste. Every shell takes double quotes."""
    return f'"{path}"' if re.search(r"[\s&()']", str(path)) else str(path)


def short_names(paths: Sequence[Path]) -> list[str]:
    """As little of each path as tells the files apart."""
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    parts, depth = [path.resolve().parts for path in paths], 1
    while len({own[-depth:] for own in parts}) < len(set(parts)):
        depth += 1
    return ["/".join(own[-depth:]) for own in parts]


def unused_name(path: Path, label: str) -> Path:
    """`run.label.h5` for `run.h5`, with a number after the label if that is taken."""
    labels = itertools.chain([label], (f"{label}-{n}" for n in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.{each}{path.suffix}") for each in labels)
    return next(name for name in names if not os.path.lexists(name))


def check_replaceable(path: Path) -> None:
    """Raise InputError now for a file that could not be replaced later."""
    if OPEN_FILES_ARE_PINNED and path.exists():
        try:
            replace(path, path)  # needs the same access, and changes nothing
        except OSError as error:
            raise InputError(f"cannot be replaced: {error.strerror}", file=path) from None


def replace(source: Path, target: Path) -> None:
    _patiently(lambda: os.replace(source, target), target)


def remove(path: Path) -> None:
    _patiently(lambda: path.unlink(missing_ok=True), path)


def _patiently(step: Callable[[], None], path: Path) -> None:
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return step()
        except PermissionError:
            if not OPEN_FILES_ARE_PINNED:
                raise
            if time.monotonic() >= deadline:
                raise PermissionError(errno.EACCES, _IN_USE, str(path)) from None
        time.sleep(0.1)


@contextlib.contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`, for files that are moved out of it once they are whole.

    It is removed afterwards, and so is each folder that was made for it and is still empty.
    """
    made = list(itertools.takewhile(lambda f: not f.exists(), (folder, *folder.parents)))
    # Not `tempfile`'s, whose files would keep its private permissions on Windows.
    stage = folder / f".labctl-{uuid.uuid4().hex[:8]}"
    try:
        try:
            stage.mkdir(parents=True)
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}") from None
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        with contextlib.suppress(OSError):
            for each in made:
                each.rmdir()


@contextlib.contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Gives a file to write, which takes the place of `path` if the block ends well."""
    if is_stream(path):
        yield path
        return
    path = real(path)
    with staging(path.parent) as stage:
        yield stage / path.name
        replace(stage / path.name, path)
