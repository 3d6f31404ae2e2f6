"""The electrons' mobility beside the oxide, which falls with the field across the surface.

That field takes nodes beyond an edge's own two, so it is found here and not by DEVSIM.
"""

import numpy as np
from scipy import sparse

from labctl.physics.device.engine import material
from labctl.physics.device.engine.mesh import Mesh
from labctl.physics.device.structure import Structure
from labctl.twoport.matrix import Real

_LEAST_FIELD = 1e5  # V/m: rounds |E| at zero
_STEP = 1e-6  # of the field, for a slope


class SurfaceMobility:
    """Keeps the edges' `SlowN` in step with the potential, and gives the Jacobian's part of it."""

    def __init__(self, mesh: Mesh, structure: Structure) -> None:
        self._mesh, self._temperature = mesh, structure.temperature
        self._bulk = mesh.edges("SlowN")
        self._doping = mesh.mean(structure.donors + structure.acceptors)
        self._depth = mesh.mean(np.broadcast_to(np.maximum(structure.y, 0), structure.shape))
        y, slopes = structure.y, np.zeros((len(structure.y), len(structure.y)))
        slopes[np.ix_(y >= 0, y >= 0)] = np.gradient(np.eye(len(y[y >= 0])), y[y >= 0], axis=0)
        at_nodes = sparse.kron(sparse.eye_array(len(structure.x)), slopes, format="csr")
        self._tail, self._head = (
            sparse.eye_array(mesh.size, format="csr")[ends] for ends in (mesh.tail, mesh.head)
        )
        volts = material.thermal_voltage(structure.temperature)
        self._field = (self._tail + self._head) @ at_nodes * (volts / 2)  # on each edge, from Psi

    def follow(self, psi: Real) -> None:
        self._mesh.set_edges("SlowN", self._mobility(np.hypot(self._field @ psi, _LEAST_FIELD)))

    def jacobian(self, psi: Real) -> sparse.csr_array:
        """Every flow of electrons, and of their energy, is proportional to their mobility."""
        mesh, field = self._mesh, self._field @ psi
        size = np.hypot(field, _LEAST_FIELD)
        power = np.log(self._mobility(size * (1 + _STEP)) / self._mobility(size)) / _STEP
        factor = mesh.edges("Sway") * mesh.edges("EdgeCouple") * power * field / size**2

        def by_psi(ends: sparse.csr_array, flow: Real) -> sparse.csr_array:
            return ends.T @ sparse.diags_array(flow * factor) @ self._field

        apart, together = self._tail - self._head, self._tail + self._head
        none = sparse.csr_array((mesh.size, mesh.size))
        rows = [none, by_psi(apart, mesh.edges("CurrentN")), none]
        if "Theta" in mesh.unknowns:
            work = mesh.edges("Work") * mesh.length / 4
            rows.append(by_psi(apart, mesh.edges("Heat")) + by_psi(together, work))
        return sparse.block_array([[row, *[none] * (len(rows) - 1)] for row in rows], format="csr")

    def _mobility(self, field: Real) -> Real:
        surface = material.surface_scattering(field, self._doping, self._depth, self._temperature)
        return 1 / (1 / self._bulk + surface)
