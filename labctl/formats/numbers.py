"""Rows of numbers, as instruments and people write them."""

import re
from collections.abc import Iterable

import numpy as np

from labctl import units
from labctl.formats.imported import SourceFile, listed, quote
from labctl.twoport.matrix import Mask, Real

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
# A number in a comment, in lower case.
VALUE = r"[-+−]?(?:\d{1,20}(?:[.,]\d{1,30}|\.)?|[.,]\d{1,30})(?:e[-+]?\d{1,3})?"
_MOST_REPEATED = 0.25  # of the rows; more are a second sweep, and no joint of two segments

_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)", re.ASCII)
# Typeset minus signs, Fortran's exponent, and the full-width forms of East Asian keyboards.
_SPELLINGS = str.maketrans("−–d０１２３４５６７８９．＋－", "--e0123456789.+-")


def to_float(word: str) -> float | None:
    """The number that a word spells with a decimal point, or None. NaN and infinity count."""
    word = word.lower().translate(_SPELLINGS)
    return float(word) if _NUMBER.fullmatch(word) else None


def as_written(text: str) -> float:
    """A `VALUE`, or a number in a file name such as 0p5."""
    return float(text.replace(",", ".").replace("p", ".").replace("−", "-"))


def has_decimal_commas(rows: Iterable[str]) -> bool:
    """Whether the rows write decimals with a comma.

    Decided for a whole file: once a point is seen, a comma can only part two numbers.
    """
    return not any("." in row for row in rows)


def parse_row(row: str, source: SourceFile, line: int, decimal_comma: bool) -> list[float]:
    if "_" not in row:  # float() would take 1_0 as 10
        try:
            return list(map(float, row.split()))
        except ValueError:
            pass
    values = []
    for word in re.findall(r"[^\s;]+" if decimal_comma else r"[^\s;,]+", row):
        if (value := to_float(word.replace(",", "."))) is None:
            raise source.error(f"{quote(word)} is not a number", line)
        values.append(value)
    return values


def scaled(value: float, factor: float) -> float:
    """The product without its rounding error, so that 4.1 GHz is exactly 4100000000 Hz."""
    return value if factor == 1 else float(f"{value * factor:.15g}")


@np.errstate(all="ignore")
def typical(values: Real) -> float:
    """The one value of a bias column: its median.

    A current is usually read once and repeated on each row, but may be read on each.
    """
    return float(values[0] if (values == values[0]).all() else np.median(values))


def format_row(row: Iterable[float]) -> str:
    first, *values = row
    # Seventeen digits give back the very same float.
    return " ".join([f"{first:.17g}", *(f"{value: .16e}" for value in values)])


def ascending(frequency: Real, lines: list[int], source: SourceFile) -> tuple[Mask, list[int]]:
    """The rows to keep, and their lines. A repeated frequency is kept once; a fall is refused."""
    if (bad := np.flatnonzero(~np.isfinite(frequency) | (frequency < 0))).size:
        raise source.error(f"{frequency[bad[0]]:g} Hz is not a frequency", lines[bad[0]])
    step = np.diff(frequency, prepend=-1.0)
    again = step == 0
    many = again.sum() > max(1, _MOST_REPEATED * len(frequency))
    if (bad := np.flatnonzero((step < 0) | (again & many))).size:
        i = bad[0]
        raise source.error(
            f"frequencies must ascend, but {frequency[i]:.10g} Hz follows "
            f"{frequency[i - 1]:.10g} Hz on line {lines[i - 1]}",
            lines[i],
        )
    if again.any():
        which = listed(units.show(f, "Hz", 9) for f in frequency[again])
        source.warn(f"{which} comes twice, and the first row is kept", lines[int(again.argmax())])
    return ~again, [line for line, skipped in zip(lines, again, strict=True) if not skipped]
