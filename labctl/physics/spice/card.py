"""The text of a model card: finding a parameter in it, and writing it with other values."""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from labctl.errors import InputError

BOM = "\xef\xbb\xbf"  # UTF-8's byte-order mark, read as Latin-1

_SCALES = {"meg": 1e6, "mil": 25.4e-6, "t": 1e12, "g": 1e9, "k": 1e3, "m": 1e-3}
_SCALES |= {"u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "": 1.0}
_NUMBER = re.compile(rf"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)({'|'.join(_SCALES)})[a-z]*", re.I)
_TERMS = r"[^\s,()]+(?:\s+[-+*/]\s*[^\s,()]+)*"  # a value, or an expression with no braces
_ASSIGNED = re.compile(rf"(?<![\w.])([a-z_]\w*)\s*=\s*(\{{[^}}]*\}}|'[^']*'|{_TERMS})", re.I)
_INCLUDED = re.compile(
    r"""(?im)^([ \t]*\.(?:inc\w*|lib(?=[ \t]+\S+[ \t]+\w))[ \t]+)("[^"\n]+"|'[^'\n]+'|\S+)"""
)
# Where ngspice 39 departs from a model's standard: what the card has, and what is then wrong.
_TRAPS = (
    (r"\bcb[ec]o\s*=\s*[.0]*[1-9]", "ngspice 39's VBIC leaves cbeo and cbco out of S and noise"),
    (r"\bflcono\s*=\s*1", "ngspice 39's HICUM ignores flcono, so the noise is not correlated"),
    (
        r"(?s)^(?=.*\bversion\s*=\s*4\.[0-5])(?=.*\btnoimod\s*=\s*1)",
        "with tnoimod=1, ngspice 39's BSIM 4.5 takes noise from rs where 4.8 adds it",
    ),
    (r"(?m)^\s*\.(?:hdl|verilog)\b|pre_osdi", "Debian's ngspice loads no Verilog-A"),
    (r"(?m)^\s*\.temp\b", "its .temp is not used; the model file's key is 'temperature'"),
)


def number(text: str) -> float | None:
    """As SPICE reads it: 1m is a thousandth, and 1meg a million."""
    found = _NUMBER.fullmatch(text.strip())
    value = float(found[1]) * _SCALES[found[2].lower()] if found else math.nan
    return value if math.isfinite(value) else None


class Assignment(NamedTuple):
    """A `name=value` of a card."""

    owner: str  # the name of the model, or the statement's first word
    name: str
    written: str
    line: int
    span: tuple[int, int]  # of the value, in the text


@dataclass(frozen=True)
class Card:
    """A card's file, or one section of it."""

    path: Path
    section: str | None
    text: str

    @classmethod
    def read(cls, path: Path, section: str | None) -> "Card":
        try:  # Latin-1 gives every byte back as it was
            return cls(path.absolute(), section, path.read_bytes().decode("latin-1"))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", file=path) from None

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode("latin-1")).hexdigest()

    def statement(self, path: Path) -> str:
        """The line that brings this card, or an edited copy of it, into a deck."""
        return f'.lib "{path}" {self.section}' if self.section else f'.include "{path}"'

    @cached_property
    def assignments(self) -> list[Assignment]:
        return list(self._assignments())

    def _assignments(self) -> Iterator[Assignment]:
        owner, section, start = "", None, 0
        for line, text in enumerate(self.text.split("\n"), 1):
            code = re.split(r"^\s*\*|\s\$|;|//", text)[0]
            words = re.split(r"[\s(]+", code.lower().strip())
            if words[0] == ".lib" and len(words) == 2:
                section = words[1]
            elif words[0] and words[0][0] != "+":
                owner = words[1] if words[0] == ".model" and words[1:] else words[0]
            is_ours = self.section is None or section == self.section.lower()
            for match in _ASSIGNED.finditer(code) if is_ours else ():
                span = start + match.start(2), start + match.end(2)
                yield Assignment(owner, match[1].lower(), match[2], line, span)
            start += len(text) + 1

    def subcircuits(self) -> dict[str, list[str]]:
        """The pins of each."""
        found = (line.split() for line in re.findall(r"(?im)^\s*\.subckt\s+(.*)", self.text))
        return {name: [p for p in pins if re.fullmatch(r"\w+", p)] for name, *pins in found}

    def traps(self) -> list[str]:
        code = re.sub(r"(?m)^\s*\*.*", "", self.text.lower())
        return [f"{self.path.name}: {text}" for like, text in _TRAPS if re.search(like, code)]

    def edited(self, values: Mapping[Assignment, float], path: Path) -> bytes:
        """With these values, as it must read at `path` to find the files that it names."""
        text = self.text
        for own in sorted(values, key=lambda own: own.span, reverse=True):
            text = f"{text[: own.span[0]]}{values[own]:.9g}{text[own.span[1] :]}"

        def renamed(match: re.Match[str]) -> str:
            name = match[2].strip("\"'")
            if name == _as_read(self.path.name):  # a library calls its own sections
                return f'{match[1]}"{_as_read(path.name)}"'
            if path.absolute().parent == self.path.parent:
                return match[0]
            return f'{match[1]}"{Path(_as_read(self.path.parent), name)}"'

        return _INCLUDED.sub(renamed, text.removeprefix(BOM)).encode("latin-1")


def _as_read(name: Path | str) -> str:
    return str(name).encode().decode("latin-1")
