"""A simulated device's maps, made small enough for a page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from labctl.report.plain import plain
from labctl.store.layout import Table
from labctl.twoport.matrix import Real

MOST_VALUES = 500_000  # in the maps of one point
MOST_PAGE_VALUES = 1_500_000
DECADES, STEPS = 30, 1000  # kept below a map's peak; and per decade, which gives ±0.12 %

_PLACE = ("frequency", "x", "y")

_MOTION = ("electron_temperature", "electron_velocity")

Maps = dict[str, Any]


def maps_of(table: Table) -> Maps | None:
    """The electrons' motion and each `<what>_<carrier>_<quantity>`, as levels (frequency, y, x)."""
    names = [n for n, column in table.items() if n.count("_") > 1 and column.dtype.kind == "f"]
    names += [n for n in _MOTION if n in table and np.ptp(table[n]) > 0]
    if not (names and table.keys() >= set(_PLACE) and len(table["x"])):
        return None
    (f, at), (x, across), (y, down) = (np.unique(table[n], return_inverse=True) for n in _PLACE)
    stride = math.ceil(math.sqrt(len(names) * len(f) * len(x) * len(y) / MOST_VALUES))
    peaks, levels = {}, {}
    for name in names:
        grid = np.full((len(f), len(y), len(x)), np.nan)
        grid[at, down, across] = table[name]
        peaks[name], levels[name] = _levels(grid[:, ::stride, ::stride])
    return {
        "frequency": plain(f),
        "x": plain(x[::stride]),
        "y": plain(y[::stride]),
        "stride": stride,
        "decades": DECADES,
        "steps": STEPS,
        "peaks": peaks,
        "levels": levels,
    }


def _levels(grid: Real) -> tuple[float, Any]:
    """The peak, and signed steps above the floor. A missing node is masked, and becomes null."""
    missing = ~np.isfinite(grid)
    size = np.where(missing, 0, np.abs(grid))
    peak = float(size.max())
    above = np.log10(np.maximum(size / (peak or 1), 10.0**-DECADES)) + DECADES
    steps = np.where(grid < 0, -STEPS, STEPS) * above
    return peak, np.ma.masked_array(steps.round().astype(np.int16), missing)


def with_some_maps(
    details: Mapping[int, dict[str, Any]], notable: Sequence[int], runs: int
) -> dict[int, dict[str, Any]]:
    """The details as plain data, with the maps of as many points as this run has room for."""
    rows = [row for row, found in details.items() if "maps" in found]
    if not rows:
        return dict(details)
    size = sum(level.size for level in details[rows[0]]["maps"]["levels"].values())
    room = max(2, MOST_PAGE_VALUES // runs // size)
    best = [row for row in notable if row in rows][:1]
    spread = np.linspace(0, len(rows) - 1, room).round().astype(int)
    wanted = dict.fromkeys([*best, rows[-1], *(rows[i] for i in spread)])
    shown = {row: {k: v for k, v in found.items() if k != "maps"} for row, found in details.items()}
    for row in list(wanted)[:room]:
        maps = details[row]["maps"]
        levels = {name: level.tolist() for name, level in maps["levels"].items()}
        shown[row]["maps"] = maps | {"levels": levels}
    return shown
