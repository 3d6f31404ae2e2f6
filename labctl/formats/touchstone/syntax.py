"""Sorts the lines of a Touchstone file into comments, keywords and rows of numbers."""

import contextlib
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from labctl.errors import InputError, suggest
from labctl.formats.imported import Lines, SourceFile, quote
from labctl.formats.numbers import HERTZ, has_decimal_commas, parse_row, to_float
from labctl.formats.touchstone.options import OptionLine, parse_options

_KEYWORDS = (
    "version",
    "number of ports",
    "two-port data order",
    "number of frequencies",
    "number of noise frequencies",
    "reference",
    "matrix format",
    "mixed-mode order",
    "begin information",
    "end information",
    "network data",
    "noise data",
    "end",
)
_FIRST = re.compile(r"[\s,;]")


class Row(NamedTuple):
    """The numbers on a line, or of one frequency."""

    line: int
    values: list[float]


class Keyword(NamedTuple):
    """The value of a [Keyword] of version 2."""

    line: int
    value: str


@dataclass
class TouchstoneDocument:
    """A parsed Touchstone file."""

    options: OptionLine = field(default_factory=OptionLine)
    option_line: int | None = None
    keywords: dict[str, Keyword] = field(default_factory=dict)
    comments: Lines = field(default_factory=list)
    data: list[Row] = field(default_factory=list)  # in version 1, the noise rows too
    noise: list[Row] = field(default_factory=list)


def parse_touchstone(source: SourceFile) -> TouchstoneDocument:
    document = TouchstoneDocument()
    rows: list[tuple[list[Row], int, str]] = []
    section = ""
    for line, whole in source.lines():
        text, _, comment = (part.strip() for part in whole.partition("!"))
        if comment:
            document.comments.append((line, comment))
        if not text:
            continue
        if section == "begin information" and not re.match(r"(?i)\[end.information", text):
            continue
        if section == "end":
            raise source.error("the file goes on after [End]", line)
        if text[0] == "#":
            _option_line(document, text[1:], source, line)
        elif text[0] == "[":
            section = _keyword(document, text, source, line)
        elif section == "reference":
            start, value = document.keywords[section]
            document.keywords[section] = Keyword(start, f"{value} {text}"[:200])
        elif document.option_line is None and (section or to_float(_FIRST.split(text)[0]) is None):
            raise source.error(
                f"{quote(text)} comes before any option line, such as '# GHz S MA R 50'; "
                "a comment begins with '!'",
                line,
            )
        elif section in ("", "network data", "noise data"):
            rows.append((document.noise if section == "noise data" else document.data, line, text))
        else:
            raise source.error("data must follow [Network Data]", line)
    if rows and document.option_line is None:
        _assume_options(document, source, rows[0][1])
    elif rows and rows[0][1] < (document.option_line or 0):
        cause = f"this row comes before any option line, which is on line {document.option_line}"
        raise source.error(cause, rows[0][1])
    decimal_comma = has_decimal_commas(text for _, _, text in rows)
    for block, line, text in rows:
        if values := parse_row(text, source, line, decimal_comma):
            block.append(Row(line, values))
    return document


def _option_line(document: TouchstoneDocument, text: str, source: SourceFile, line: int) -> None:
    if document.option_line is None:
        document.options, document.option_line = parse_options(text, source, line), line
    else:
        source.warn(f"only the first option line, on line {document.option_line}, counts", line)


def _assume_options(document: TouchstoneDocument, source: SourceFile, first_row: int) -> None:
    """Those of a comment that reads as an option line, or else the standard's defaults."""
    for line, text in reversed(document.comments):
        words = text.lower().lstrip("#! ").split()
        if line < first_row and len(words) > 2 and words[0] in HERTZ:
            with contextlib.suppress(InputError):
                document.options = parse_options(" ".join(words), source, line)
                source.warn(f"there is no option line, so the comment {quote(text)} serves", line)
                return
    source.warn("there is no option line, so the standard's '# GHz S MA R 50' is assumed")


def _keyword(document: TouchstoneDocument, text: str, source: SourceFile, line: int) -> str:
    written, closed, value = text[1:].partition("]")
    name = " ".join(written.lower().replace("_", " ").split())
    if not closed:
        raise source.error(f"the keyword {quote(text)} has no closing bracket", line)
    if name not in _KEYWORDS:
        hint = suggest(name[:80], _KEYWORDS)
        raise source.error(f"{quote(written)} is not a Touchstone keyword; {hint}", line)
    if name in document.keywords:
        raise source.error(f"[{written}] is already on line {document.keywords[name].line}", line)
    if name != "version" and "version" not in document.keywords:
        raise source.error(f"[{written}] needs [Version] 2.0 before it", line)
    document.keywords[name] = Keyword(line, value.strip().lower())
    if name == "number of ports" and value.strip().isdecimal() and value.strip() != "2":
        raise source.wrong_ports(value.strip()[:20], line)
    return name
