"""Laws over many points: against bias for each device, and against size over a family."""

import math
from array import array
from collections import defaultdict

import numpy as np

from labctl.devices import DeviceKind
from labctl.devices.laws import Law
from labctl.point_result import PointResult
from labctl.records import DEVICE, SAME_TEMPERATURE
from labctl.twoport.matrix import Real

# A point with one of these says nothing of a working device.
_UNFIT = {"analysis_failed", "bad_contact", "compliance", "device_changed", "poor_fit", "skipped"}


class Families:
    """Fits a kind's laws to the points of a run. Keeps only the columns that they read."""

    def __init__(self, kind: DeviceKind | None) -> None:
        self._kind = kind
        self._names = (
            [*kind.law_columns, *DEVICE, "temperature"] if kind and kind.law_columns else []
        )
        self._columns: dict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, point: int, wafer: float, result: PointResult) -> None:
        """`wafer` is that of the first run of its device."""
        if self._names and result.model_s is not None and not _UNFIT & set(result.flags):
            self._columns["point"].append(point)
            for name in set(self._names):
                self._columns[name].append(
                    wafer if name == "wafer" else result.values.get(name, math.nan)
                )

    def laws(self) -> list[tuple[int, Law]]:
        """Each law with the first of the points that it was fitted to."""
        if not (self._kind and self._columns):
            return []
        columns = {name: np.array(values) for name, values in self._columns.items()}
        steps = np.abs(np.diff(columns["temperature"])) > SAME_TEMPERATURE
        found: list[tuple[int, Law]] = []
        for family in _split(columns, steps):
            place = np.nan_to_num(np.array([family[name] for name in DEVICE]))
            for one in _split(family, np.any(np.diff(place) != 0, axis=0)):
                found += [(int(one["point"][0]), law) for law in self._kind.laws(one)]
            found += [(int(family["point"][0]), law) for law in self._kind.scaling(family)]
        return found


def _split(columns: dict[str, Real], steps: np.ndarray) -> list[dict[str, Real]]:
    pieces = {name: np.split(column, np.flatnonzero(steps) + 1) for name, column in columns.items()}
    return [dict(zip(pieces, parts, strict=True)) for parts in zip(*pieces.values(), strict=True)]
