"""One point in full: its S-parameters, noise, source states and further tables."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from labctl.analysis.stored_run import stored_settings, wafer_of
from labctl.errors import LabctlError
from labctl.flags import join_flags
from labctl.noise.cold_source import fit_cold_source, power_model, with_gains
from labctl.noise.receiver import ReceiverCalibration, calibrate
from labctl.point_result import PointResult
from labctl.report.digest import Digest
from labctl.report.maps import maps_of
from labctl.report.plain import plain, plain_table
from labctl.results.added import raw_noise
from labctl.store import codec
from labctl.store.layout import SUMMARY, Record, RunSource
from labctl.twoport.convert import s_to_y
from labctl.twoport.correlation import T0
from labctl.twoport.gain import unilateral_gain
from labctl.twoport.matrix import Complex
from labctl.twoport.parameters import db
from labctl.twoport.waves import delivered_temperature

MOST_DETAILS = 64  # spread over the runs of a page
MOST_FREQUENCIES = 401
MOST_TABLE_CELLS = 200_000  # in one further table of one point


def choose(digest: Digest, notable: Iterable[int], room: int) -> list[int]:
    """The points to keep in full: evenly spread, the notable, the last, and one for each flag.

    The stride is a power of two, so that a growing run keeps most of what it had chosen.
    """
    points = list(digest.rows)
    rows = sorted(digest.detailed)
    if not rows:
        return []
    first: dict[str, int] = {}
    for row in rows:
        for flag in (*digest.flags[row], *digest.noise_flags[row]):
            first.setdefault(flag, row)
    stride = 2 ** max(0, math.ceil(math.log2(len(rows) / room)))
    further = list(dict.fromkeys([rows[-1], *notable, *first.values()]))[:room]
    return [points[row] for row in sorted({*rows[::stride], *further} & set(rows))]


class Detailer:
    """The maker of each point's detailed view.

    Keeps the last calibration, since points in order mostly share one.
    """

    def __init__(self) -> None:
        self._last: tuple[int, ReceiverCalibration] | None = None

    @np.errstate(all="ignore")
    def detail(self, source: RunSource, point: int, result: PointResult) -> dict[str, Any]:
        raw = source.get("raw", point)
        found: dict[str, Any] = {"tables": {}, "notes": []}
        for name, table in result.tables.items():
            if name == "map" and (maps := maps_of(table)):
                found["maps"] = maps
            elif sum(column.size for column in table.values()) <= MOST_TABLE_CELLS:
                found["tables"][name] = plain_table(table)
            else:
                found["notes"].append(f"The table '{name}' is too large for a report.")
        if result.device is None:
            return found
        stride = math.ceil(len(result.device.frequency) / MOST_FREQUENCIES)
        if stride > 1:
            found["notes"].append(f"One S-parameter frequency in {stride} is drawn.")
        sets = {"device": result.device.s, "model": result.model_s}
        found["s"] = {name: _network(s[::stride]) for name, s in sets.items() if s is not None}
        found["s"]["frequency"] = plain(result.device.frequency[::stride])
        if result.noise:
            columns = {"frequency": result.device.noise_frequency, **result.noise}
            found["noise"] = plain_table(columns | raw_noise(raw, result))
            found["noise"]["flags"] = [join_flags(flags) for flags in result.noise_flags]
        if "powers" in raw and result.raw_ca is not None and raw["powers"]["state"].any():
            try:
                found["states"] = _states(raw, self._receiver(source, raw), result)
            except LabctlError as error:
                found["notes"].append(f"The source states cannot be shown: {error}")
        return found

    def _receiver(self, source: RunSource, raw: Record) -> ReceiverCalibration:
        key = int(raw[SUMMARY]["calibration"][0])
        if self._last is None or self._last[0] != key:
            stated = codec.decode_calibration(source.get("calibrations", key))
            self._last = key, calibrate(stated, stored_settings(source, wafer_of(raw)).bench)
        return self._last[1]


def _network(s: Complex) -> dict[str, Any]:
    y = s_to_y(s)
    entries = {f"s{i + 1}{j + 1}": s[:, i, j] for i in range(2) for j in range(2)}
    gains = {"h21_db": db(np.abs(y[:, 1, 0] / y[:, 0, 0]) ** 2), "u_db": db(unilateral_gain(s))}
    return plain_table({**entries, **gains})


def _states(raw: Record, receiver: ReceiverCalibration, result: PointResult) -> dict[str, Any]:
    """Each reading against the stored fit. The arrays are (frequency, reading)."""
    measurement = codec.decode_measurement(raw)
    readings, network = measurement.readings, measurement.network
    assert readings is not None and network is not None and result.raw_ca is not None
    gains = fit_cold_source(readings, network, receiver).gains
    model = with_gains(power_model(readings, network, receiver), gains)
    gamma = model.gamma_source
    fitted = model.offset + model.gain * delivered_temperature(result.raw_ca, gamma)
    kelvin = (readings.cold - model.offset) / model.gain / (1 - np.abs(gamma) ** 2)
    outlier = np.zeros(readings.cold.shape, int)
    if table := result.tables.get("outliers"):
        at = np.abs(table["frequency"][:, None] - readings.frequency).argmin(axis=1)
        outlier[table["reading"], at] = 1
    return {
        "frequency": plain(readings.frequency),
        "state": plain(readings.state),
        "scatter_db": plain(db(1 + readings.scatter)),
        "gamma": plain(gamma.T.round(4)),
        "nf_db": plain(db(1 + kelvin / T0).T.round(3)),
        "residual_db": plain(db(readings.cold / fitted).T.round(4)),
        "outlier": plain(outlier.T),
    }
