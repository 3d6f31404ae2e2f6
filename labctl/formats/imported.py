"""What every reader returns, and the file that it reads from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from labctl.errors import InputError
from labctl.records import Measurement


@dataclass(frozen=True)
class Imported:
    """The bias points of a file, in its own order. Each warning names the file."""

    measurements: list[Measurement]
    warnings: list[str] = field(default_factory=list)
    metadata: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Source:
    """A file being read. It puts its name and the line on errors, and collects the warnings."""

    path: Path
    text: str
    warnings: list[str] = field(default_factory=list)

    def lines(self) -> list[tuple[int, str]]:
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


def quote(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def create(path: Path) -> TextIO:
    """An output file that gets the same bytes on every system."""
    try:
        return path.open("w", encoding="utf-8", errors="replace", newline="")
    except OSError as error:
        raise InputError(f"the file cannot be written: {error.strerror}", file=path) from None
