"""Finding in a run's store what the analysis of each point needs."""

import bisect
import math
import pickle
import re
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from labctl.analysis.pipeline import SweepAnalysis, unanalysed
from labctl.analysis.pools.pool import Pool
from labctl.analysis.receivers import Receivers
from labctl.analysis.second_pass import COLD_SAMPLE, spaced
from labctl.analysis.settings import Settings
from labctl.analysis.tasks import BLOCK, AnalysedPoint, BlockAnalysis, PointTask, freeze
from labctl.bench_uncertainty import BenchUncertainty, completed
from labctl.devices import DeviceKind
from labctl.errors import AnalysisError
from labctl.flags import merge, split_flags
from labctl.noise.receiver import ReceiverCalibration
from labctl.noise.y_factor import AnyCalibration
from labctl.point_result import PointResult, flagging_failure
from labctl.records import SAME_TEMPERATURE, Measurement
from labctl.store import codec
from labctl.store.layout import SUMMARY, Record, RunSource, first_row
from labctl.store.meta import joined_wafers
from labctl.twoport.correlation import T0
from labctl.twoport.network import TwoPort

MOST_COLD_POINTS, MOST_THIRD_POINTS = 200, 20_000

_PLACE = ("wafer", "die_column", "die_row", "subsite")


def stored_settings(source: RunSource, wafer: float | None = None) -> Settings:
    """The options that a run's results were derived with. Each wafer of a lot has its own."""
    own = (entry for entry in source.meta.get("wafers", ()) if entry["wafer"] == wafer)
    meta = next(own, source.meta)
    stored = meta["settings"]
    if "typical" not in stored and "bench" in meta:
        # Such a file has zeros for all that its bench left out.
        named = keys_after(meta["bench"], "uncertainty") or ()
        stated = {name: x for name, x in stored["uncertainty"].items() if x or name in named}
        stored = stored | completed(stated)
    settings = Settings(**stored)
    # A file may state a single draw, which gives no spread.
    return replace(settings, monte_carlo=0) if settings.monte_carlo == 1 else settings


def keys_after(text: str, key: str) -> list[str] | None:
    """The keys within a section of a stored YAML file; None if it has no such section."""
    bare = re.sub(r"#.*|[\"']", "", text)
    found = re.search(rf"(?m)\b{key}\s*:((?:.|\n(?!\w))*)", bare)
    return re.findall(r"(\w+)\s*:", found[1]) if found else None


def action_of(source: RunSource, kind: str, key: int) -> int:
    return int(source.get(kind, key)[SUMMARY]["action"][0])


def wafer_of(record: Record) -> float | None:
    wafer = float(record[SUMMARY].get("wafer", [math.nan])[0])
    return None if math.isnan(wafer) else wafer


class Dummies:
    """The dummies of a run, by the action that measured them. One of no wafer serves them all."""

    def __init__(self, source: RunSource) -> None:
        self._source, self._seen = source, 0
        # By wafer and name: (action, key), ascending.
        self._known: dict[float | None, dict[str, list[tuple[int, int]]]] = defaultdict(dict)

    def before(self, action: float, wafer: float | None = None) -> dict[str, TwoPort]:
        """The latest of each name."""
        for key in self._source.keys("dummies")[self._seen :]:
            record = self._source.get("dummies", key)
            summary = first_row(record[SUMMARY])
            measured = self._known[wafer_of(record)].setdefault(summary["name"], [])
            bisect.insort(measured, (summary["action"], key))
            self._seen += 1
        networks = {}
        for name, measured in (self._known[None] | self._known[wafer]).items():
            if count := bisect.bisect_left(measured, (action,)):
                networks[name] = codec.decode_network(
                    self._source.get("dummies", measured[count - 1][1])
                )
        return {name: network for name, network in networks.items() if network}


def with_drift(
    source: RunSource, references: list[int], point: int, result: PointResult
) -> PointResult:
    """Flag a result if the next repeat of its sweep's reference point had moved.

    `references` are the keys of the run's repeats.
    """
    following = bisect.bisect_left(references, point)
    if following < len(references):
        summary = first_row(source.get("references", references[following])[SUMMARY])
        if summary["flags"] and summary["action"] == action_of(source, "raw", point):
            result.flags = merge(result.flags, split_flags(summary["flags"]))
    return result


class _ColdPoints:
    """The cold points of the device that is being measured, up to the present one.

    It also keeps the bias of the points that have a level on the third terminal.
    """

    def __init__(self, source: RunSource) -> None:
        self._source, self._next, self._joined = source, 0, joined_wafers(source.meta)
        self._place: tuple[float | None, ...] = ()
        self._temperature = 0.0
        self.points: deque[Measurement] = deque(maxlen=MOST_COLD_POINTS)
        self.of_third: deque[Mapping[str, float]] = deque(maxlen=MOST_THIRD_POINTS)
        self.changed = False
        self._missed = False  # whether a sweep of this device has ended without any

    def end_sweep(self) -> bool:
        """Returns whether that sweep has brought the first ones, after another had none."""
        missed, self._missed = self._missed, not self.points
        return missed and not self._missed

    def advance(self, kind: DeviceKind, point: int, measurement: Measurement) -> None:
        for earlier in range(self._next, point):  # after a break, or when points are skipped
            if self._source.has("raw", earlier):
                self._see(kind, codec.decode_measurement(self._source.get("raw", earlier)))
        self._see(kind, measurement)
        self._next = point + 1

    def _see(self, kind: DeviceKind, measurement: Measurement) -> None:
        wafer, *rest = (measurement.bias.get(name) for name in _PLACE)
        place = (self._joined.get(wafer or 0, wafer), *rest)
        temperature = measurement.temperature or 0.0
        if place != self._place or abs(temperature - self._temperature) > SAME_TEMPERATURE:
            self._place, self._temperature, self.changed = place, temperature, True
            self.points.clear()
            self.of_third.clear()
            self._missed = False
        if "compliance" in measurement.flags:
            return
        if any(terminal.voltage in measurement.bias for terminal in kind.auxiliary):
            self.of_third.append(measurement.bias)
            self.changed = True
        if kind.is_cold(measurement.bias):
            self.points.append(measurement)
            self.changed = True


@dataclass
class StoredSweep:
    """The points of one action of a run, and the analysis that they share."""

    action: int
    settings: Settings
    points: list[int] = field(default_factory=list)
    analysis: bytes | None = None  # a pickled SweepAnalysis, once a point has had S-parameters
    warnings: list[str] = field(default_factory=list)
    receivers: dict[int, AnyCalibration | None] = field(default_factory=dict)  # by calibration


class RunAnalysis:
    """Finds what each stored point's analysis needs: its dummies, calibration and cold points.

    Points must be taken in order. With a `pool`, calibrations are worked out ahead on it, and first
    results get no uncertainties, since nobody sees them before they are refined.
    """

    def __init__(self, source: RunSource, pool: Pool | None = None) -> None:
        self._source, self._live = source, pool is None
        self.sweep: StoredSweep | None = None
        self._dummies, self._cold = Dummies(source), _ColdPoints(source)
        self._receivers = Receivers(source, self._uncertainty, pool)
        self._block = BlockAnalysis()

    def point(self, point: int) -> PointResult:
        """The first results, computed here and now."""
        task = self.task(point)
        if self.sweep and (len(self.sweep.points) - 1) % BLOCK == 0:
            self._block = BlockAnalysis()
        return self._block.analyse(task)

    def task(self, point: int) -> PointTask:
        """All that another process needs to give a point its first results."""
        record = self._source.get("raw", point)
        measurement, action = codec.decode_measurement(record), int(record[SUMMARY]["action"][0])
        if self.sweep is None or action != self.sweep.action:
            self.sweep = StoredSweep(action, stored_settings(self._source, wafer_of(record)))
        sweep = self.sweep
        sweep.points.append(point)
        if (kind := sweep.settings.kind) and not kind.is_bipolar:
            self._cold.advance(kind, point, measurement)
        bare, receiver = unanalysed(measurement, sweep.settings), None
        if measurement.readings is not None:
            with flagging_failure(bare):
                key = int(record[SUMMARY]["calibration"][0])
                if not self._source.has("calibrations", key):
                    raise AnalysisError("the point's noise calibration is lost")
                receiver, error = self._receivers.get(key)
                sweep.receivers[key] = receiver
                if error:
                    raise AnalysisError(error)
        if measurement.network is not None and sweep.analysis is None:
            with flagging_failure(bare):
                dummies = self._dummies.before(action, wafer_of(record))
                self._prepare(sweep, measurement, dummies, receiver)
        analysis = sweep.analysis if measurement.network else None
        if analysis is None and (measurement.network or not measurement.readings):
            return PointTask({}, bare)
        return PointTask(record, bare, analysis, receiver, sweep.settings)

    def end_sweep(self) -> StoredSweep | None:
        """The sweep, whose analysis now knows the cold points among its own."""
        sweep, self.sweep = self.sweep, None
        if (
            sweep
            and sweep.analysis
            and (self._cold.points or self._cold.of_third)
            and self._cold.changed
        ):
            analysis = pickle.loads(sweep.analysis)
            sweep.warnings += self._add_cold(analysis)
            sweep.analysis = freeze(analysis)
        if sweep and sweep.analysis and self._cold.end_sweep():
            sweep.warnings.append(
                "points at VDS = 0 serve their own sweep and later ones; for the earlier ones to "
                "use them, measure or name them first"
            )
        if sweep and sweep.analysis and sweep.settings.series == "cold":
            cold = pickle.loads(sweep.analysis).cold
            if cold and cold.reason:
                sweep.warnings.append(f"the series resistances are fitted: {cold.reason}")
        return sweep

    def analysed(self, sweep: StoredSweep, point: int) -> AnalysedPoint:
        """A point whose first results are stored, with the receiver that gave them."""
        record = self._source.get("raw", point)
        key = int(record[SUMMARY]["calibration"][0]) if "powers" in record else -1
        return AnalysedPoint(record, sweep.receivers.get(key), self._source.get("results", point))

    def _prepare(
        self,
        sweep: StoredSweep,
        first: Measurement,
        dummies: dict[str, TwoPort],
        receiver: AnyCalibration | None,
    ) -> None:
        assert first.network is not None
        analysis = SweepAnalysis.prepare(sweep.settings, dummies, first.network, self._live)
        if sweep.settings.tune_pads:
            tuned = receiver if isinstance(receiver, ReceiverCalibration) else None
            analysis = analysis.with_tuned_pads(first, tuned)
        sweep.warnings += [*analysis.fixture.warnings, *self._add_cold(analysis)]
        if sweep.settings.compare:  # so that the other methods are fitted once, not in each block
            analysis.point(replace(first, readings=None), None)
        sweep.analysis = freeze(analysis)

    def _add_cold(self, analysis: SweepAnalysis) -> list[str]:
        """Returns warnings."""
        failure, self._cold.changed = PointResult(), False
        with flagging_failure(failure):
            # Only S is wanted here, and that does not depend on the temperature.
            remove = analysis.fixture.remove
            points = [(m.bias, m.network and remove(m.network, T0)) for m in self._cold.points]
            kind = analysis.settings.kind
            if kind and self._cold.of_third:
                analysis.third = kind.analyse_third(self._cold.of_third)
            if kind and points:
                analysis.cold = kind.analyse_cold(points)
                with_s = [m for m in self._cold.points if m.network]
                analysis.cold_points = spaced(with_s, COLD_SAMPLE)
        return [f"the cold points cannot be used: {failure.error}"] if failure.error else []

    def _uncertainty(self, calibration: Record) -> BenchUncertainty:
        return stored_settings(self._source, wafer_of(calibration)).bench
