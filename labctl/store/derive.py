"""Deriving a run's results from what its store holds, one point at a time."""

import bisect
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from labctl.extract.mosfet import cold
from labctl.extract.pipeline import Shared, SweepAnalysis, unanalysed
from labctl.extract.result import PointResult, flagging_failure, merge
from labctl.extract.settings import Settings
from labctl.noise.receiver import Receiver, calibrate
from labctl.records import Measurement
from labctl.store import codec
from labctl.store.layout import SUMMARY, Source, first_row
from labctl.store.writer import RunWriter
from labctl.twoport.correlation import T0
from labctl.twoport.network import TwoPort

# This many points fix the shared elements far better than any one point's own are known.
SHARING_SAMPLE = 48
MOST_COLD_POINTS = 200
SAME_TEMPERATURE = 2.0  # K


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
            result.flags = merge(result.flags, codec.split_flags(summary["flags"]))
    return result


class _ColdPoints:
    """The points at VDS = 0 of the device that is being measured, up to the present one."""

    def __init__(self, source: Source) -> None:
        self._source, self._next = source, 0
        self._place: tuple[float | None, ...] = ()
        self._temperature = 0.0
        self.points: deque[Measurement] = deque(maxlen=MOST_COLD_POINTS)
        self.changed = False

    def advance(self, point: int, measurement: Measurement) -> None:
        for earlier in range(self._next, point):  # after a break, or when points are skipped
            self._see(codec.decode_measurement(self._source.get("raw", earlier)))
        self._see(measurement)
        self._next = point + 1

    def _see(self, measurement: Measurement) -> None:
        place = tuple(measurement.bias.get(name) for name in ("die_column", "die_row", "subsite"))
        temperature = measurement.temperature or 0.0
        if place != self._place or abs(temperature - self._temperature) > SAME_TEMPERATURE:
            self._place, self._temperature, self.changed = place, temperature, True
            self.points.clear()
        if cold.is_cold(measurement.bias) and "compliance" not in measurement.flags:
            self.points.append(measurement)
            self.changed = True


class Derivation:
    """Analyses points in order. The points of one action are one sweep."""

    def __init__(self, source: Source) -> None:
        self._source, self.settings = source, stored_settings(source)
        self._action: int | None = None
        self.sweep: SweepAnalysis | None = None
        self._dummies, self._cold = Dummies(source), _ColdPoints(source)
        self._receivers: dict[int, Receiver] = {}

    def point(self, point: int) -> PointResult:
        record = self._source.get("raw", point)
        measurement, action = codec.decode_measurement(record), int(record[SUMMARY]["action"][0])
        if action != self._action:
            self._action, self.sweep = action, None
        if self.settings.device == "mosfet":
            self._cold.advance(point, measurement)
        bare, receiver = unanalysed(measurement, self.settings), None
        if measurement.network is None:
            return bare
        with flagging_failure(bare):
            if self.sweep is None:
                dummies = self._dummies.before(action)
                self.sweep = SweepAnalysis.prepare(self.settings, dummies, measurement.network)
                self.update_cold(always=True)
        if self.sweep is None:
            return bare
        with flagging_failure(bare):
            if measurement.readings is not None:
                receiver = self._receiver(int(record[SUMMARY]["calibration"][0]))
        result = self.sweep.point(measurement, receiver)
        result.flags, result.error = merge(result.flags, bare.flags), bare.error or result.error
        return result

    def raw(self, point: int) -> tuple[Measurement, Receiver | None]:
        """A point that has been analysed, with the receiver that it was analysed with."""
        record = self._source.get("raw", point)
        key = int(record[SUMMARY].get("calibration", [-1])[0])
        return codec.decode_measurement(record), self._receivers.get(key)

    def update_cold(self, always: bool = False) -> None:
        if self.sweep and self._cold.points and (always or self._cold.changed):
            self._cold.changed, fixture = False, self.sweep.fixture
            # Only S is wanted here, and that does not depend on the temperature.
            points = [
                (m.bias, m.network and fixture.remove(m.network, T0)) for m in self._cold.points
            ]
            self.sweep.cold = cold.analyse(points)

    def _receiver(self, key: int) -> Receiver:
        if key not in self._receivers:
            raw = codec.decode_calibration(self._source.get("calibrations", key))
            self._receivers[key] = calibrate(raw)
        return self._receivers[key]


class ResultWriter:
    """Stores each point's first results at once, and the refined ones when its sweep ends."""

    def __init__(self, writer: RunWriter, warn: Callable[[str], None]) -> None:
        self._warn, self._said = warn, set[str]()
        self._writer, self._derivation = writer, Derivation(writer.source)
        self._sweep: list[int] = []

    def add(self, point: int) -> PointResult:
        result = self._derivation.point(point)
        self._writer.put("results", point, codec.encode_result(result), final=False)
        self._sweep.append(point)
        for warning in self._derivation.sweep.fixture.warnings if self._derivation.sweep else ():
            self._say(warning)
        return result

    def end_sweep(self, cancelled: Callable[[], bool] = lambda: False) -> dict[str, float]:
        """Returns the shared elements."""
        points, self._sweep = self._sweep, []
        sweep, shared, failure = self._derivation.sweep, Shared(), PointResult()
        with flagging_failure(failure):
            if sweep and sweep.settings.device and points:
                self._derivation.update_cold()
                shared = sweep.share(
                    [(self._stored(p), self._derivation.raw(p)[0]) for p in _spread(points)]
                )
        if failure.error:
            self._say(f"no elements could be shared: {failure.error}")
        source = self._writer.source
        references = source.keys("references")
        for point in points:
            if cancelled():
                return {}
            result = self._stored(point)
            if sweep:
                result = sweep.refine(result, *self._derivation.raw(point), shared)
            result = with_drift(source, references, point, result)
            self._writer.put("results", point, codec.encode_result(result))
        if points:
            self._writer.update(points_refined=points[-1] + 1)
        return dict(shared.elements)

    def _say(self, warning: str) -> None:
        if warning not in self._said:
            self._said.add(warning)
            self._writer.event("warning", warning)
            self._warn(warning)

    def _stored(self, point: int) -> PointResult:
        return codec.decode_result(self._writer.source.get("results", point))


def _spread(points: Sequence[int]) -> list[int]:
    picks = np.linspace(0, len(points) - 1, min(len(points), SHARING_SAMPLE))
    return [points[round(i)] for i in picks]
