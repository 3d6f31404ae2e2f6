"""A structure taken from bias to bias."""

from collections import deque
from dataclasses import dataclass
from typing import Self

import numpy as np

from labctl.errors import AnalysisError, InputError
from labctl.physics.device.engine.equations import Equations
from labctl.physics.device.engine.mesh import Mesh
from labctl.physics.device.engine.newton import OperatingPoint, converge, equilibrium
from labctl.physics.device.engine.response import Linearised, Response
from labctl.physics.device.engine.sources import warmth
from labctl.physics.device.engine.terminals import Terminals
from labctl.physics.device.structure import Structure
from labctl.twoport.correlation import CHARGE
from labctl.twoport.matrix import Real

_FIRST_STEP, _LEAST_STEP = 0.3, 1e-3  # V
_FAILURES = 12  # in one ramp
_EASY = 6  # iterations, after which the next step is longer
_REMEMBERED = 8  # solutions


def _distance(first: Real, second: Real) -> float:
    return float(np.abs(first - second).max())


@dataclass(frozen=True, eq=False)
class State:
    """The steady state at one bias. Node arrays have the shape (len(x), len(y))."""

    currents: Real  # A, into the input and the output
    potential: Real  # V, of pure silicon's midgap
    electrons: Real  # m⁻³
    holes: Real
    temperature: Real  # K, of the electrons
    velocity: Real  # m/s: their mean, as (…, 2) along x and y
    volume: Real  # m³ of silicon that belong to each node
    point: OperatingPoint


class Solver:
    """The DC and small-signal solver of one structure.

    Use it in a `with` block, which frees what DEVSIM holds of the device.
    """

    def __init__(self, structure: Structure) -> None:
        self._mesh, self._temperature = Mesh(structure), structure.temperature
        self._equations = Equations(self._mesh, structure)
        self._terminals = Terminals(structure, self._equations)
        self._solved: deque[OperatingPoint] = deque(maxlen=_REMEMBERED)
        self._linearised: Linearised | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._mesh.close()

    def solve(self, v_input: float, v_output: float, guess: State | None = None) -> State:
        """Ramp to this bias. The last solution is kept if it cannot be reached.

        A `guess`, the state of a similar structure on the same grid, is tried before the ramp.
        """
        bias = np.array([v_input, v_output], dtype=float)
        if not np.all(np.isfinite(bias)):
            raise InputError("the bias must be finite")
        try:
            point = self._jump(bias, guess) or self._ramp(bias)
            self._solved.append(point)
            self._linearised = None
        finally:
            # Open devices are assembled together, so none may be left where it overflows.
            self._equations.put(self._solved[-1].solution if self._solved else self._terminals.rest)
        mesh = self._mesh
        potential = self._equations.vt * point.solution[: mesh.size]
        arrays = potential, mesh.nodes("DensityN"), mesh.nodes("DensityP"), mesh.volume.copy()
        potential, electrons, holes, volume = (array.reshape(mesh.shape) for array in arrays)
        kelvin = self._temperature * warmth(self._equations).reshape(mesh.shape)
        velocity = self._velocity().reshape(*mesh.shape, 2)
        return State(point.currents, potential, electrons, holes, kelvin, velocity, volume, point)

    def _velocity(self) -> Real:
        """The electrons' flux at each node, as the mean of its edges, over their density."""
        mesh = self._mesh
        flow = -mesh.edges("CurrentN") * mesh.edges("EdgeCouple") * np.sign(mesh.head - mesh.tail)
        moment = mesh.gather((flow * mesh.length)[:, None] * np.c_[~mesh.down, mesh.down])
        charge = (CHARGE * mesh.nodes("DensityN") * mesh.volume)[:, None]
        return np.divide(moment, charge, out=np.zeros(moment.shape), where=charge > 0)

    def small_signal(self, frequency: float) -> Response:
        """Admittance and noise about the last solution."""
        if not self._solved:
            raise AnalysisError("no bias has been solved yet")
        if self._linearised is None:
            solution = self._solved[-1].solution
            self._linearised = Linearised(self._equations, self._terminals, solution)
        return self._linearised.at(frequency)

    def _converge(self, bias: Real, guess: Real) -> OperatingPoint:
        return converge(self._equations, self._terminals, bias, guess)

    def _from(self, point: OperatingPoint, bias: Real) -> OperatingPoint:
        return self._converge(bias, point.solution + point.slope @ (bias - point.bias))

    def _jump(self, bias: Real, guess: State | None) -> OperatingPoint | None:
        if guess is None or guess.potential.shape != self._mesh.shape:
            return None
        try:
            return self._from(guess.point, bias)
        except AnalysisError:
            return None

    def _ramp(self, bias: Real) -> OperatingPoint:
        """From the nearest of the last solutions, or from equilibrium if that is nearer."""
        resting = bias * ~self._terminals.conduction.any(axis=0)
        point = min(self._solved, key=lambda own: _distance(own.bias, bias), default=None)
        if point is None or _distance(resting, bias) < _distance(point.bias, bias):
            point = self._converge(resting, equilibrium(self._equations, self._terminals, resting))
        step, failures = _FIRST_STEP, 0
        while (distance := _distance(point.bias, bias)) > 0:
            last = distance <= 1.2 * step
            goal = bias if last else point.bias + (bias - point.bias) * step / distance
            try:
                point = self._from(point, goal)
            except AnalysisError as error:
                step, failures = min(step, distance) / 2, failures + 1
                if step < _LEAST_STEP or failures > _FAILURES:
                    raise AnalysisError(
                        f"no convergence at {bias[0]:g} V and {bias[1]:g} V: the last solution "
                        f"was at {point.bias[0]:.4g} V and {point.bias[1]:.4g} V"
                    ) from error
            else:
                step *= 1.5 if point.iterations <= _EASY else 1
        return point
