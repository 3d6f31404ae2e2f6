"""The tuner's source states: measured with the VNA, or taken from a file and spot-checked."""

import contextlib
from typing import Any

import numpy as np

from labctl import units
from labctl.errors import AnalysisError, RunError
from labctl.noise.repeatability import scatter_of_throws, scatter_of_visits
from labctl.noise.route import distances, shortest_route
from labctl.noise.tuner_table import TunerTable, source_states
from labctl.records import SourceStates
from labctl.run.station import Station
from labctl.run.vna_checks import check_stimulus
from labctl.run.vna_session import VnaSession
from labctl.sequence.plan import Plan
from labctl.sequence.timing import CANDIDATES_PER_STATE, REVISITS, THROWS
from labctl.twoport import grid
from labctl.twoport.matrix import Complex, Real
from labctl_drivers import BeyondLimits
from labctl_drivers.roles import Position

SPOT_CHECKS = 3
SPOT_TOLERANCE = 0.02  # of the source reflection


class Tuning:
    """The characterisation of the tuner's source states with the VNA.

    Its methods need the probes on the thru.
    """

    def __init__(self, station: Station, plan: Plan, vna: VnaSession) -> None:
        noise = plan.sequence.noise
        assert noise is not None
        self._station, self._vna = station, vna
        self._candidates = CANDIDATES_PER_STATE * noise.states
        self._averages = plan.sequence.s.calibration_averages
        own, wanted = vna.setup.frequency, np.array(noise.frequencies)
        check_stimulus(vna.setup, wanted)
        off = wanted[~grid.on_grid(own, wanted)]
        if len(off) and not noise.snap:
            # A tuner's phase can turn right round between two of the VNA's points.
            asked, near = (units.show(f, "Hz", 9) for f in (off[0], own[grid.nearest(own, off)[0]]))
            raise RunError(
                f"the noise frequency {asked} is not one of the VNA's (the nearest is {near}); "
                "use its points, or set 'snap: true' under noise"
            )
        self._points = np.unique(grid.nearest(own, wanted))
        self.frequency = own[self._points]
        vna.also_keep(self._points)

    def characterise(self) -> SourceStates:
        station = self._station
        home, *others = self._spread()
        positions = [home, *sorted(others)]
        s = np.empty((len(positions), len(self.frequency), 2, 2), dtype=complex)
        reflection = np.empty(s.shape[:2], dtype=complex)
        route = shortest_route(distances(np.array(positions)), range(len(positions)))
        for i, state in enumerate(route, 1):
            station.observer.activity(f"tuner state {i} of {len(positions)}")
            s[state] = self._through(positions[state]) if state else self.thru()
            reflection[state] = self._reflection(positions[state])
        return SourceStates(self.frequency, np.array(positions), s, reflection)

    def tuner_repeatability(self, states: SourceStates) -> float:
        """σ of each part of Γs, from returns to three strong states, each from either side."""
        self._station.observer.activity("the tuner's repeatability")
        size = np.abs(states.reflection).mean(axis=1)
        strong = np.flatnonzero(size >= np.median(size[1:]))
        near = strong[np.argsort(distances(states.position)[0, strong])[:3]]
        order = near[np.array(REVISITS) % len(near)]
        s = np.array([self._through(tuple(states.position[k].tolist()), 1) for k in order])
        return scatter_of_visits(s, order)

    def switch_repeatability(self) -> float:
        """σ of each switch's loss in dB, from the thru after each of some throws of both."""
        station, sweeps = self._station, []
        station.observer.activity("the switches' repeatability")
        station.tuner.move(station.tuner.home)
        for _ in range(THROWS):
            station.connect_receiver()
            station.route("vna", "vna")
            sweeps.append(self._vna.sweep(1))
        return scatter_of_throws(np.array(sweeps), 1 if station.receiver_in_vna else 2)

    def thru(self) -> Complex:
        s = self._through(self._station.tuner.home)
        if not np.all(np.abs(s[:, 1, 0]) > 0.5):
            raise RunError("the VNA sees no thru (|S21| < 0.5); check the probes and the switches")
        return s

    def receiver_reflection(self) -> Complex:
        """NaN for a receiver that the VNA cannot see. The calibration's powers then give it."""
        if getattr(self._station.receiver, "behind_port_2", False):
            return np.full(len(self.frequency), complex(np.nan, np.nan))
        self._station.tuner.move(self._station.tuner.home)
        self._station.route("vna", "receiver")
        return self._sweep()[:, 0, 0]

    def from_table(self, table: TunerTable) -> tuple[SourceStates, Real]:
        """The states of a maker's file, and the available gain of the path at home."""
        data, home = self._station.bench.data, self._station.tuner.home
        parts = self.thru(), data.before, data.after
        try:
            with contextlib.suppress(BeyondLimits):  # of another tuner, as the spot check will say
                return source_states(table, self.frequency, home, *parts, self._reflection)
            return source_states(table, self.frequency, home, *parts)
        except AnalysisError as error:
            raise RunError(f"tuner_calibration cannot be used: {error}") from None

    def confirm(self, known: SourceStates) -> SourceStates | str:
        """The states at this run's frequencies if the tuner still gives them; else, why not."""
        if not grid.on_grid(known.frequency, self.frequency).all():
            return "it lacks some of the noise frequencies"
        at = grid.nearest(known.frequency, self.frequency)
        states = SourceStates(
            self.frequency, known.position, known.s[:, at], known.reflection[:, at]
        )
        # The strongest reflections show a changed cable or a slipped carriage best.
        strongest = np.argsort(np.abs(states.reflection).mean(axis=1))[-SPOT_CHECKS:]
        for state in shortest_route(distances(states.position), strongest):
            try:
                seen = self._reflection(tuple(states.position[state].tolist()))
            except BeyondLimits:
                return "its positions are not this tuner's"
            if not (error := np.abs(seen - states.reflection[state]).max()) <= SPOT_TOLERANCE:
                return f"a source reflection is off by {error:.3f}"
        return states

    def _spread(self) -> list[Position]:
        """The candidates. A slide screw first shows how its reflection grows with depth."""
        tuner: Any = self._station.tuner
        band = self.frequency.tolist()
        if not hasattr(tuner, "trials"):
            return list(tuner.candidates(self._candidates, band))
        self._station.observer.activity("the tuner's depth law")
        seen = {at: np.abs(self._through(at, 1)[:, 1, 1]) for at in tuner.trials(band)}
        return list(tuner.candidates(self._candidates, band, seen))

    def _through(self, position: Position, averages: int | None = None) -> Complex:
        self._station.tuner.move(position)
        self._station.route("vna", "vna")
        return self._sweep(averages)

    def _reflection(self, position: Position) -> Complex:
        self._station.tuner.move(position)
        self._station.route("noise_source", "vna")
        return self._sweep()[:, 1, 1]

    def _sweep(self, averages: int | None = None) -> Complex:
        return self._vna.sweep(averages or self._averages)[self._points]
