"""Newton's method for the steady state."""

from dataclasses import dataclass

import numpy as np

from labctl.errors import AnalysisError
from labctl.physics.device.engine.equations import Equations
from labctl.physics.device.engine.linear import Factors, product
from labctl.physics.device.engine.terminals import Terminals
from labctl.twoport.matrix import Real

_TOLERANCE = 1e-4  # kT/q, of the last step, which leaves an error of about its square
_ITERATIONS = 20
_SWING = 10  # kT/q: steps of the potential below this are no sign of divergence
_WARMING = (-0.3, 0.5)  # the most that a step changes the electrons' temperature, as a share


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A converged DC solution."""

    bias: Real
    solution: Real
    slope: Real  # of the solution with each port's voltage
    currents: Real
    iterations: int


def _damped(step: Real) -> Real:
    """Unchanged up to kT/q, and logarithmic beyond, since densities are exponential in it."""
    size = np.abs(step)
    return np.sign(step) * (np.minimum(size, 1) + np.log(np.maximum(size, 1)))


def _advance(solution: Real, step: Real, nodes: int) -> Real:
    """Take the step in the densities and the temperature, in which the rows are nearly linear."""
    psi, phi_n, phi_p, *theta = step.reshape(-1, nodes)
    moved = _damped(psi)
    log_n, log_p = (np.log1p(np.maximum(share, -0.99)) for share in (psi - phi_n, phi_p - psi))
    warming = (np.log1p(np.clip(share, *_WARMING)) for share in theta)
    return solution + np.concatenate([moved, moved - log_n, moved + log_p, *warming])


def equilibrium(equations: Equations, terminals: Terminals, bias: Real) -> Real:
    """With a bias on no more than a gate, no current flows, which leaves Poisson's equation."""
    solution = terminals.rest + terminals.per_volt @ bias
    for _ in range(10 * _ITERATIONS):
        system = equations.linearise(solution)
        factors = Factors(system.static, terminals.free & terminals.poisson)
        step = factors.cancel(system.residual[:, None])[:, 0]
        solution += _damped(step)
        if np.abs(step).max() < _TOLERANCE:
            return solution
    raise AnalysisError("the device does not converge in equilibrium")


def converge(equations: Equations, terminals: Terminals, bias: Real, guess: Real) -> OperatingPoint:
    held = terminals.rest + terminals.per_volt @ bias
    solution = np.where(terminals.free, guess, held)
    limit, nodes = np.inf, equations.mesh.size
    for iteration in range(1, _ITERATIONS + 1):
        system = equations.linearise(solution)
        factors = Factors(system.static, terminals.free)
        step = factors.cancel(system.residual[:, None])
        size = np.abs(step).max()
        # Once the potential's steps grow, a shorter step in bias is cheaper than going on.
        swing = np.abs(step[terminals.poisson]).max()
        if not np.isfinite(size) or swing > limit:
            break
        limit = min(limit, max(2 * swing, _SWING))
        if size < _TOLERANCE:
            # The step is applied to the currents too: rounding a potential beside a contact
            # would otherwise be worth more than the whole current of a junction at low bias.
            rows = system.residual + product(system.static, step, nodes)[:, 0]
            slope = factors.follow(terminals.per_volt)
            return OperatingPoint(
                bias, solution + step[:, 0], slope, rows @ terminals.conduction, iteration
            )
        solution = np.where(terminals.free, _advance(solution, step[:, 0], nodes), held)
    raise AnalysisError("Newton's method does not converge")
