"""Storing results: each point's first ones at once, and the refined ones when its sweep ends."""

import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence

from labctl.analysis import tasks
from labctl.analysis.pools.pool import Pool
from labctl.analysis.second_pass import spaced
from labctl.analysis.stored_run import RunAnalysis, StoredSweep, action_of, with_drift
from labctl.errors import Repeated
from labctl.point_result import PointResult
from labctl.store import codec
from labctl.store.layout import Record
from labctl.store.writer import RunWriter

# This many points fix the shared elements far better than any one point's own are known.
SHARING_SAMPLE = 48

# The points of a block, and with a sweep's last block the sweep itself.
_Label = tuple[Sequence[int], StoredSweep | None]


class ResultWriter:
    """Runs both passes of the analysis over a run's stored points, and stores the results.

    A live run calls `add` for each point and `end_sweep`. An extraction calls `derive_all`.
    """

    def __init__(
        self, writer: RunWriter, warn: Callable[[str], None], pool: Pool | None = None
    ) -> None:
        self._warn, self._said = warn, set[str]()
        self._writer, self._run_analysis = writer, RunAnalysis(writer.source, pool)
        self._pool = pool or Pool()

    def add(self, point: int) -> PointResult:
        """The first pass: analyse a point by itself."""
        result = self._run_analysis.point(point)
        self._writer.put("results", point, codec.encode_result(result), final=False)
        self._say(self._run_analysis.sweep.warnings if self._run_analysis.sweep else ())
        return result

    def end_sweep(self, cancelled: Callable[[], bool] = lambda: False) -> dict[str, float]:
        """The second pass: refine the sweep's points with its shared elements, which it returns."""
        sweep = self._run_analysis.end_sweep()
        if sweep is None:
            return {}
        sweep.points.sort()  # one that was lost to damage is measured after the others
        shared, error = tasks.share(self._sample(sweep))
        self._say(_warnings(sweep, error))
        references = self._writer.source.keys("references")
        for points in _blocks(sweep.points):
            results = tasks.refined(self._refinement(sweep, shared, points))
            for point, result in zip(points, results, strict=True):
                if cancelled():
                    return {}
                self._put_refined(point, result, references)
        self._writer.mark_refined(sweep.points[-1] + 1)
        return dict(pickle.loads(shared).elements)

    def derive_all(self) -> None:
        """Both passes as a chain of streams, so that workers go on past the end of a sweep."""
        pool = self._pool
        sweeps = self._store_first(pool.map(tasks.analyse_block, self._first_blocks()))
        shares = pool.map(tasks.share, ((sweep, self._sample(sweep)) for sweep in sweeps))
        refinements = (
            ((points, _warnings(sweep, error)), self._refinement(sweep, shared, points))
            for sweep, (shared, error) in shares
            for points in _blocks(sweep.points)
        )
        references, done, failures = self._writer.source.keys("references"), 0, Repeated()
        # Only this last stage speaks, so that the order of events is the same for any pool.
        for (points, warnings), results in pool.map(tasks.refine_block, refinements):
            self._say(warnings)
            for point, result in zip(points, results, strict=True):
                self._put_refined(point, result, references)
                if result.error:
                    failures.add(f"point {point}", result.error)
            done = points[-1] + 1
        for sentence in failures.sentences():
            self._warn(sentence)
        if done:
            self._writer.mark_refined(done)

    def _first_blocks(self) -> Iterator[tuple[_Label, list[tasks.PointTask]]]:
        source, run_analysis = self._writer.source, self._run_analysis
        for _, group in itertools.groupby(
            source.keys("raw"), lambda p: action_of(source, "raw", p)
        ):
            whole = list(group)
            for points in _blocks(whole):
                work = [run_analysis.task(point) for point in points]
                yield (points, run_analysis.end_sweep() if points[-1] == whole[-1] else None), work

    def _store_first(self, blocks: Iterable[tuple[_Label, list[Record]]]) -> Iterator[StoredSweep]:
        """Gives each sweep once all its first results are stored."""
        for (points, ended), records in blocks:
            for point, record in zip(points, records, strict=True):
                self._writer.put("results", point, record, final=False)
            if ended:
                yield ended

    def _sample(self, sweep: StoredSweep) -> tasks.SharingSample:
        picks = spaced(sweep.points, SHARING_SAMPLE if sweep.settings.kind else 0)
        points = [self._run_analysis.analysed(sweep, point) for point in picks]
        return tasks.SharingSample(sweep.analysis, points)

    def _refinement(
        self, sweep: StoredSweep, shared: bytes, points: Sequence[int]
    ) -> tasks.Refinement:
        analysed = [self._run_analysis.analysed(sweep, point) for point in points]
        return tasks.Refinement(sweep.analysis, shared, analysed)

    def _put_refined(self, point: int, result: PointResult, references: list[int]) -> None:
        result = with_drift(self._writer.source, references, point, result)
        self._writer.put("results", point, codec.encode_result(result))

    def _say(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self._said:
                self._said.add(warning)
                self._writer.event("warning", warning)
                self._warn(warning)


def _warnings(sweep: StoredSweep, sharing_error: str) -> list[str]:
    unshared = [f"no elements could be shared: {sharing_error}"] if sharing_error else []
    return sweep.warnings + unshared


def _blocks(points: Sequence[int]) -> Iterator[Sequence[int]]:
    return (points[start : start + tasks.BLOCK] for start in range(0, len(points), tasks.BLOCK))
