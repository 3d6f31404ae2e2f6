"""The columns that a table adds to a point's stored results, so that older runs have them too."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from labctl.analysis.noise_columns import parameter_columns
from labctl.analysis.stored_run import stored_settings
from labctl.columns import declare, plain
from labctl.formats.bias import is_bias_name
from labctl.point_result import PointResult
from labctl.records import DEVICE
from labctl.store import codec
from labctl.store.layout import SUMMARY, Record, RunSource
from labctl.store.meta import joined_wafers, simulated
from labctl.twoport.matrix import Real

ORIGIN = ("file", "device_name", "simulated")
RAW = tuple(
    f"{name}_raw"
    for name in ("nfmin_db", "nf50_db", "rn", "gamma_opt_mag", "gamma_opt_deg", "ga_db")
)
# Each current's density, with the dimensions that it is divided by.
_DENSITIES = {"id": ("finger_width", "fingers"), "ic": ("length", "finger_width", "fingers")}

declare([*plain("text", "file device_name"), *plain("1", "simulated temperature_assumed")])
declare([*plain("A/m", "id_density"), *plain("A/m2", "ic_density")])


def raw_noise(raw: Record, result: PointResult) -> dict[str, Real]:
    """The noise parameters at the probe tips, as `nfmin_db_raw` and so on."""
    network = codec.decode_network(raw)
    if network is None or result.device is None or result.raw_ca is None:
        return {}
    if "nfmin_db" not in result.noise:  # the Y-factor alone gives no noise parameters
        return {}
    columns = parameter_columns(result.raw_ca, network.s_at(result.device.noise_frequency))
    return {f"{name}_raw": column for name, column in columns.items()}


def densities(values: Mapping[str, float]) -> dict[str, float]:
    return {
        f"{name}_density": values[name] / size
        for name, sizes in _DENSITIES.items()
        if name in values and (size := math.prod(values.get(n, 0) for n in sizes)) > 0
    }


def density_names(names: list[str]) -> list[str]:
    return list(densities(dict.fromkeys(names, 1.0)))


def is_repeated(name: str) -> bool:
    """Whether a column of points.csv stands in each of the point's rows of noise.csv too."""
    return is_bias_name(name) or name in (*DEVICE, "temperature", *ORIGIN)


class Origins:
    """Where each point of a run came from."""

    def __init__(self, source: RunSource, path: Path) -> None:
        meta = source.meta
        wanted = ["source", "device_name", "wafer", "is_simulated", "temperature", "action"]
        self._source, self._table = source, source.table("raw", SUMMARY, wanted)
        self._rows = {point: row for row, point in enumerate(source.keys("raw"))}
        self._file = PureWindowsPath(meta.get("extracted_from", path.name)).name
        self._simulated, self._joined = simulated(meta), joined_wafers(meta)
        self._runs = {own.get("wafer"): own for own in meta.get("wafers") or [meta]}
        self._stated = {w: bool(stored_settings(source, w).temperature) for w in self._runs}

    def of(self, point: int) -> dict[str, Any]:
        wafer = self._wafer(point)
        run = self._runs[wafer]
        by_point = "inputs" in (run.get("simulation") or ())
        is_simulated = (
            self._cell("is_simulated", point) == 1 if by_point else self._simulated[wafer]
        )
        return {
            "file": self._cell("source", point) or self._file,
            "device_name": self._cell("device_name", point)
            or run.get("device", {}).get("name", ""),
            "simulated": float(is_simulated),
        }

    def knows_temperature(self, point: int) -> bool:
        return self._stated[self._wafer(point)] or self._cell("temperature", point) > 0

    def action(self, point: int) -> int:
        return int(self._cell("action", point))

    def first_wafer(self, point: int) -> float:
        """That of the first run of the point's device, or NaN."""
        wafer = self._cell("wafer", point) or math.nan
        return self._joined.get(wafer, wafer)

    def added_to(self, point: int, result: PointResult) -> PointResult:
        added = self.of(point)
        if "temperature" in result.values and not self.knows_temperature(point):
            added["temperature_assumed"] = 1.0
        raw = {} if result.raw_ca is None else raw_noise(self._source.get("raw", point), result)
        return replace(result, origin=added, noise=result.noise | raw)

    def _wafer(self, point: int) -> Any:
        wafer = self._cell("wafer", point)
        return wafer if wafer in self._runs else next(iter(self._runs))

    def _cell(self, name: str, point: int) -> Any:
        row = self._rows[point]
        return self._table[name][row : row + 1].tolist()[0] if name in self._table else 0
