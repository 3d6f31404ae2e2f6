"""Source states worked out from a tuner's own S-parameters, in place of measuring them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from labctl.errors import AnalysisError
from labctl.noise.path import check_gain, follow, ghz, interpolable, parts_at
from labctl.noise.receiver import behind, reciprocal
from labctl.records import SourceStates
from labctl.twoport.convert import a_to_s, s_to_a
from labctl.twoport.gain import output_reflection
from labctl.twoport.grid import covered, nearest, on_grid, resample
from labctl.twoport.matrix import Complex, Mask, Real, inv, mul
from labctl.twoport.network import TwoPort

LEAST_STATES = 4  # one for each noise parameter
_MOST_SOURCE_REFLECTION = 0.3

# A reflection turns up to twice as fast as S21. To hide a whole turn within 100 MHz, a tuner
# would have to be 3 m long.
_TURN, _STEP = np.radians(10), 100e6


@dataclass(frozen=True, eq=False)
class TunerTable:
    """A tuner's S-parameters between its own connectors, with port 2 towards the device."""

    frequency: Real  # (frequency,), ascending
    position: NDArray[np.int64]  # (state, axis)
    s: Complex  # (state, frequency, 2, 2); NaN where unknown or left out
    rejected: int = 0  # rows, each a state at a frequency, left out as not passive
    total: int = 0  # rows in the file


@np.errstate(all="ignore")
def source_states(
    table: TunerTable,
    frequency: Real,
    home: tuple[int, ...],
    thru: Complex,
    before: Sequence[TwoPort],
    after: Sequence[TwoPort],
    seen_at: Callable[[tuple[int, ...]], Complex] | None = None,
) -> tuple[SourceStates, Real]:
    """What the VNA would see of each state, and the available input gain in state 0.

    The path is the noise source, `before`, the tuner, `after` and the probe tip. `seen_at` gives
    the VNA's reading at a position, from which the source's reflection follows; else it is matched.

    State 0 is `home`, or the least reflecting state if the table lacks that. Either is right: a
    VNA calibrated at the real home shows there the bare thru, with nothing of the tuner in it.
    Each Γs comes from the table alone, and both s and the gain are relative to state 0, whose
    position is its own. So the VNA must still be used at `home`, and not at `position[0]`.
    """
    position = _on_axes(table.position, len(home))
    s = resample(table.frequency, table.s, frequency)
    s = (s + s.mT) / 2  # a tuner is reciprocal, so S21 and S12 are two readings of one number
    known = interpolable(table.frequency, table.s, frequency, _TURN, _STEP)
    known = known & np.isfinite(s).all(axis=(-2, -1)) & (s[..., 1, 0] != 0)
    kept = np.flatnonzero(known.all(axis=-1))
    if len(kept) < LEAST_STATES:
        raise AnalysisError(_why_too_few(table, frequency, known))

    kept = kept[np.lexsort(position[kept].T[::-1])]  # along the carriage's travel
    at_home = (position[kept] == home).all(axis=-1)
    first = np.argmax(at_home) if at_home.any() else np.argmin(np.abs(s[kept, :, 1, 1]).max(-1))
    kept = np.r_[kept[first], np.delete(kept, first)]

    feed, tuner, lead = parts_at(before, frequency), s[kept], parts_at(after, frequency)
    source = np.zeros(len(frequency), complex)
    if seen_at:
        whole = a_to_s(reduce(mul, map(s_to_a, [*feed, tuner[0], *lead, reciprocal(thru)])))
        found = behind(whole, seen_at(tuple(position[kept[0]].tolist())))
        # Files that ask for more than any noise source reflects are wrong, as the spot check shows.
        source = found if (np.abs(found) < _MOST_SOURCE_REFLECTION).all() else source
    gamma, gain = follow([*feed, tuner, *lead], source)
    check_gain(gain[0], frequency)
    # What lies before the tuner is the same in every state, so it drops out of the change.
    chain = reduce(mul, map(s_to_a, lead), s_to_a(tuner))
    seen = a_to_s(mul(mul(inv(chain[0]), chain), s_to_a(thru)))
    return SourceStates(frequency, position[kept], seen, output_reflection(thru, gamma)), gain[0]


def _on_axes(position: NDArray[np.int64], axes: int) -> NDArray[np.int64]:
    """A file may list a second probe that never moves from 0 because the tuner has none."""
    if position.shape[1] < axes or position[:, axes:].any():
        raise AnalysisError(
            f"the tuner file has positions on {position.shape[1]} axes, and the tuner has {axes}"
        )
    return position[:, :axes]


def _why_too_few(table: TunerTable, frequency: Real, known: Mask) -> str:
    grid = table.frequency
    if (outside := frequency[~covered(grid, frequency)]).size:
        return (
            f"the tuner file, from {ghz(grid[0])} to {ghz(grid[-1])}, "
            f"does not cover {ghz(outside[0])}"
        )
    counts = known.sum(axis=0)
    if (between := frequency[(counts < LEAST_STATES) & ~on_grid(grid, frequency)]).size:
        return (
            f"the tuner file has no point at {ghz(between[0])}, and its points are too far apart "
            f"to interpolate the phase; the nearest is {ghz(grid[nearest(grid, between)[0]])}"
        )
    return (
        f"it takes {LEAST_STATES} tuner states that are known and passive at every noise "
        f"frequency, and the tuner file has {known.all(axis=-1).sum()}, with {counts.min()} or "
        "more at each one alone; use fewer frequencies, or characterise the tuner with the VNA"
    )
