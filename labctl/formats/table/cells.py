"""The titles and the cells of a table of text, as people save it."""

import csv
import re
from collections.abc import Callable

from labctl.formats.imported import SourceFile
from labctl.formats.table.columns import is_unit

_DELIMITERS = (",", ";", "\t", "|", " ")
# A spreadsheet's error value, such as #N/A, does not turn its row into a comment.
_COMMENT = re.compile(r"\s*(?:!|```|#(?!#*[,;\t]|N/[AV]|NV\b|[A-Z/0]+[!?]))")
_TITLE_LINES = 200

Rows = list[tuple[int, list[str]]]


def _split(text: str, delimiter: str, source: SourceFile, line: int) -> list[str]:
    if delimiter == " ":
        # A unit in brackets belongs to the title before it.
        text = re.sub(r" (?=[(\[])", "", " ".join(text.split()))
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise source.error(f"this is not a row of a table: {error}", line) from None
    return [cell.strip() for cell in cells]


def read_table(
    source: SourceFile, role_of: Callable[[str], str | None], example: str
) -> tuple[int, list[str], Rows]:
    """The header's line, its titles, and the rows.

    The line with the most titles that have a role is the header, and fixes the delimiter.
    """
    lines = [(i, text) for i, text in enumerate(source.text.split("\n"), 1) if text.strip()]
    best, start, delimiter = (0, False), 0, ","
    for index, (line, text) in enumerate(lines[:_TITLE_LINES]):
        for candidate in _DELIMITERS:
            cells = _split(text.lstrip("#! "), candidate, source, line)
            known = len(set(map(role_of, cells)) - {None})
            # A sentence above the table can name the columns too, so real delimiters win.
            if (score := (min(known, 4), candidate != " ")) > best and known:
                best, start, delimiter = score, index, candidate
    if not best[0]:
        cause = f"no line names the columns, as in '{example}'"
        raise source.error(cause, lines[0][0] if lines else None)
    header_line, text = lines[start]
    titles = _split(text.lstrip("#! "), delimiter, source, header_line)
    rows = [
        (line, cells)
        for line, text in lines[start + 1 :]
        if not _COMMENT.match(text)
        and any(cells := _split(text, delimiter, source, line))
        and cells != titles
    ]
    if rows and len(rows[0][1]) == len(titles) and all(map(is_unit, rows[0][1])):
        titles = [_with_unit(*pair) for pair in zip(titles, rows.pop(0)[1], strict=True)]
    return header_line, titles, rows


def _with_unit(title: str, unit: str) -> str:
    has_it = re.search(rf"[(\[/_ ]{re.escape(unit.strip('()[] '))}[)\]]?$", title)
    return title if has_it or unit in ("", "-") else f"{title} {unit}"
