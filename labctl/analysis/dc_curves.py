"""Finding the DC curves among a run's points, for the rows of dc.csv."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from labctl.analysis.settings import DEFAULT_TEMPERATURE
from labctl.devices import DeviceKind, dc
from labctl.devices.laws import Labels, alike
from labctl.flags import DOUBTFUL_BIAS, join_flags, with_flags
from labctl.formats.bias import with_terminal_voltages
from labctl.point_result import PointResult
from labctl.records import DEVICE, SAME_TEMPERATURE
from labctl.store.meta import RunMeta
from labctl.twoport.matrix import Real

LEAST_POINTS = 5

_SAME_VOLTAGE, _SAME_CURRENT = 0.002, 0.01  # V, and a share
_REPEATS = 0.05  # of the largest current: how far a level's repeats may lie from their mean
_INHERITED = ("not_settled", "drift", "device_changed")
_SIGNED = ("vth", "vth_constant_current", "vgs_on", "id_on", "id_off")

Row = dict[str, Any]


class _Transfer(NamedTuple):
    """A FET's curve, turned round if it is of a p-type."""

    row: Row
    v: Real
    i: Real
    probe: float  # the current at which to take its DIBL
    family: tuple[float, ...]  # the levels of its other terminals


class DcCurves:
    """Keeps the bias of a run's points, and gives a row for each curve among them."""

    def __init__(self, kind: DeviceKind, meta: RunMeta, variables: Iterable[str]) -> None:
        """`variables` are the names of all that the raw points state."""
        self._kind = kind
        # Each of other tools' files may be of another device.
        runs = meta.get("wafers") or [meta]
        self._by_sweep = not all("sequence" in own or "model" in own for own in runs)
        bias = [name for terminal in kind.every_terminal for name in terminal[1:]]
        self.names = [*bias, *(f"{name}_set" for name in bias), *DEVICE, "temperature"]
        # Other tools step voltages under names of their own, as vbg for a back gate.
        self._further = [
            n
            for n in variables
            if n[0] == "v" and n not in (*self.names, "vna_power") and not n.endswith("_target")
        ]
        self.names += self._further
        self._columns = defaultdict[str, "array[float]"](lambda: array("d"))
        self._flags: dict[int, list[str]] = {}

    def add(self, point: int, action: int, wafer: float, result: PointResult) -> None:
        """`wafer` is that of the first run of its device."""
        stated = {n: x for n, x in result.values.items() if math.isfinite(x)}
        values = with_terminal_voltages(stated) | {"wafer": wafer}
        needed = (*self._kind.terminals.output[1:], self._kind.terminals.control.voltage)
        if DOUBTFUL_BIAS.isdisjoint(result.flags) and all(
            math.isfinite(values.get(n, math.nan)) for n in needed
        ):
            own = {name: values.get(name, math.nan) for name in self.names}
            own |= {"point": point, "action": action, "run": result.values.get("wafer", 0)}
            for name, value in own.items():
                self._columns[name].append(value)
            if flags := [flag for flag in result.flags if flag in _INHERITED]:
                self._flags[point] = flags

    def rows(self) -> list[Row]:
        if not self._columns:
            return []
        c = {name: np.array(column) for name, column in self._columns.items()}
        apart = [(c[name], 0.0) for name in (*DEVICE, *["action"] * self._by_sweep)]
        found: list[Row] = []
        for device in _groups(alike(*apart, (c["temperature"], SAME_TEMPERATURE))):
            transfers: list[_Transfer] = []
            sweeps = [device[at] for at in _groups(c["action"][device])]
            for sweep in joined(sweeps, c["run"], c[self._kind.terminals.output.voltage]):
                found += self._of_sweep({n: x[sweep] for n, x in c.items()}, transfers)
            _add_dibl(transfers, self._kind)
        return sorted(found, key=lambda row: row["point"])

    def _of_sweep(self, c: Mapping[str, Real], transfers: list[_Transfer]) -> Iterator[Row]:
        """Its curves run along whichever level gives the longest ones."""
        kind = self._kind
        control, output, others = kind.terminals.control, kind.terminals.output, kind.auxiliary

        def level(name: str) -> Real:
            return np.where(np.isfinite(c[f"{name}_set"]), c[f"{name}_set"], c[name])

        vin, vout = level(control.voltage), level(output.voltage)
        held = {output.voltage: vout, control.voltage: vin}
        if kind.is_bipolar:
            held |= {kind.across: vout - vin, control.current: level(control.current)}
        # A terminal that has no SMU is tied to the common one.
        third = {t.voltage: np.nan_to_num(level(t.voltage)) for t in others}
        beside = [(own, _SAME_VOLTAGE) for own in third.values()]
        labels = {
            name: alike(_told(name, own), *beside)
            for name, own in held.items()
            if np.isfinite(own).all()
        }
        name = min(labels, key=lambda name: labels[name].max())
        is_output = name in control
        swept_name = (output if is_output else control).voltage
        for at, further in self._apart(_groups(labels[name]), c, c[swept_name]):
            swept = c[swept_name][at]
            steps = alike((swept, _SAME_VOLTAGE / 4))
            if steps.max() + 1 < LEAST_POINTS:
                continue

            def along(column: str, steps: Labels = steps, at: Labels = at) -> Real:
                """A level that comes twice, as in a double sweep, has the mean of both."""
                return np.bincount(steps, c[column][at]) / np.bincount(steps)

            v, i = along(swept_name), along(output.current)
            row: Row = {"point": int(c["point"][at[0]]), "points": len(at)}
            row |= {
                n: round(float(np.median(x[at])), 15)
                for n, x in ({name: held[name]} | third).items()
            }
            if further:  # and then the third terminal is not known to be at zero
                row |= {n: math.nan for n in third if np.isnan(c[n][at]).all()} | further
            flags = [flag for point in c["point"][at] for flag in self._flags.get(int(point), ())]
            is_irregular = bool(
                np.abs(c[output.current][at] - i[steps]).max() > _REPEATS * np.abs(i).max()
            )
            # A p-type device conducts more as its levels fall.
            sign = 1 if abs(i[-1]) >= abs(i[0]) else -1
            flow = 1 if i[np.argmax(np.abs(i))] > 0 else -1
            v, i, base = sign * v[::sign], flow * i[::sign], flow * along(control.current)[::sign]
            if is_output:
                row |= {"curve": "output"} | dc.output(v, i, base, kind.is_bipolar)
            elif kind.is_bipolar:
                if math.isnan(kelvin := float(c["temperature"][at[0]])):
                    kelvin, row["temperature_assumed"] = DEFAULT_TEMPERATURE, 1.0
                row |= {"curve": "gummel"} | dc.gummel(v, i, base, kelvin)
                is_irregular |= dc.reverses(i, base)
            elif (vds := abs(row[name])) > _SAME_VOLTAGE:
                squares = c["finger_width"][at[0]] * c["fingers"][at[0]] / c["length"][at[0]]
                figures, probe, is_sure = dc.transfer(v, i, vds, float(squares))
                figures |= {n: (sign if n[0] == "v" else flow) * figures[n] for n in _SIGNED}
                method = "tangent" if vds <= dc.LINEAR_BELOW else "square root"
                row |= {"curve": "transfer", "vth_method": method} | figures
                is_coarse = bool(np.median(np.diff(v)) > dc.COARSE_STEP)
                flags += with_flags((), threshold_beyond_sweep=not is_sure, coarse_sweep=is_coarse)
                is_irregular |= dc.has_spike(v, i)
                family = (
                    *(round(row[n], 2) for n in third if not math.isnan(row[n])),
                    *further.values(),
                )
                transfers.append(_Transfer(row, v, i, probe, family))
            else:
                continue
            row["flags"] = join_flags(
                with_flags(dict.fromkeys(flags), irregular_curve=is_irregular)
            )
            yield row

    def _apart(
        self, groups: list[Labels], c: Mapping[str, Real], swept: Real
    ) -> Iterator[tuple[Labels, dict[str, float]]]:
        """Each group, parted by any further variable that is held along whole curves."""
        for at in groups:
            parts: list[tuple[Labels, dict[str, float]]] = [(at, {})]
            for name in self._further:
                finer = [
                    (rows[own], held | {name: round(float(np.median(c[name][rows[own]])), 6)})
                    for rows, held in parts
                    for own in _groups(alike((c[name][rows], _SAME_VOLTAGE)))
                ]
                spans = [np.ptp(swept[rows]) for rows, _ in finer]
                if len(finer) > len(parts) and min(spans) > np.ptp(swept[at]) / 2 > 0:
                    parts = finer
            yield from parts


def joined(sweeps: list[Labels], run: Real, output: Real) -> list[Labels]:
    """The points that a later run adds at a sweep's own output voltages belong to that sweep."""
    found: list[Labels] = []
    for rows in sweeps:
        for k, earlier in enumerate(found):
            if run[earlier].max() < run[rows[0]]:
                levels = alike((output[np.r_[earlier, rows]], _SAME_VOLTAGE))
                if set(levels[len(earlier) :]) <= set(levels[: len(earlier)]):
                    found[k] = np.r_[earlier, rows]
                    break
        else:
            found.append(rows)
    return found


def _told(name: str, level: Real) -> tuple[Real, float]:
    if name[0] == "v":
        return level, _SAME_VOLTAGE
    return np.arcsinh(level / 1e-12), _SAME_CURRENT


def _groups(labels: Real | Labels) -> list[Labels]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _add_dibl(curves: list[_Transfer], kind: DeviceKind) -> None:
    """Of each curve against the one of the lowest VDS, and of that against the highest."""
    output = kind.terminals.output

    def vds(curve: _Transfer) -> float:
        return float(abs(curve.row[output.voltage]))

    families = defaultdict[tuple[float, ...], list[_Transfer]](list)
    for curve in curves:
        families[curve.family].append(curve)
    for family in families.values():
        low, highest = min(family, key=vds), max(family, key=vds)
        for curve in family:
            high = curve if vds(curve) > vds(low) + dc.LINEAR_BELOW / 2 else highest
            if (span := vds(high) - vds(low)) > dc.LINEAR_BELOW / 2:
                first, second = (dc.crossing(own.v, own.i, high.probe) for own in (low, high))
                curve.row["dibl"] = (first - second) / span
