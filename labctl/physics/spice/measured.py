"""The measured run at whose biases and frequencies a card is simulated."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl import units
from labctl.analysis.stored_run import stored_settings
from labctl.devices import DeviceKind
from labctl.errors import InputError
from labctl.point_result import PointResult
from labctl.records import DEVICE
from labctl.results.agreement import S_PARTS, Sample, sample_of
from labctl.results.run import Run, results, source_of
from labctl.store.meta import joined_wafers


class Measured(NamedTuple):
    """Its sound points, and the σ of the errors that they share, as `departures` has them."""

    samples: list[Sample]
    of_bench: dict[str, float]


def read_measured(path: Path, kind: DeviceKind, warn: Callable[[str], None]) -> Measured:
    with Run(path) as run:
        found, source = [result for _, result in results(run)], source_of(run)
        settings, joined = stored_settings(source), joined_wafers(source.meta)
    samples = [sample for result in found if (sample := sample_of(result, kind))]
    if not samples:
        names = " and ".join(terminal.voltage for terminal in kind.terminals)
        cause = f"no sound point states {names}; `extract --known` can give a file its bias"
        raise InputError(cause, file=path)
    if len(samples) < len(found):
        count = units.counted(len(found) - len(samples), "point")
        warn(f"{path}: left out {count} with a flag or with no bias")
    cas = [s.network.ca[:, 0, 0] for s in samples if s.network and s.network.has_noise]
    if left := sum(int(np.isnan(ca).sum()) for ca in cas):
        warn(f"{path}: left out {left} of {sum(map(len, cas))} rows of noise, which are flagged")
    places = np.nan_to_num([[s.values.get(name, 0.0) for name in DEVICE] for s in samples])
    wafers = places[:, DEVICE.index("wafer")]
    wafers[:] = [joined.get(wafer, wafer) for wafer in wafers]
    if (devices := len(np.unique(places, axis=0))) > 1:
        cause = f"it has {devices} devices, and a card is of one; use `extract --exclude`"
        raise InputError(cause, file=path)
    if settings.method == "none" and "sequence" in source.meta:
        warn(f"{path} is not de-embedded, so the card is laid against the device with its pads")
    of_bench = dict.fromkeys(S_PARTS, settings.bench.fit_error / 2) | _shared_noise_errors(found)
    return Measured(samples, of_bench)


def _shared_noise_errors(found: list[PointResult]) -> dict[str, float]:
    """What the budget has beyond the repeatability. Rn's is a share of it."""
    sigmas: dict[str, list[float]] = {"nfmin_db": [], "rn": []}
    for result in (result for result in found if "budget" in result.tables and result.noise):
        budget = result.tables["budget"]
        for name, own in sigmas.items():
            for row in np.flatnonzero(budget["quantity"] == name)[:1]:
                shared = (
                    max(budget["total"][row] ** 2 - budget["repeatability"][row] ** 2, 0) ** 0.5
                )
                own.append(shared / (np.nanmedian(result.noise[name]) if name == "rn" else 1))
    return {name: float(np.nan_to_num(np.median(own))) for name, own in sigmas.items() if own}
