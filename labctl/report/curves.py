"""Cutting a device's points into the curves that were swept.

Other tools' files do not say what was swept, so it is found from the levels themselves.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from labctl.analysis.dc_curves import DcCurves, joined
from labctl.columns import unit_of
from labctl.devices import DeviceKind, kinds
from labctl.devices.laws import Labels
from labctl.devices.registry import kind_with
from labctl.point_result import PointResult
from labctl.report.digest import Digest
from labctl.report.groups import show
from labctl.twoport.matrix import Real

ROLES = ("vin", "iin", "vout", "iout")


def bias_names(kind: DeviceKind) -> list[str]:
    """The column in each of the `ROLES`."""
    control, output = kind.terminals.control, kind.terminals.output
    return [control.voltage, control.current, output.voltage, output.current]


def terminals_of(digest: Digest) -> dict[str, str]:
    """The column in each role that the run has, and the device's `kind`."""
    stated = digest.meta.get("settings", {}).get("device")
    kind = kind_with([name for name in digest.columns() if digest.has(name)], stated)
    if kind is None:
        return {}
    names = zip(ROLES, bias_names(kind), strict=True)
    return {role: name for role, name in names if digest.has(name)} | {"kind": kind.name}


class Curves:
    """The splitting of a run's points into curves, along each of which one level is held."""

    def __init__(self, digest: Digest) -> None:
        self.terminals = terminals_of(digest)
        self._action = np.nan_to_num(digest.column("action"))
        self._run = np.nan_to_num(digest.column("wafer"))
        self._levels: dict[str, Real] = {}
        for role in ("vout", "vin", "iin", "iout"):  # a tie goes to the first
            if name := self.terminals.get(role):
                level = digest.column(name)
                for asked in (digest.column(f"{name}_set"), digest.column(f"{name}_target")):
                    level = np.where(np.isfinite(asked), asked, level)
                self._levels[name] = level
        kind = kinds().get(self.terminals.get("kind", ""))
        self._third = {
            name: np.nan_to_num(np.where(np.isfinite(asked), asked, digest.column(name).round(2)))
            for name in (terminal.voltage for terminal in (kind.auxiliary if kind else ()))
            for asked in [digest.column(f"{name}_set")]
        }
        if {"vin", "vout"} <= self.terminals.keys():
            between = kinds()[self.terminals["kind"]].across
            vin, vout = (self._levels[self.terminals[role]] for role in ("vin", "vout"))
            self._levels[between] = (vout - vin).round(9)
        if not self.terminals:
            self._levels = {n: digest.column(n) for n in digest.bias_names if digest.has(n)}

    def of(self, device: Labels) -> Iterator[dict[str, Any]]:
        """Each has its `rows`, what is `held`, and whether it is an `output` characteristic."""
        for sweep, third in self._by_third_terminal(device):
            levels = {name: level[sweep] for name, level in self._levels.items()}
            same = {n: np.isclose(v[1:], v[:-1], rtol=1e-6, atol=0) for n, v in levels.items()}
            steady = {n: s.mean() if len(s) else 1.0 for n, s in same.items()}
            if not self.terminals:  # a grounded substrate, say, is held but tells nothing
                steady = {name: share for name, share in steady.items() if share < 1}
            held = max(steady, key=lambda name: steady[name], default="")
            if not held or steady[held] < 0.5:
                yield {"rows": sweep.tolist(), "held": third, "output": False}
                continue
            output = held in (self.terminals.get(role) for role in ("vin", "iin", "iout"))
            for rows in np.split(sweep, np.flatnonzero(~same[held]) + 1):
                level = self._levels[held][rows[0]]
                text = show_bias(held, level) if np.isfinite(level) else ""
                yield {
                    "rows": rows.tolist(),
                    "held": ", ".join(filter(None, (text, third))),
                    "output": output,
                }

    def _by_third_terminal(self, device: Labels) -> Iterator[tuple[Labels, str]]:
        """Where a body or substrate takes several levels, each has curves of its own."""
        swept = [(name, own) for name, own in self._third.items() if np.ptp(own[device])]
        for sweep in self._sweeps(device):
            name, levels = swept[0] if swept else ("", self._action)
            values = dict.fromkeys(levels[sweep].tolist())
            if not swept or len(values) == len(sweep) > 1:
                yield sweep, ""
            else:
                yield from ((sweep[levels[sweep] == x], show_bias(name, x)) for x in values)

    def _sweeps(self, device: Labels) -> list[Labels]:
        """One that several runs have added to is sorted by its levels."""
        unknown = np.full(len(self._run), np.nan)
        vin, vout = (self._levels.get(self.terminals.get(n, ""), unknown) for n in ("vin", "vout"))
        sweeps = np.split(device, np.flatnonzero(np.diff(self._action[device])) + 1)
        return [
            rows[np.lexsort((vin[rows], vout[rows]))] if np.ptp(self._run[rows]) else rows
            for rows in joined(sweeps, self._run, vout)
        ]


def show_bias(name: str, value: float) -> str:
    unit = unit_of(name)
    if unit not in ("V", "A"):
        return f"{name} = {value:.4g}"
    return f"{name.upper()} = {show(round(value, 4) if unit == 'V' else value, unit, 3)}"


def dc_parameters(digest: Digest) -> list[dict[str, Any]]:
    """The numbers and flags of dc.csv."""
    if (kind := kinds().get(terminals_of(digest).get("kind", ""))) is None:
        return []
    curves, wafers = DcCurves(kind, digest.meta, digest.bias_names), digest.wafers()
    columns = {n: digest.column(n).tolist() for n in (*curves.names, "action") if digest.has(n)}
    for point, row in digest.rows.items():
        values = {name: column[row] for name, column in columns.items()}
        curves.add(
            point, int(values.get("action", 0)), wafers[row], PointResult(values, digest.flags[row])
        )
    return [
        {
            n: x
            for n, x in row.items()
            if n == "flags" or (n != "points" and not isinstance(x, str) and np.isfinite(x))
        }
        for row in curves.rows()
    ]
