"""One bias point as a version 1 file against 50 Ω, with its noise block."""

import re
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from types import MappingProxyType

import numpy as np

from labctl.errors import InputError
from labctl.formats.bias import as_comments
from labctl.formats.imported import create
from labctl.twoport.convert import Z0
from labctl.twoport.grid import SAME_FREQUENCY
from labctl.twoport.matrix import Real
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters, db

# Comments that begin so are data to scikit-rf or to labctl's own reader.
_RESERVED = re.compile(r"gamma|port|bias:|chuck:|number of", re.IGNORECASE)


def write_touchstone(
    path: str | PathLike[str],
    network: TwoPort,
    comments: Sequence[str] = (),
    bias: Mapping[str, float] = MappingProxyType({}),
    temperature: float | None = None,
) -> list[str]:
    """Returns a warning for whatever had to be left out, which the file notes too."""
    if network.s.ndim != 3:
        raise ValueError("a Touchstone file holds one bias point, not a stack of them")
    omissions: list[str] = []
    pairs = np.ascontiguousarray(network.s.swapaxes(1, 2), dtype=complex).view(float)
    rows = np.column_stack([network.frequency, pairs.reshape(-1, 8)])
    rows = _with_values(rows, "S-parameters have no value", omissions)
    if not len(rows):
        raise InputError("there are no finite S-parameters to write", file=path)
    noise = _noise_rows(network, rows[-1, 0], omissions)

    header = [line for comment in comments for line in comment.splitlines()]
    header = [f"note: {line}" if _RESERVED.match(line.strip()) else line for line in header]
    header += [*as_comments(bias, temperature), *omissions, f"Number of points: {len(rows)}"]
    if len(noise):
        header.append(f"Number of noise points: {len(noise)}")
    lines = [f"! {_printable(line)}".rstrip() for line in header]
    lines += [f"# Hz S RI R {Z0:g}", "! Hz ReS11 ImS11 ReS21 ImS21 ReS12 ImS12 ReS22 ImS22"]
    lines += map(_format, rows)
    if len(noise):
        lines += [f"! Hz NFmin/dB |Gopt| angle/deg Rn/{Z0:g}", *map(_format, noise)]
    with create(Path(path)) as file:
        file.write("\n".join(lines) + "\n")
    return [f"{path}: {omission}" for omission in omissions]


def _noise_rows(network: TwoPort, last: float, omissions: list[str]) -> Real:
    fmin, rn, gamma = ca_to_parameters(network.ca)
    columns = [network.noise_frequency, db(fmin), np.abs(gamma), np.angle(gamma, deg=True), rn / Z0]
    rows = _with_values(np.column_stack(columns), "noise parameters have no value", omissions)
    if len(rows) and rows[0, 0] > last * (1 + SAME_FREQUENCY):
        omissions.append("the noise is left out: Touchstone 1 cannot begin it above the S band")
        return rows[:0]
    if len(rows) and rows[0, 0] >= last:
        # scikit-rf finds the noise block only by a fall in frequency; the least possible will do.
        rows[0, 0] = np.nextafter(last, 0)
    return rows


def _with_values(rows: Real, remark: str, omissions: list[str]) -> Real:
    known = np.isfinite(rows).all(axis=1)
    if not known.all():
        missing = rows[~known, 0] / 1e9
        listed = ", ".join(f"{f:.10g}" for f in missing[:10])
        more = f" and {len(missing) - 10} more frequencies" if len(missing) > 10 else ""
        omissions.append(f"{remark} at {listed} GHz{more}; those rows are left out")
    return rows[known]


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _format(row: Iterable[float]) -> str:
    frequency, *values = row
    # Seventeen digits give back the very same float.
    return " ".join([f"{frequency:.17g}", *(f"{value: .16e}" for value in values)])
