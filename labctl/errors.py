"""The errors that labctl reports to a person, without a traceback."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import PurePath


class LabctlError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(LabctlError, ValueError):
    """Bad input. Nothing has been touched.

    Args:
        cause: What is wrong, and if possible what to do.
        file: The file at fault, if there is one.
        line: The line in it, from 1.
        key: The YAML key or the option at fault.
    """

    def __init__(
        self,
        cause: str,
        *,
        file: str | PathLike[str] | None = None,
        line: int | None = None,
        key: str | None = None,
    ) -> None:
        self.cause, self.file, self.line, self.key = cause, file, line, key
        place = ", ".join(str(part) for part in (file, line and f"line {line}", key) if part)
        super().__init__(f"{place}: {cause}" if place else cause)


class AnalysisError(LabctlError):
    """The data of one point cannot be analysed. The point is flagged and the work goes on."""


class RunError(LabctlError):
    """A run that had started could not go on.

    Attributes:
        not_safe: A sentence for each instrument that may still be on. Empty if the bench is safe.
    """

    not_safe: tuple[str, ...] = ()


def first_few(names: Sequence[str], most: int = 5) -> str:
    """A list for a message, such as "a, b and 3 more"."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


class Repeated:
    """Warnings that many files or points may give, kept so as to give each only once."""

    def __init__(self) -> None:
        self._places: dict[str, dict[str, str]] = {}
        self._first: dict[str, str] = {}  # of warnings that differ only in a count

    def add(self, place: str | PathLike[str], warning: str) -> None:
        """`warning` may begin with the place, and a line in it."""
        line, cause = "", warning
        if own := re.fullmatch(rf"{re.escape(str(place))}(, line \d+)?: (.*)", warning, re.DOTALL):
            line, cause = own.groups("")
        cause = self._first.setdefault(re.sub(r"^\d+ of \d+ ", "", cause), cause)
        self._places.setdefault(cause, {}).setdefault(str(place), line)

    def sentences(self) -> Iterator[str]:
        for cause, places in self._places.items():
            (first, line), *others = places.items()
            names = first_few([PurePath(place).name for place, _ in others], 3)
            yield f"{first}{line}: {cause}" + (f" (also {names})" if others else "")


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about a word that is not among the choices."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(known)}"
