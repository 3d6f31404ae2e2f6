"""The verdict on a noise calibration from a passive structure, as a record of the run file."""

from dataclasses import replace
from typing import Any

import numpy as np

from labctl.noise.checks import passive_limit, passive_rn, verify_passive
from labctl.noise.receiver import ReceiverCalibration
from labctl.records import Measurement
from labctl.store import codec
from labctl.store.layout import Record

FAILED = "calibration_check_failed"


def verified(passive: Measurement, receiver: ReceiverCalibration, **context: Any) -> Record:
    """The measurement with its departures and its flag. `context` has the structure's `name`."""
    readings, network, kelvin = passive.readings, passive.network, passive.temperature
    assert readings and network and kelvin
    departure, limit = verify_passive(readings, network, receiver, kelvin), passive_limit(readings)
    failed = (np.abs(departure) > limit).any() or np.isnan(departure).all()
    table = {"frequency": readings.frequency, "departure": departure, "limit": limit}
    if context["name"] == "mismatch":
        table |= passive_rn(readings, network, receiver, kelvin)
    judged = replace(passive, flags=(FAILED,) if failed else ())
    return codec.encode_measurement(judged, **context) | {"departures": table}
