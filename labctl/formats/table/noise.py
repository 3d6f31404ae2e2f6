"""A table of noise parameters, as `labctl fit-noise` writes it."""

import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl.flags import FLAGS, merge, split_flags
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
    flags: tuple[str, ...]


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
    if "nfmin_db_raw" in titles:
        source.warn("its noise is de-embedded; `export --raw` gives that at the probe tips")
    biases = [title for title in titles if is_bias_name(title) or title in (*PLACES, "temp")]
    names = [*_NEEDED, *(f"{name}_sigma" for name in _NEEDED[1:])]
    groups = defaultdict[tuple[float | str, ...], list[list[float]]](list)
    flags = defaultdict[tuple[float | str, ...], tuple[str, ...]](tuple)
    for line, cells in rows:
        if len(cells) < len([title for title in titles if title != "flags"]):
            raise source.error(f"this row has {len(cells)} cells for {len(titles)} columns", line)
        named = dict(zip(titles, cells, strict=False))
        key = tuple(_condition(named[name], source, line, name) for name in biases)
        groups[key].append([line, *(_number(named.get(n, ""), source, line, n) for n in names)])
        flags[key] = merge(
            flags[key], (f for f in split_flags(named.get("flags", "")) if f in FLAGS)
        )
    found = []
    for key, table in groups.items():
        bias = {name: x for name, x in zip(biases, key, strict=True) if isinstance(x, float)}
        found.append(
            NoiseRows(with_terminal_voltages(bias), *_rows(np.array(table), source), flags[key])
        )
    for warning in source.warnings:
        warn(warning)
    return found


def _condition(cell: str, source: SourceFile, line: int, title: str) -> float | str:
    """A label, or a cell with no value, tells the rows apart but matches no point's bias."""
    is_label = title in (*PLACES, "temp") and to_float(cell.replace(",", ".")) is None
    value = math.nan if is_label else _number(cell, source, line, title)
    return cell if math.isnan(value) else value


def _number(cell: str, source: SourceFile, line: int, title: str) -> float:
    value = to_float(cell.removeprefix("'").replace(",", ".") or "nan")
    if value is None:
        raise source.error(f"{quote(cell)} is not a number", line, title)
    return value


@np.errstate(all="ignore")
def _rows(table: Real, source: SourceFile) -> tuple[Real, Complex, Real | None]:
    table = table[np.argsort(table[:, 1], kind="stable")]
    kept, lines = ascending(table[:, 1], table[:, 0].astype(int).tolist(), source)
    table = table[kept, 1:]
    frequency, ca = to_noise(table[:, :5], lines, Z0, source)
    _, _, size, _, rn, of_db, of_size, of_angle, of_rn = table[np.isin(table[:, 0], frequency)].T
    of_gamma = np.hypot(of_size, size * np.radians(of_angle)) / np.sqrt(2)
    sigma = np.column_stack([of_db * np.log(10) / 10, of_rn / np.abs(rn), of_gamma, of_gamma])
    return frequency, ca, sigma if np.isfinite(sigma).any() else None
