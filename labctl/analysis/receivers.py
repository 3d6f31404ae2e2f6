"""A run's noise calibrations, worked out once each and then sent along with their points."""

import contextlib
import pickle
from collections.abc import Callable
from typing import NamedTuple

from labctl.analysis.pools.pool import Pool
from labctl.bench_uncertainty import BenchUncertainty
from labctl.noise.calibration_errors import calibration_errors
from labctl.noise.receiver import ReceiverCalibration
from labctl.noise.y_factor import AnyCalibration, calibration_of
from labctl.point_result import PointResult, flagging_failure
from labctl.store import codec
from labctl.store.layout import Record, RunSource

_Work = tuple[Record, BenchUncertainty]


class Calibrated(NamedTuple):
    receiver: AnyCalibration | None
    error: str  # why there is none


class Receivers:
    """The receiver calibration of each of a run's noise calibrations, worked out when it is needed.

    Points use them in the order of their keys, so a pool works ahead in that order.
    """

    def __init__(
        self,
        source: RunSource,
        uncertainty: Callable[[Record], BenchUncertainty],
        pool: Pool | None,
    ):
        self._source, self._uncertainty = source, uncertainty
        keys = source.keys("calibrations") if pool else []
        self._ahead = (pool or Pool()).map(_calibrate, ((k, self._work(k)) for k in keys))
        self._key, self._latest = -1, Calibrated(None, "the point has no calibration")

    def get(self, key: int) -> Calibrated:
        if key != self._key:
            ahead = (found for k, found in self._ahead if k == key) if key > self._key else ()
            found = next(iter(ahead), None) or _calibrate(self._work(key))
            self._key, self._latest = key, pickle.loads(found)
        return self._latest

    def _work(self, key: int) -> _Work:
        record = self._source.get("calibrations", key)
        return record, self._uncertainty(record)


def _calibrate(work: _Work) -> bytes:
    """Pickled even for this process, since the order of a sum can depend on an array's strides."""
    receiver, failure = None, PointResult()
    with flagging_failure(failure):
        receiver = calibration_of(codec.decode_calibration(work[0]), work[1])
        # The receiver keeps them. If they fail, each point that needs them will say so.
        with contextlib.suppress(Exception):
            if isinstance(receiver, ReceiverCalibration):
                calibration_errors(receiver)
    return pickle.dumps(Calibrated(receiver, failure.error))
