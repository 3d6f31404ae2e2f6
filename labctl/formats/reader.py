"""Chooses the reader for a file, and looks for the mistakes that any format can hold."""

import re
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl.formats.imported import Imported, Source
from labctl.formats.mdm import read_mdm
from labctl.formats.touchstone import read_touchstone
from labctl.text import read_text
from labctl.twoport.network import TwoPort


class _Format(NamedTuple):
    name: str
    suffix: str  # a pattern
    opening: str  # a pattern for the first line that is not a comment
    read: Callable[[Source, str | None], Imported]


_FORMATS = (
    _Format("Touchstone", r"\.([syzhg]\d+p|snp|ts)", r"#|\[version\]", read_touchstone),
    _Format("IC-CAP MDM", r"\.mdm", r"begin_header", read_mdm),
)
_FIRST_LINE = re.compile(r"^[^\S\n]*([^!\s].*)", re.MULTILINE)
# These can hold lines that begin with '#', so they must not be tried as Touchstone.
_UNREAD = {"CITI": r"citifile", "MDIF": r"begin[ \t]+\w"}


def read_measurements(path: str | PathLike[str], *, dataset: str | None = None) -> Imported:
    """The bias points of a Touchstone or MDM file, with networks as S against 50 Ω.

    `dataset` names the network to take from a file that holds several. The default is the raw S.
    """
    source = Source(Path(path), read_text(path))
    imported = _choose(source).read(source, dataset)
    points = imported.measurements
    swapped = [i for i, m in enumerate(points) if m.network and _gain_is_reversed(m.network)]
    for i in swapped:
        points[i] = replace(points[i], flags=(*points[i].flags, "ports_swapped"))
    if swapped:
        where = f" at {len(swapped)} of {len(points)} points" if len(points) > 1 else ""
        source.warn(
            f"the ports seem swapped: the gain is in S12, not S21{where}. "
            "Port 1 must be the gate or base"
        )
    return imported


def _choose(source: Source) -> _Format:
    first = _FIRST_LINE.search(source.text)
    if not first:
        raise source.error("the file holds no data")
    names = " and ".join(known.name for known in _FORMATS)
    for name, mark in _UNREAD.items():
        if re.search(rf"(?im)^[ \t]*{mark}", source.text[:65536]):
            raise source.error(f"this is in {name} format, and labctl reads {names} files")
    # Content outranks the suffix, since files get renamed.
    for known in _FORMATS:
        if re.match(known.opening, first[1], re.IGNORECASE):
            return known
    for known in _FORMATS:
        if re.fullmatch(known.suffix, source.path.suffix, re.IGNORECASE):
            return known
    raise source.error(f"neither name nor content shows a known format; labctl reads {names} files")


def _gain_is_reversed(network: TwoPort) -> bool:
    forward, reverse = np.abs(network.s[:, 1, 0]), np.abs(network.s[:, 0, 1])
    one_way = reverse / 2 > forward
    # A small transistor has |S21| < 1 throughout, and a slow one has gain only at the low end.
    # The floor keeps out an open, whose S12 and S21 are trace noise.
    weak, strong = one_way & (reverse > 0.1), one_way & (reverse > 1.2)
    return bool(weak.mean() > 0.5 or strong.mean() > 0.1)
