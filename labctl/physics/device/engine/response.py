"""Admittance, Green's functions and noise at one frequency, by the impedance-field method.

A Green's function gives the port current for a unit source at a node, so the ports' noise is the
sum of the local sources, each weighted by it (Cui 2005, section 3.2). See docs/methods/impedance-
field.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from labctl.physics.device.engine import sources
from labctl.physics.device.engine.energy import HEAT_CAPACITY
from labctl.physics.device.engine.equations import Equations
from labctl.physics.device.engine.linear import Factors, product
from labctl.physics.device.engine.terminals import Terminals
from labctl.twoport.matrix import Complex, Real

_CARRIERS = {"electrons": "N", "holes": "P"}


@dataclass(frozen=True, eq=False)
class Response:
    """The device's admittance and noise at one frequency, and where the noise is made.

    Node arrays begin with the axes (len(x), len(y)), and are zero in the oxide.
    """

    y: Complex  # (2, 2)
    cy: Complex  # one-sided ⟨i·i†⟩ of the short-circuit currents into the ports
    concentration: Mapping[str, Complex]  # (…, 2, 2): cy per m³, of each source
    local_source: Mapping[str, Real]  # 4q²nD and 4q²pD, A²/(Hz·m); 2q²(R + G), A²/(Hz·m³)
    field: Mapping[str, Real]  # (…, 2): |∇G|² of each carrier for each port, m⁻²
    dn: Complex  # (…, 2): m⁻³ for a volt at each port
    dp: Complex


def _outer(transfer: Complex, density: Real) -> Complex:
    return density[:, None, None] * transfer[:, :, None] * transfer[:, None, :].conj()


class Linearised:
    """The small-signal model of a steady state: all of it that does not depend on frequency."""

    def __init__(self, equations: Equations, terminals: Terminals, solution: Real) -> None:
        self._mesh, self._terminals = equations.mesh, terminals
        self._system = equations.linearise(solution)
        self._densities = [self._mesh.nodes(f"Density{c}")[:, None] for c in "NP"]
        self._edges = {name: sources.diffusion(equations, c) for name, c in _CARRIERS.items()}
        self._local = {
            name: sources.diffusion_density(equations, c) for name, c in _CARRIERS.items()
        } | {"recombination": sources.recombination_density(equations)}
        self._energy = HEAT_CAPACITY * sources.warmth(equations)[:, None]  # of an electron
        self._relaxation = np.zeros(self._mesh.size)
        if equations.relaxation_time:
            self._relaxation = sources.relaxation_density(equations)

    def _grid(self, values: Any) -> Any:
        return values.reshape(*self._mesh.shape, *values.shape[1:])

    def at(self, frequency: float) -> Response:
        mesh, terminals, s = self._mesh, self._terminals, 2j * np.pi * frequency
        matrix = self._system.static + s * self._system.dynamic
        factors = Factors(matrix, terminals.free)
        # A port's current is what its contact conducts plus the change of the charge on it.
        green = factors.adjoint(terminals.conduction + s * terminals.charge)
        change = factors.follow(terminals.per_volt)
        # Weighting every row by the Green's function leaves an error of second order.
        y = green.T @ product(matrix, change, mesh.size)

        _, green_n, green_p, *of_energy = green.reshape(-1, mesh.size, 2)
        heat = of_energy[0] if of_energy else 0 * green_n
        per_volume = np.divide(1, mesh.volume, out=np.zeros(mesh.size), where=mesh.volume > 0)
        weight = (mesh.section * mesh.silicon / mesh.length)[:, None]
        noise, field = {}, {}
        for name, scalar in zip(_CARRIERS, (green_n, green_p), strict=True):
            across = scalar[mesh.head] - scalar[mesh.tail]
            parts = (
                _outer(
                    own.carriers * across
                    + (own.leaves * heat[mesh.tail].T - own.arrives * heat[mesh.head].T).T,
                    own.density,
                )
                for own in self._edges[name]
            )
            noise[name] = mesh.gather(sum(parts))
            field[name] = mesh.gather(weight * np.abs(across) ** 2) * per_volume[:, None]
        pairs = self._local["recombination"] * mesh.volume
        noise["recombination"] = _outer(green_p - green_n + self._energy * heat, pairs)
        noise["electrons"] += _outer(heat, self._relaxation * mesh.volume)

        psi, phi_n, phi_p = change.reshape(-1, mesh.size, 2)[:3]
        return Response(
            y=y,
            cy=np.sum(list(noise.values()), axis=(0, 1)),
            concentration={k: self._grid(v * per_volume[:, None, None]) for k, v in noise.items()},
            local_source={k: self._grid(v) for k, v in self._local.items()},
            field={k: self._grid(v) for k, v in field.items()},
            dn=self._grid(self._densities[0] * (psi - phi_n)),
            dp=self._grid(self._densities[1] * (phi_p - psi)),
        )
