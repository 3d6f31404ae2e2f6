"""Chooses the reader for a file."""

import re
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from labctl.formats.citi.read import read_citi
from labctl.formats.history import history_of
from labctl.formats.imported import Imported, SourceFile, quote
from labctl.formats.mdif.read import read_mdif
from labctl.formats.mdm.read import read_mdm
from labctl.formats.plausibility import flag_implausible
from labctl.formats.touchstone.read import read_touchstone
from labctl.records import Measurement


class _Format(NamedTuple):
    """A file format: how it is recognised, and its reader."""

    suffix: str  # a pattern
    opening: str  # a pattern for the first line that is not a comment
    read: Callable[[SourceFile, str | None], Imported]


_CITI = _Format(r"\.(cti|citi?)", r"citifile", read_citi)
_FORMATS = (
    _Format(r"\.([syzhg]\d+p|snp|ts)", r"#|\[version\]", read_touchstone),
    _Format(r"\.mdm", r"begin_header", read_mdm),
    _Format(r"\.mdi?f", r"(rem|var|begin)(\s|$)", read_mdif),
    _CITI,
)
NAMES = "Touchstone, MDM, MDIF and CITI"
_FIRST_LINE = re.compile(r"^[^\S\n]*([^!\s].*)", re.MULTILINE)
_CSV_TITLES = re.compile(r"""^\W*freq[^,;\n]*[,;][^\n]*s_?[12][12]""", re.MULTILINE | re.IGNORECASE)
_CITI_MARK = re.compile(r"^[^\S\n]*citifile", re.MULTILINE | re.IGNORECASE)


def read_measurements(
    path: str | PathLike[str],
    *,
    dataset: str | None = None,
    repair: Callable[[Measurement, Callable[[str], None]], Measurement] | None = None,
) -> Imported:
    """The bias points of a Touchstone, MDM, MDIF or CITI file, with networks as S against 50 Ω.

    `dataset` names the network to take from a file that holds several. `repair` changes each point
    before it is judged, and may warn.
    """
    source = SourceFile.read(path)
    imported = _choose(source).read(source, dataset)
    for name in set[str]().union(*(point.bias for point in imported.measurements)):
        if not any(character.isalnum() for character in name):
            raise source.error(f"{quote(name)} is no name for a variable: it needs a letter")
    history = history_of(source, imported.dataset)
    points = [replace(point, **history) for point in imported.measurements]
    points = [repair(point, source.warn) for point in points] if repair else points
    return replace(imported, measurements=flag_implausible(points, source.warn))


def has_known_suffix(path: Path) -> bool:
    """Whether the name is that of a file that may hold a two-port."""
    if re.fullmatch(r"(?i)\.[syzhg](?!2p)\d+p", path.suffix):
        return False
    return any(re.fullmatch(known.suffix, path.suffix, re.IGNORECASE) for known in _FORMATS)


def _choose(source: SourceFile) -> _Format:
    first = _FIRST_LINE.search(source.text)
    if not first:
        raise source.error("the file holds no data")
    # CITI's comments begin with '#', as Touchstone's option line does.
    if _CITI_MARK.search(source.text, 0, 65536):
        return _CITI
    if (
        source.path.suffix.lower() in (".csv", ".txt")
        and not first[1].startswith("#")
        and _CSV_TITLES.search(source.text, 0, 65536)
    ):
        cause = "this CSV layout is not read; save the S-parameters as Touchstone (.s2p), which is"
        raise source.error(cause)
    # Content outranks the suffix, since files get renamed.
    for known in _FORMATS:
        if re.match(known.opening, first[1], re.IGNORECASE):
            return known
    for known in _FORMATS:
        if re.fullmatch(known.suffix, source.path.suffix, re.IGNORECASE):
            return known
    raise source.error(f"neither name nor content shows a known format; labctl reads {NAMES} files")
