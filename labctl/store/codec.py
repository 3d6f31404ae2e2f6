"""Measurements, calibrations and results, to and from the rows of a run file."""

import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from labctl.flags import join_flags, split_flags
from labctl.point_result import PointResult
from labctl.records import (
    Measurement,
    NoiseCalibration,
    NoiseReadings,
    PathCalibration,
    Repeatability,
    SourceStates,
)
from labctl.store.layout import SUMMARY, Record, Table, first_row, row
from labctl.twoport.network import TwoPort

_MARKS = ("switched", "is_deembedded", "is_simulated")  # stored only where they are true
# The columns of a raw point's summary that are not its bias.
CONTEXT = (
    "action",
    "calibration",
    "time",
    "elapsed",
    "source",
    "vna_power",
    "temperature",
    "flags",
    "of_point",
    "device_name",
    *_MARKS,
)
_SIMULATED = "simulated_"
# What a calibration holds beside its states and readings: by frequency, and once.
_PATH = {name: name for name in ("enr", "input_gain", "receiver_reflection")}
_PATH |= {"probe_gain": "probe_gain", "enr_sigma_db": "enr_sigma", "source_change": "source_change"}
_ONCE = (
    "room_temperature",
    "chuck_temperature",
    "source_warming",
    "probe_warming",
    "path_measured",
)
_CONNECTED = ("short", "open", "load", "noise_source")


def known_numbers(values: dict[str, Any], skip: tuple[str, ...] = ()) -> dict[str, float]:
    """NaN is how a table says that a record has no such value."""
    return {k: v for k, v in values.items() if k not in skip and not math.isnan(v)}


def _encode_network(network: TwoPort) -> Record:
    record: Record = {"s": {"frequency": network.frequency, "s": network.s}}
    if network.has_noise:
        record["noise"] = {"frequency": network.noise_frequency, "ca": network.ca}
    return record


def decode_network(record: Record) -> TwoPort | None:
    if "s" not in record:
        return None
    noise = (record["noise"]["frequency"], record["noise"]["ca"]) if "noise" in record else ()
    return TwoPort(record["s"]["frequency"], record["s"]["s"], *noise)


def _encode_readings(readings: NoiseReadings) -> Table:
    count, width = readings.cold.shape
    return {
        "reading": np.repeat(np.arange(count, dtype=np.int32), width),
        "state": np.repeat(readings.state.astype(np.int32), width),
        "frequency": np.tile(readings.frequency, count),
        "cold": readings.cold.ravel(),
        "hot": readings.hot.ravel(),
        "scatter": np.repeat(readings.scatter, width),
    }


def _decode_readings(table: Table) -> NoiseReadings:
    grid = {name: column.reshape(table["reading"][-1] + 1, -1) for name, column in table.items()}
    state = grid["state"][:, 0].astype(np.int64)
    return NoiseReadings(
        grid["frequency"][0], state, grid["cold"], grid["hot"], grid["scatter"][:, 0]
    )


def encode_measurement(measurement: Measurement, **context: Any) -> Record:
    """A bias point. `context` holds its action and where or when it was measured."""
    # Another tool's variable must not pass for one of the context's columns.
    bias = {
        f"file_{name}" if name in (*CONTEXT, "point") else name.replace("/", "_"): float(value)
        for name, value in measurement.bias.items()
    }
    own: dict[str, Any] = {
        "temperature": measurement.temperature or np.nan,
        "flags": join_flags(measurement.flags),
    }
    own |= {name: 1.0 for name in _MARKS if getattr(measurement, name)}
    record = {SUMMARY: row(context | bias | own)}
    if measurement.network is not None:
        record |= _encode_network(measurement.network)
    if measurement.noise_sigma is not None:
        record["noise"]["relative_sigma"] = measurement.noise_sigma
    if measurement.readings is not None:
        record["powers"] = _encode_readings(measurement.readings)
    return record | {_SIMULATED + name: table for name, table in measurement.simulated.items()}


def decode_measurement(record: Record) -> Measurement:
    summary, sigma = first_row(record[SUMMARY]), record.get("noise", {}).get("relative_sigma")
    return Measurement(
        bias=known_numbers(summary, CONTEXT),
        network=decode_network(record),
        readings=_decode_readings(record["powers"]) if "powers" in record else None,
        temperature=None if math.isnan(summary["temperature"]) else summary["temperature"],
        flags=split_flags(summary["flags"]),
        simulated={
            n.removeprefix(_SIMULATED): t for n, t in record.items() if n.startswith(_SIMULATED)
        },
        noise_sigma=sigma if sigma is not None and np.isfinite(sigma).any() else None,
        **{name: summary.get(name) == 1 for name in _MARKS},
    )


def context_of(record: Record) -> dict[str, Any]:
    """Of a raw point: what `encode_measurement` was given beside the measurement."""
    own = set(CONTEXT) - {"temperature", "flags", *_MARKS}
    return {name: value for name, value in first_row(record[SUMMARY]).items() if name in own}


def encode_dummy(name: str, network: TwoPort, **context: Any) -> Record:
    noiseless = TwoPort(network.frequency, network.s)
    return {SUMMARY: row({"name": name} | context)} | _encode_network(noiseless)


def encode_states(states: SourceStates, **context: Any) -> Record:
    count, width = states.reflection.shape
    return {
        SUMMARY: row(context),
        "positions": {"state": np.arange(count), "position": states.position},
        "states": {
            "state": np.repeat(np.arange(count), width),
            "frequency": np.tile(states.frequency, count),
            "s": states.s.reshape(-1, 2, 2),
            "reflection": states.reflection.ravel(),
        },
    }


def decode_states(record: Record) -> SourceStates:
    position, table = record["positions"]["position"], record["states"]
    count = len(position)
    return SourceStates(
        frequency=table["frequency"].reshape(count, -1)[0],
        position=position,
        s=table["s"].reshape(count, -1, 2, 2),
        reflection=table["reflection"].reshape(count, -1),
    )


def encode_calibration(calibration: NoiseCalibration, **context: Any) -> Record:
    frequency = calibration.states.frequency
    context |= {name: float(getattr(calibration, name)) for name in _ONCE}
    context |= asdict(calibration.repeatability)
    path = {n: getattr(calibration, own) + np.zeros(len(frequency)) for n, own in _PATH.items()}
    return encode_states(calibration.states, **context) | {
        "path": {"frequency": frequency, **path},
        "powers": _encode_readings(calibration.readings),
    }


def decode_calibration(record: Record) -> NoiseCalibration:
    """What an older one lacks has its default. Beside a newer one in a file, it is all NaN."""
    summary, path = first_row(record[SUMMARY]), record["path"]
    given = {name: summary[name] for name in _ONCE if not math.isnan(summary.get(name, math.nan))}
    given |= {own: path[name] for name, own in _PATH.items() if name in path}
    if np.isnan(given.get("probe_gain", 0)).all():
        del given["probe_gain"]
    given["path_measured"] = bool(given.get("path_measured"))
    measured = decode_repeatability(record)
    readings = _decode_readings(record["powers"])
    return NoiseCalibration(
        decode_states(record), readings=readings, repeatability=measured, **given
    )


def decode_repeatability(record: Record) -> Repeatability:
    summary = first_row(record[SUMMARY])
    return Repeatability(*(summary.get(own.name, math.nan) for own in fields(Repeatability)))


def encode_path(path: PathCalibration, **context: Any) -> Record:
    seen = dict(zip(_CONNECTED, path.reflection, strict=True))
    return {SUMMARY: row(context), "s": {"frequency": path.frequency, "s": path.thru, **seen}}


def decode_path(record: Record) -> PathCalibration:
    table = record["s"]
    return PathCalibration(table["frequency"], table["s"], np.array([table[n] for n in _CONNECTED]))


def encode_result(result: PointResult) -> Record:
    values = {name: float(value) for name, value in result.values.items()}
    record = {SUMMARY: row(values | {"flags": join_flags(result.flags), "error": result.error})}
    if result.device is not None:
        record |= _encode_network(result.device)
    if result.model_s is not None:
        record["s"]["s_model"] = result.model_s
    if result.raw_ca is not None:
        flags = np.array([join_flags(flags) for flags in result.noise_flags])
        record["noise"] |= {"ca_raw": result.raw_ca, **result.noise, "flags": flags}
    return record | result.tables


def decode_result(record: Record) -> PointResult:
    summary = first_row(record[SUMMARY])
    noise = record.get("noise", {})
    model_s = record.get("s", {}).get("s_model")
    return PointResult(
        values={name: value for name, value in summary.items() if name not in ("flags", "error")},
        flags=split_flags(summary["flags"]),
        error=summary["error"],
        device=decode_network(record),
        raw_ca=noise.get("ca_raw"),
        model_s=model_s if model_s is not None and np.isfinite(model_s).any() else None,
        noise={k: v for k, v in noise.items() if k not in ("frequency", "ca", "ca_raw", "flags")},
        noise_flags=[split_flags(flags) for flags in noise.get("flags", np.array([])).tolist()],
        tables={
            name: table for name, table in record.items() if name not in (SUMMARY, "s", "noise")
        },
    )
