"""What is known of one point after its analysis."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labctl.errors import LabctlError
from labctl.flags import merge
from labctl.twoport.matrix import Complex, Real
from labctl.twoport.network import TwoPort


@dataclass
class PointResult:
    """The results of one bias point: its rows of each table, its flags and its two-ports."""

    values: dict[str, float] = field(default_factory=dict)  # a row of points.csv
    flags: tuple[str, ...] = ()
    error: str = ""  # why the analysis failed, if it did
    device: TwoPort | None = None  # de-embedded
    raw_ca: Complex | None = None  # the noise at the probe tips
    model_s: Complex | None = None
    noise: dict[str, Real] = field(default_factory=dict)  # columns of noise.csv
    noise_flags: Sequence[tuple[str, ...]] = ()
    tables: dict[str, dict[str, NDArray[Any]]] = field(default_factory=dict)  # further exports
    origin: dict[str, Any] = field(default_factory=dict)  # columns that are added when it is read

    @property
    def all_flags(self) -> tuple[str, ...]:
        """Its own, and those of any of its noise rows."""
        return merge(self.flags, *self.noise_flags)


@contextmanager
def flagging_failure(result: PointResult) -> Iterator[None]:
    """Turn any error into the flag `analysis_failed`, so that one point cannot cost the night."""
    try:
        with np.errstate(all="ignore"):  # a NaN gets its flag, and needs no warning from NumPy
            yield
    except Exception as error:
        result.flags = merge(result.flags, ["analysis_failed"])
        cause = str(error) if isinstance(error, LabctlError) else f"{type(error).__name__}: {error}"
        result.error = result.error or cause
