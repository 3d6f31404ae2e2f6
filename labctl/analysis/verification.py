"""The verdict on a noise calibration from a passive structure, as a record of the run file."""

from dataclasses import replace
from typing import Any

import numpy as np

from labctl.noise import y_factor
from labctl.noise.checks import passive_limit, passive_rn, verify_passive
from labctl.noise.y_factor import AnyCalibration, YFactorCalibration
from labctl.records import Measurement, NoiseReadings
from labctl.store import codec
from labctl.store.layout import Record
from labctl.twoport.correlation import T0
from labctl.twoport.gain import available_gain
from labctl.twoport.matrix import Real
from labctl.twoport.network import TwoPort

FAILED = "calibration_check_failed"

_SIGMAS, _LEAST = 4.0, 0.02


def verified(passive: Measurement, receiver: AnyCalibration, **context: Any) -> Record:
    """The measurement with its departures and its flag. `context` has the structure's `name`."""
    readings, network, kelvin = passive.readings, passive.network, passive.temperature
    assert readings and kelvin
    table = {"frequency": readings.frequency}
    if isinstance(receiver, YFactorCalibration):
        table |= _without_tuner(readings, network, receiver, kelvin)
    else:
        assert network is not None
        table["departure"] = verify_passive(readings, network, receiver, kelvin)
        table["limit"] = passive_limit(readings)
        if context["name"] == "mismatch":
            table |= passive_rn(readings, network, receiver, kelvin)
    departure = table["departure"]
    failed = (np.abs(departure) > table["limit"]).any() or np.isnan(departure).all()
    judged = replace(passive, flags=(FAILED,) if failed else ())
    return codec.encode_measurement(judged, **context) | {"departures": table}


@np.errstate(all="ignore")
def _without_tuner(
    readings: NoiseReadings, network: TwoPort | None, calibration: YFactorCalibration, kelvin: float
) -> dict[str, Real]:
    """A passive network's noise temperature is its own, times its loss less one."""
    s = network.s_at(readings.frequency) if network else None
    sources = y_factor.draw_errors(calibration, readings, s is not None, is_matched=True)
    found = y_factor.solve(calibration, readings, s, y_factor.stacked(sources))
    gain = found.gain if s is None else available_gain(s, found.gamma_source)
    departure = (T0 + found.kelvin) / (T0 + kelvin * (1 / gain - 1)) - 1
    sigma = np.sqrt(y_factor.variances(departure).sum(axis=0))
    return {"departure": departure[0], "limit": np.hypot(_SIGMAS * sigma, _LEAST)}
