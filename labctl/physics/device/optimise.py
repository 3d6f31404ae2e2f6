"""The search for the Ge profile of least NFmin, with a floor on peak fT.

The total Ge is held, since it sets the film's stability (Cui 2005, section 5.4).
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from labctl.errors import AnalysisError
from labctl.physics.device import figures, point
from labctl.physics.device.engine import Solver
from labctl.physics.device.hbt import Hbt, Optimise
from labctl.physics.device.profiles import Germanium
from labctl.physics.device.search import Place, Score, compass
from labctl.physics.model import Solved
from labctl.twoport.correlation import BOLTZMANN, CHARGE

_STEP, _FINEST = 1 / 4, 1 / 128  # of the first profile's rise and fall together
_FT_STEP = 0.02  # V
_HIGHEST_VBE = 1.3
_REFUSED = (math.inf, math.inf)

UNITS = point.UNITS | {
    **dict.fromkeys(("ge_rise", "ge_fall", "ge_total"), "m"),
    **dict.fromkeys(("ge_peak", "best", "meets_floor"), "1"),
    "peak_ft": "Hz",
    "spot_nfmin_db": "dB",
}


class Optimisation:
    """The `Model` that searches for an HBT's best Ge profile.

    Each profile tried is a point: the file's own first, and the best again at the end.
    """

    def __init__(self, device: Hbt, goal: Optimise, first: Germanium) -> None:
        self.device, self.goal, self.first = device, goal, first
        self.kind, self.temperature = device.kind, device.temperature
        self.points = goal.evaluations + 1
        self.units: Mapping[str, str] = UNITS

    def solve(self, done: Sequence[Mapping[str, float]]) -> Iterator[Solved]:
        tried: list[tuple[Score, Germanium]] = []
        search = compass(_STEP, _FINEST)
        place = next(search)
        while len(tried) < self.goal.evaluations:
            profile = self._profile(place)
            score = _REFUSED
            if profile is not None:
                if len(tried) < len(done):
                    values = done[len(tried)]
                else:
                    solved = self._evaluate(profile, with_tables=not tried)
                    values = solved.values
                    yield solved
                score = self._score(values)
                tried.append((score, profile))
            try:
                place = search.send(score)
            except StopIteration:
                break
        if len(done) <= len(tried):
            best = self._evaluate(min(tried, key=lambda pair: pair[0])[1], with_tables=True)
            yield replace(best, values={**best.values, "best": 1.0})

    def _profile(self, place: Place) -> Germanium | None:
        """The first with its peak and its end moved, or None where that is not allowed."""
        first, goal = self.first, self.goal
        if not any(place):
            return first
        peak, end = (shift * (first.rise + first.fall) for shift in place)
        rise, fall = first.rise + peak, first.fall + end - peak
        if min(rise, fall) < goal.shortest * (1 - 1e-9):
            return None
        moved = first.reshaped(rise, fall)
        fits = moved.peak <= goal.max_peak and moved.end <= self.device.doping.depth
        return moved if fits else None

    def _score(self, values: Mapping[str, float]) -> Score:
        nfmin, peak = values.get("spot_nfmin_db", math.nan), values.get("peak_ft", math.nan)
        if not math.isfinite(nfmin + peak):
            return _REFUSED
        return max(0.0, self.goal.min_peak_ft - peak), nfmin

    def _evaluate(self, profile: Germanium, with_tables: bool) -> Solved:
        """On a new solver, so that the result does not depend on what was tried before."""
        device = self.device.model_copy(update={"germanium": profile})
        values = {"ge_rise": profile.rise, "ge_fall": profile.fall, "ge_peak": profile.peak}
        values |= {"ge_total": profile.total, "best": 0.0}
        structure = device.structure()
        try:
            with Solver(structure) as solver:
                vbe = self._reach_current(solver)
                solved = point.solve_point(device, structure, solver, (vbe, self.goal.vce))
                spot = solver.small_signal(device.spot)
                values["spot_nfmin_db"] = float(figures.nfmin_db(spot.y, spot.cy))
                values["peak_ft"] = self._peak_ft(solver, vbe)
        except AnalysisError:
            bias = device.describe((math.nan, self.goal.vce))
            return Solved(bias, values=values, flags=("not_converged",))
        values["meets_floor"] = float(values["peak_ft"] >= self.goal.min_peak_ft)
        tables = solved.tables if with_tables else {}
        return replace(solved, values={**solved.values, **values}, tables=tables)

    def _reach_current(self, solver: Solver) -> float:
        """VBE for the wanted JC, by secants on ln IC, starting from the ideal slope."""
        wanted = self.goal.jc * self.device.area
        vbe, slope = 0.7, CHARGE / (BOLTZMANN * self.temperature)
        before: tuple[float, float] | None = None
        for _ in range(30):
            current = solver.solve(vbe, self.goal.vce).currents[1]
            if current <= 0 or vbe > _HIGHEST_VBE:
                break
            error = math.log(current / wanted)
            if abs(error) < 1e-3:
                return vbe
            if before:
                slope = (error - before[1]) / (vbe - before[0])
            if slope <= 0:
                break
            before = vbe, error
            vbe -= min(max(error / slope, -0.1), 0.1)
        raise AnalysisError("no base voltage gives this current density")

    def _peak_ft(self, solver: Solver, vbe: float) -> float:
        """Climbs in VBE until fT falls; the top of the parabola through the last three."""
        known: dict[int, float] = {}

        def ft(step: int) -> float:
            if step not in known:
                solver.solve(vbe + step * _FT_STEP, self.goal.vce)
                y = solver.small_signal(self.device.spot).y
                known[step] = float(np.nan_to_num(figures.transit_frequency(y, self.device.spot)))
            return known[step]

        at, way = 0, 1 if ft(0) < ft(1) else -1
        while ft(at + way) > ft(at):
            at += way
        low, top, high = ft(at - 1), ft(at), ft(at + 1)
        bend = 2 * top - low - high
        return top + (high - low) ** 2 / (8 * bend) if bend > 0 else top
