"""Deriving a run's results from what its store holds, one point at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from labctl import deembed
from labctl.extract import pipeline
from labctl.extract.pipeline import PointResult
from labctl.extract.settings import Settings
from labctl.noise.receiver import Receiver, calibrate
from labctl.store import codec
from labctl.store.layout import SUMMARY, Source, first_row
from labctl.store.writer import RunWriter
from labctl.twoport.network import TwoPort

# This many points fix the shared elements far better than any one point's own are known.
SHARING_SAMPLE = 48


def stored_settings(source: Source) -> Settings:
    return Settings(**source.meta["settings"])


def action_of(source: Source, kind: str, key: int) -> int:
    return int(source.get(kind, key)[SUMMARY]["action"][0])


def dummies_before(source: Source, action: int) -> dict[str, TwoPort]:
    """The latest dummy of each name that was measured before an action."""
    dummies = {}
    for key in source.keys("dummies"):
        record = source.get("dummies", key)
        summary, network = first_row(record[SUMMARY]), codec.decode_network(record)
        if summary["action"] < action and network:
            dummies[summary["name"]] = network
    return dummies


class Derivation:
    """Analyses points in order. The points of one action are one sweep."""

    def __init__(self, source: Source) -> None:
        self._source, self.settings = source, stored_settings(source)
        self._action: int | None = None
        self._fixture: deembed.Fixture | None = None
        self._receiver: Receiver | None = None
        self._start: dict[str, float] | None = None

    def point(self, point: int) -> PointResult:
        record = self._source.get("raw", point)
        measurement, action = codec.decode_measurement(record), int(record[SUMMARY]["action"][0])
        if action != self._action:
            self._action, self._fixture, self._receiver, self._start = action, None, None, None
        bare = PointResult(dict(measurement.bias), measurement.flags)
        if measurement.network is None:
            return bare
        with pipeline.flagging_failure(bare):
            if self._fixture is None:
                dummies = dummies_before(self._source, action)
                self._fixture = deembed.prepare(self.settings.method, dummies)
        if self._fixture is None:
            return bare
        with pipeline.flagging_failure(bare):
            if measurement.readings is not None and self._receiver is None:
                self._receiver = self._calibration(action)
        result = pipeline.analyse(
            measurement, self._fixture, self._receiver, self.settings, self._start
        )
        result.flags, result.error = (
            pipeline.merge(result.flags, bare.flags),
            bare.error or result.error,
        )
        self._start = result.elements or self._start
        return result

    def _calibration(self, action: int) -> Receiver:
        keys = self._source.keys("calibrations")
        latest = max(k for k in keys if action_of(self._source, "calibrations", k) < action)
        return calibrate(codec.decode_calibration(self._source.get("calibrations", latest)))


class ResultWriter:
    """Stores each point's first results at once, and the refined ones when its sweep ends."""

    def __init__(self, writer: RunWriter) -> None:
        self._writer, self._derivation = writer, Derivation(writer.source)
        self._sweep: list[int] = []

    def add(self, point: int) -> PointResult:
        result = self._derivation.point(point)
        self._writer.put("results", point, codec.encode_result(result), final=False)
        self._sweep.append(point)
        return result

    def end_sweep(self, cancelled: Callable[[], bool] = lambda: False) -> dict[str, float]:
        """Returns the shared elements."""
        points, self._sweep = self._sweep, []
        settings, shared = self._derivation.settings, {}
        failure = PointResult()
        with pipeline.flagging_failure(failure):
            shared = pipeline.share([self._stored(p) for p in _spread(points)], settings)
        if failure.error:
            self._writer.event("warning", f"no elements could be shared: {failure.error}")
        for point in points:
            if cancelled():
                break
            result = pipeline.refine(self._stored(point), shared, settings)
            self._writer.put("results", point, codec.encode_result(result))
        return shared

    def _stored(self, point: int) -> PointResult:
        return codec.decode_result(self._writer.source.get("results", point))


def _spread(points: Sequence[int]) -> list[int]:
    picks = np.linspace(0, len(points) - 1, min(len(points), SHARING_SAMPLE))
    return [points[round(i)] for i in picks]
