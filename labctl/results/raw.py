"""A run as it was at the probe tips: its points, dummies, noise powers and source states."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from labctl.analysis.noise_columns import parameter_columns
from labctl.analysis.stored_run import stored_settings, wafer_of
from labctl.errors import AnalysisError
from labctl.flags import merge
from labctl.formats.history import own_comments
from labctl.formats.table.writer import CsvWriter
from labctl.formats.touchstone.write import write_touchstone
from labctl.noise.y_factor import calibration_of
from labctl.point_result import PointResult
from labctl.results.run import Run, source_of, table_rows, tabled
from labctl.store import codec
from labctl.store.layout import SUMMARY, RunSource, first_row
from labctl.store.meta import simulated

BESIDE = re.compile(r"(powers|states)\.csv|(open|short|thru\d)(_\d{4,})?\.s2p")  # the points
_POWERS = ("point", "calibration", "reading", "state", "frequency", "cold", "hot", "scatter")
_STATES = ("calibration", "state", "frequency", "gamma_mag", "gamma_deg", "position")
_PLACE = ("wafer", "die_column", "die_row", "subsite", "temperature")
_OF_DE_EMBEDDING = ("noise_unphysical", "sources_unphysical", "sources_undetermined")


def at_the_tips(run: Run) -> Iterator[tuple[int, PointResult]]:
    """Each point with its bias, and with its measured S and noise in place of the device's."""
    for point, result in tabled(run):
        raw = codec.decode_measurement(source_of(run).get("raw", point))
        values = dict(raw.bias) | {n: x for n, x in result.values.items() if n == "temperature"}
        found = PointResult(values, raw.flags, device=raw.network, origin=result.origin)
        if raw.network and result.device and result.raw_ca is not None:
            frequency = result.device.noise_frequency
            found.device = replace(raw.network, noise_frequency=frequency, ca=result.raw_ca)
            found.noise = parameter_columns(result.raw_ca, raw.network.s_at(frequency))
            found.noise_flags = [
                merge(f for f in own if f not in _OF_DE_EMBEDDING) for own in result.noise_flags
            ]
        if "nf50_db" in result.noise and "nfmin_db" not in result.noise and result.device:
            found.device = found.device or result.device  # the Y-factor's is not de-embedded
            found.noise, found.noise_flags = (
                {"nf50_db": result.noise["nf50_db"]},
                result.noise_flags,
            )
        yield point, found


def write_beside(source: RunSource, folder: Path) -> list[Path]:
    """Each dummy as Touchstone, and the powers and the source states as tables."""
    paths = list(_dummies(source, folder))
    if source.keys("calibrations"):
        for name, columns, rows in (("powers", _POWERS, _powers), ("states", _STATES, _states)):
            paths.append(folder / f"{name}.csv")
            with CsvWriter(paths[-1], columns) as writer:
                for row in rows(source):
                    writer.write(row)
    return paths


def _dummies(source: RunSource, folder: Path) -> Iterator[Path]:
    summaries = source.table("dummies", SUMMARY, ["name"])
    counts, raw = (
        Counter(summaries.get("name", ())),
        source.table("raw", SUMMARY, ["action", *_PLACE]),
    )
    for key in source.keys("dummies"):
        record = source.get("dummies", key)
        own, network = first_row(record[SUMMARY]), codec.decode_network(record)
        assert network is not None
        path = folder / f"{own['name']}{f'_{key:04d}' * (counts[own['name']] > 1)}.s2p"
        is_simulated = simulated(source.meta).get(wafer_of(record)) and not own.get("source")
        comments = own_comments(f" {own['name']} dummy", "none", bool(is_simulated))
        for row in np.flatnonzero(raw.get("action", np.empty(0)) > own["action"])[:1]:
            place = (f"{name} {raw[name][row]:g}" for name in _PLACE if name in raw)
            comments.append(f"measured before point {raw['point'][row]}; {', '.join(place)}")
        write_touchstone(path, network, comments)
        yield path


def _powers(source: RunSource) -> Iterator[dict[str, Any]]:
    """Those of a calibration, on the thru, have no point."""
    for kind in ("calibrations", "raw"):
        for key in source.keys(kind):
            record = source.get(kind, key)
            for row in table_rows(key, record.get("powers", {})):
                if kind == "raw":
                    yield row | {"calibration": int(record[SUMMARY]["calibration"][0])}
                else:
                    yield row | {"point": None, "calibration": key}


def _states(source: RunSource) -> Iterator[dict[str, Any]]:
    """Γs at the input probe's tip."""
    for key in source.keys("calibrations"):
        record = source.get("calibrations", key)
        calibration = codec.decode_calibration(record)
        states = calibration.states
        try:
            gamma = calibration_of(
                calibration, stored_settings(source, wafer_of(record)).bench
            ).gamma_source
        except AnalysisError:
            gamma = np.full(states.reflection.shape, np.nan, complex)
        for (state, at), own in np.ndenumerate(gamma):
            place = key, state, states.frequency[at]
            values = *place, abs(own), np.angle(own, deg=True), states.position[state].tolist()
            yield dict(zip(_STATES, values, strict=True))
