"""One bias point as a version 1 file against 50 Ω, with its noise block."""

import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from types import MappingProxyType

import numpy as np

from labctl.errors import InputError
from labctl.formats.bias import as_comments
from labctl.formats.imported import create
from labctl.formats.numbers import format_row
from labctl.formats.tabulate import BY_COLUMN, noise_rows, s_rows
from labctl.twoport.convert import Z0
from labctl.twoport.grid import SAME_FREQUENCY
from labctl.twoport.matrix import Real
from labctl.twoport.network import TwoPort

# Comments that begin so are data to scikit-rf or to labctl's own reader.
_RESERVED = re.compile(r"gamma|port|bias:|variable:|chuck:|number of", re.IGNORECASE)


def write_touchstone(
    path: str | PathLike[str],
    network: TwoPort,
    comments: Sequence[str] = (),
    bias: Mapping[str, float] = MappingProxyType({}),
    temperature: float | None = None,
) -> list[str]:
    """Write one bias point. Returns a warning for what is left out, which the file notes too."""
    if network.s.ndim != 3:
        raise ValueError("a Touchstone file holds one bias point, not a stack of them")
    omissions: list[str] = []
    rows = s_rows(network, omissions)[:, BY_COLUMN]
    if not len(rows):
        raise InputError("there are no finite S-parameters to write", file=path)
    noise = _noise_block(network, rows[-1, 0], omissions)

    header = [line for comment in comments for line in comment.splitlines()]
    header = [f"note: {line}" if _RESERVED.match(line.strip()) else line for line in header]
    header += [*as_comments(bias, temperature), *omissions, f"Number of points: {len(rows)}"]
    if len(noise):
        header.append(f"Number of noise points: {len(noise)}")
    lines = [f"! {printable(line)}".rstrip() for line in header]
    lines += [f"# Hz S RI R {Z0:g}", "! Hz ReS11 ImS11 ReS21 ImS21 ReS12 ImS12 ReS22 ImS22"]
    lines += map(format_row, rows)
    if len(noise):
        lines += [f"! Hz NFmin/dB |Gopt| angle/deg Rn/{Z0:g}", *map(format_row, noise)]
    with create(Path(path)) as file:
        file.write("\n".join(lines) + "\n")
    return [f"{path}: {omission}" for omission in omissions]


def _noise_block(network: TwoPort, last: float, omissions: list[str]) -> Real:
    rows = noise_rows(network, omissions)
    if len(rows) and rows[0, 0] > last * (1 + SAME_FREQUENCY):
        omissions.append("the noise is left out: Touchstone 1 cannot begin it above the S band")
        return rows[:0]
    if len(rows) and rows[0, 0] >= last:
        # scikit-rf finds the noise block only by a fall in frequency; the least possible will do.
        rows[0, 0] = np.nextafter(last, 0)
    return rows


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
