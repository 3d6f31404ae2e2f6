"""What every reader returns, and the file that it reads from."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TextIO

from labctl.errors import InputError, first_few
from labctl.records import Measurement
from labctl.text import read_text

Lines = list[tuple[int, str]]  # each with its number
_LISTED = 20


class SeveralSetsError(InputError):
    """The file holds several networks, and none was named."""


@dataclass(frozen=True)
class Imported:
    """The bias points of a file, in its own order. Each warning names the file."""

    measurements: list[Measurement]
    warnings: list[str] = field(default_factory=list)
    dataset: str = ""  # the name of the network that was read, if it has one


@dataclass(frozen=True)
class SourceFile:
    """A file being read. It puts its name and the line on errors, and collects the warnings."""

    path: Path
    text: str
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "SourceFile":
        return cls(Path(path), read_text(path))

    def lines(self) -> Lines:
        """The lines that are not blank, trimmed, with their numbers."""
        numbered = enumerate(map(str.strip, self.text.split("\n")), 1)
        return [(number, line) for number, line in numbered if line]

    def error(self, cause: str, line: int | None = None, key: str | None = None) -> InputError:
        return InputError(cause, file=self.path, line=line, key=key)

    def warn(self, cause: str, line: int | None = None) -> None:
        if (message := str(self.error(cause, line))) not in self.warnings:
            self.warnings.append(message)

    def wrong_ports(self, ports: int | str, line: int | None = None) -> InputError:
        return self.error(f"this is a {ports}-port file, and labctl reads only two-ports", line)

    def several_sets(self, names: Iterable[str]) -> InputError:
        cause = f"the file holds several data sets; choose one with --dataset: {listed(names)}"
        return SeveralSetsError(cause, file=self.path)

    def nothing_to_read(self, names: Iterable[str]) -> InputError:
        held = f"; it has {found}" if (found := listed(names)) else ""
        return self.error(f"the file holds neither a two-port's S-parameters nor DC data{held}")


def listed(names: Iterable[str]) -> str:
    """Distinct names, few enough and plain enough for a message."""
    distinct = [name if name.isprintable() else repr(name) for name in dict.fromkeys(names)]
    return first_few([name[:200] for name in distinct], _LISTED)


def quote(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def create(path: Path) -> TextIO:
    """An output file that gets the same bytes on every system."""
    try:
        return path.open("w", encoding="utf-8", errors="replace", newline="")
    except OSError as error:
        raise InputError(f"the file cannot be written: {error.strerror}", file=path) from None
