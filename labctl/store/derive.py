"""Deriving a run's results from what its store holds, one point at a time."""

import bisect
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


class Dummies:
    """The dummies of a run, by the action that measured them."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._known: dict[int, tuple[int, str]] = {}

    def before(self, action: float) -> dict[str, TwoPort]:
        """The latest of each name."""
        for key in self._source.keys("dummies")[len(self._known) :]:
            summary = first_row(self._source.get("dummies", key)[SUMMARY])
            self._known[key] = summary["action"], summary["name"]
        latest = {name: key for key, (measured, name) in self._known.items() if measured < action}
        networks = {
            n: codec.decode_network(self._source.get("dummies", k)) for n, k in latest.items()
        }
        return {name: network for name, network in networks.items() if network}


def with_drift(
    source: Source, references: list[int], point: int, result: PointResult
) -> PointResult:
    """Adds what the next repeat of the sweep's reference point found. `references` are its keys."""
    following = bisect.bisect_left(references, point)
    if following < len(references):
        summary = first_row(source.get("references", references[following])[SUMMARY])
        if summary["flags"] and summary["action"] == action_of(source, "raw", point):
            result.flags = pipeline.merge(result.flags, codec.split_flags(summary["flags"]))
    return result


class Derivation:
    """Analyses points in order. The points of one action are one sweep."""

    def __init__(self, source: Source) -> None:
        self._source, self.settings = source, stored_settings(source)
        self._action: int | None = None
        self._fixture: deembed.Fixture | None = None
        self._dummies = Dummies(source)
        self._receivers: dict[int, Receiver] = {}
        self._start: dict[str, float] | None = None

    def point(self, point: int) -> PointResult:
        record = self._source.get("raw", point)
        measurement, action = codec.decode_measurement(record), int(record[SUMMARY]["action"][0])
        if action != self._action:
            self._action, self._fixture, self._start = action, None, None
        bare = pipeline.unanalysed(measurement, self.settings)
        if measurement.network is None:
            return bare
        with pipeline.flagging_failure(bare):
            if self._fixture is None:
                self._fixture = deembed.prepare(self.settings.method, self._dummies.before(action))
        if self._fixture is None:
            return bare
        receiver = None
        with pipeline.flagging_failure(bare):
            if measurement.readings is not None:
                receiver = self._receiver(int(record[SUMMARY]["calibration"][0]))
        result = pipeline.analyse(measurement, self._fixture, receiver, self.settings, self._start)
        result.flags = pipeline.merge(result.flags, bare.flags)
        result.error = bare.error or result.error
        self._start = result.elements or self._start
        return result

    def _receiver(self, key: int) -> Receiver:
        if key not in self._receivers:
            raw = codec.decode_calibration(self._source.get("calibrations", key))
            self._receivers[key] = calibrate(raw)
        return self._receivers[key]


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
        source = self._writer.source
        references = source.keys("references")
        for point in points:
            if cancelled():
                return {}
            result = pipeline.refine(self._stored(point), shared, settings)
            result = with_drift(source, references, point, result)
            self._writer.put("results", point, codec.encode_result(result))
        if points:
            self._writer.update(points_refined=points[-1] + 1)
        return shared

    def _stored(self, point: int) -> PointResult:
        return codec.decode_result(self._writer.source.get("results", point))


def _spread(points: Sequence[int]) -> list[int]:
    picks = np.linspace(0, len(points) - 1, min(len(points), SHARING_SAMPLE))
    return [points[round(i)] for i in picks]
