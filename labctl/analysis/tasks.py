"""The analysis in pieces that need no store, so that any process gives the same bits for them.

A sweep's analysis is kept pickled as it was prepared. Every block of points starts from that, so
a result depends on the warm starts within its own block and on nothing before.
"""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import cloudpickle
import numpy as np

from labctl.analysis.pipeline import SweepAnalysis
from labctl.analysis.second_pass import Sampled, SecondPass, SharedElements
from labctl.analysis.settings import Settings
from labctl.analysis.y_factor import with_y_factor, without_noise
from labctl.flags import merge
from labctl.noise.y_factor import AnyCalibration, YFactorCalibration
from labctl.point_result import PointResult, flagging_failure
from labctl.store import codec
from labctl.store.layout import Record

BLOCK = 16  # points

# glibc hands large temporaries back to the system at once, and faulting them in again took a fifth
# of an extraction's time. Once it has seen a block this large freed, it keeps smaller ones.
np.empty(2**24, np.uint8)


def freeze(analysis: SweepAnalysis) -> bytes:
    """For `pickle.loads`. A fitted fixture holds closures, which `pickle.dumps` refuses."""
    return cloudpickle.dumps(analysis)


class PointTask(NamedTuple):
    """A point to analyse. It has no `analysis` if there is nothing to add to `bare`."""

    raw: Record
    bare: PointResult
    analysis: bytes | None = None
    receiver: AnyCalibration | None = None
    settings: Settings = Settings()


class AnalysedPoint(NamedTuple):
    raw: Record
    receiver: AnyCalibration | None
    first: Record

    def decoded(self) -> Sampled:
        """Noise that was measured with no tuner has no part in the fits, and is left out."""
        result, measurement = codec.decode_result(self.first), codec.decode_measurement(self.raw)
        if isinstance(self.receiver, YFactorCalibration):
            return Sampled(without_noise(result), replace(measurement, readings=None), None)
        return Sampled(result, measurement, self.receiver)


class SharingSample(NamedTuple):
    analysis: bytes | None
    points: Sequence[AnalysedPoint]


class Refinement(NamedTuple):
    analysis: bytes | None
    shared: bytes
    points: Sequence[AnalysedPoint]


class BlockAnalysis:
    """Gives the points of one block their first results, in order."""

    def __init__(self) -> None:
        self._analysis: SweepAnalysis | None = None

    def analyse(self, task: PointTask) -> PointResult:
        result, receiver, analysis = task.bare, task.receiver, None
        if task.analysis is not None:
            self._analysis = analysis = self._analysis or pickle.loads(task.analysis)
            tuned = None if isinstance(receiver, YFactorCalibration) else receiver
            result = analysis.point(codec.decode_measurement(task.raw), tuned)
            result.flags = merge(result.flags, task.bare.flags)
            result.error = task.bare.error or result.error
        return _with_y_factor(result, task, task.settings, analysis)


def _with_y_factor(
    result: PointResult,
    point: PointTask | AnalysedPoint,
    settings: Settings,
    analysis: SweepAnalysis | None,
) -> PointResult:
    if isinstance(point.receiver, YFactorCalibration):
        with flagging_failure(result):
            measurement = codec.decode_measurement(point.raw)
            return with_y_factor(result, measurement, point.receiver, settings, analysis)
    return result


def analyse_block(tasks: Sequence[PointTask]) -> list[Record]:
    block = BlockAnalysis()
    return [codec.encode_result(block.analyse(task)) for task in tasks]


def share(sample: SharingSample) -> tuple[bytes, str]:
    """The pickled `SharedElements` of a sweep, and why it is empty if that is for a failure."""
    shared, failure = SharedElements(), PointResult()
    if sample.analysis and sample.points:
        with flagging_failure(failure):
            second = SecondPass(pickle.loads(sample.analysis))
            shared = second.share([point.decoded() for point in sample.points])
    return pickle.dumps(shared), failure.error


def refined(work: Refinement) -> Iterator[PointResult]:
    second = SecondPass(pickle.loads(work.analysis)) if work.analysis else None
    shared = pickle.loads(work.shared)
    for point in work.points:
        result = codec.decode_result(point.first)
        if second and result.model_s is not None:
            result = second.refine(point.decoded(), shared)
            result = _with_y_factor(result, point, second.analysis.settings, second.analysis)
        yield result


def refine_block(work: Refinement) -> list[PointResult]:
    return list(refined(work))
