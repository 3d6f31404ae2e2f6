"""The .enr file that comes with a noise source."""

import cmath
import math
import re
from dataclasses import dataclass
from os import PathLike

import numpy as np

from labctl.formats.imported import SourceFile, quote
from labctl.formats.numbers import HERTZ, ascending, scaled, to_float
from labctl.twoport.matrix import Real

_HEADER = re.compile(r"\[\s*(\w+)\b([^\]]*)\]")
_UNIT_AFTER_NUMBER = re.compile(r"(?<=[\d.])(?=[kmgt]?hz|db)", re.I)
# After frequency and ENR: its uncertainty, four numbers of reflection, and their uncertainties.
_COUNTS = (2, 3, 7, 8, 9, 11)


@dataclass(frozen=True, eq=False)
class Enr:
    """A noise source's excess noise ratio against frequency."""

    frequency: Real
    enr_db: Real
    uncertainty_db: Real  # NaN where the file gives none
    reflection_change: Real  # |Γon − Γoff|; likewise
    header: dict[str, str]  # by lower-case name, such as "serialnumber"


def read_enr(path: str | PathLike[str]) -> Enr:
    """Read a .enr file."""
    source = SourceFile.read(path)
    header: dict[str, str] = {}
    rows, lines = [], []
    for line, text in source.lines():
        if text.startswith("["):
            if not (match := _HEADER.match(text)):
                raise source.error(f"{quote(text)} is not of the form [Name value]", line)
            header[match[1].lower()] = match[2].strip()
            if header.get("filetype", "ENR").upper() != "ENR":
                raise source.error(f"the file type is {quote(header['filetype'])}, not ENR", line)
        elif text[0] not in "#!":
            rows.append(_row(text, source, line))
            lines.append(line)
    if not rows:
        raise source.error("the file holds no ENR values")
    table = np.array(rows)
    frequency, enr_db, uncertainty_db, change = table[ascending(table[:, 0], lines, source)[0]].T
    if frequency[-1] < 1e6:
        cause = f"the highest frequency is {frequency[-1]:g} Hz; write the unit, as in '18 GHz'"
        raise source.error(cause, lines[-1])
    return Enr(frequency, enr_db, uncertainty_db, change, header)


def _row(text: str, source: SourceFile, line: int) -> tuple[float, ...]:
    # Read as a separator, the comma of "1 GHz 15,2" would give 15 ± 2 dB.
    if re.search(r"[^\s,]\s+[-+]?\d+,\d", text):
        raise source.error("a comma parts two values here; write decimals with a point", line)
    words = re.split(r"\s*,\s*|\s+", _UNIT_AFTER_NUMBER.sub(" ", text).rstrip(", \t"))
    factor = HERTZ[words.pop(1).lower()] if words[1:] and words[1].lower() in HERTZ else 1.0
    for place in (2, 3):  # after the ENR, and after its uncertainty
        if words[place:] and words[place].lower() == "db":
            del words[place]
    values = []
    for word in words:
        if (value := to_float(word)) is None or not math.isfinite(value):
            raise source.error(f"{quote(word)} is not a number", line)
        values.append(value)
    if len(values) not in _COUNTS:
        raise source.error(
            "a row is a frequency and an ENR, then optionally its uncertainty, then optionally "
            f"four numbers of reflection; this one has {len(values)} in all",
            line,
        )
    frequency, enr_db, uncertainty_db = [*values, math.nan][:3]
    if not -20 <= enr_db <= 60:
        raise source.error(f"{enr_db:g} dB is not the ENR of a noise source", line)
    if uncertainty_db < 0:
        raise source.error("the uncertainty is negative", line)
    change = math.nan
    # Some files give the reflection in dB or as a VSWR, and do not say so.
    if (reflections := values[3:7]) and all(0 <= size < 1 for size in reflections[::2]):
        on, off = map(cmath.rect, reflections[::2], map(math.radians, reflections[1::2]))
        change = abs(on - off) if on or off else math.nan  # zeros stand for no value
    return scaled(frequency, factor), enr_db, uncertainty_db, change
