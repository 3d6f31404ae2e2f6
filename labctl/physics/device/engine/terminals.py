"""The contacts: which unknowns they hold, at what values, and which rows give their currents."""

import numpy as np

from labctl.physics.device.engine.equations import Equations
from labctl.physics.device.structure import Structure
from labctl.twoport.matrix import Real


class Terminals:
    """The boundary conditions that the contacts impose on the equations."""

    def __init__(self, structure: Structure, equations: Equations) -> None:
        silicon = structure.silicon.ravel()
        free = np.stack([np.ones_like(silicon), *[silicon] * (len(equations.unknowns) - 1)])
        rest = np.zeros(free.shape)
        rest[0] = np.where(silicon, equations.neutral, 0)
        ports = np.zeros((*free.shape, 2))
        for contact in structure.contacts:
            nodes = structure.nodes(contact).ravel()
            free[:, nodes] = False
            rest[0, nodes & ~silicon] = contact.offset / equations.vt
            if contact.name in structure.ports:
                port = structure.ports.index(contact.name)
                ports[0, nodes, port] = 1
                ports[1:3, nodes & silicon, port] = 1
        self.free = free.ravel()
        self.rest: Real = rest.ravel()  # neutral silicon, and every contact at zero bias
        self.poisson = np.arange(free.size) < silicon.size  # the rows that hold charge
        # One column to a port.
        self.per_volt: Real = ports.reshape(-1, 2) / equations.vt
        self.charge: Real = ports.reshape(-1, 2) * self.poisson[:, None]
        self.conduction: Real = ports.reshape(-1, 2) * ~self.poisson[:, None]
