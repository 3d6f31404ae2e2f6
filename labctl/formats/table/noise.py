"""A table of noise parameters, as `labctl fit-noise` writes it."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl.errors import first_few
from labctl.flags import merge, split_flags
from labctl.formats.bias import is_bias_name, with_terminal_voltages
from labctl.formats.imported import SourceFile, quote
from labctl.formats.normalise import to_noise
from labctl.formats.numbers import ascending, to_float
from labctl.formats.table.cells import read_table
from labctl.formats.table.columns import PLACES
from labctl.twoport.convert import Z0
from labctl.twoport.matrix import Complex, Real

_NEEDED = ("frequency", "nfmin_db", "gamma_opt_mag", "gamma_opt_deg", "rn")


class NoiseRows(NamedTuple):
    """The noise at one bias. `sigma` is as `Measurement.noise_sigma`."""

    bias: dict[str, float]
    frequency: Real
    ca: Complex
    sigma: Real | None


def read_noise_table(path: Path, warn: Callable[[str], None]) -> list[NoiseRows]:
    source = SourceFile.read(path)
    example = ",".join(_NEEDED)
    line, titles, rows = read_table(
        source, lambda t: t.lower() if t.lower() in _NEEDED else None, example
    )
    titles = [title.lower() for title in titles]
    if missing := [name for name in _NEEDED if name not in titles]:
        raise source.error(
            f"the column {missing[0]} is missing; `labctl fit-noise` writes it", line
        )
    if not rows:
        raise source.error("no rows follow the column titles", line)
    biases = [title for title in titles if is_bias_name(title) or title in PLACES]
    names = [*_NEEDED, *(f"{name}_sigma" for name in _NEEDED[1:])]
    groups, flags = defaultdict[tuple[float, ...], list[list[float]]](list), tuple[str, ...]()
    for line, cells in rows:
        if len(cells) < len([title for title in titles if title != "flags"]):
            raise source.error(f"this row has {len(cells)} cells for {len(titles)} columns", line)
        named = dict(zip(titles, cells, strict=False))
        numbers = {
            name: _number(named.get(name, ""), source, line, name) for name in names + biases
        }
        groups[tuple(np.nan_to_num([numbers[n] for n in biases]))].append(
            [line, *map(numbers.__getitem__, names)]
        )
        flags = merge(flags, split_flags(named.get("flags", "")))
    if flags:
        source.warn(f"some rows are flagged {first_few(flags)}")
    found = [
        _rows(dict(zip(biases, map(float, bias), strict=True)), np.array(table), source)
        for bias, table in groups.items()
    ]
    for warning in source.warnings:
        warn(warning)
    return found


def _number(cell: str, source: SourceFile, line: int, title: str) -> float:
    value = to_float(cell.removeprefix("'").replace(",", ".") or "nan")
    if value is None:
        raise source.error(f"{quote(cell)} is not a number", line, title)
    return value


@np.errstate(all="ignore")
def _rows(bias: dict[str, float], table: Real, source: SourceFile) -> NoiseRows:
    table = table[np.argsort(table[:, 1], kind="stable")]
    kept, lines = ascending(table[:, 1], table[:, 0].astype(int).tolist(), source)
    table = table[kept, 1:]
    frequency, ca = to_noise(table[:, :5], lines, Z0, source)
    _, _, size, _, rn, of_db, of_size, of_angle, of_rn = table[np.isin(table[:, 0], frequency)].T
    of_gamma = np.hypot(of_size, size * np.radians(of_angle)) / np.sqrt(2)
    sigma = np.column_stack([of_db * np.log(10) / 10, of_rn / np.abs(rn), of_gamma, of_gamma])
    return NoiseRows(
        with_terminal_voltages(bias), frequency, ca, sigma if np.isfinite(sigma).any() else None
    )
