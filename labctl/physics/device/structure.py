"""A two-dimensional device on a rectangular grid: all that the engine needs to know of it."""

from dataclasses import dataclass

import numpy as np

from labctl.errors import InputError
from labctl.twoport.matrix import Mask, Real


@dataclass(frozen=True)
class Contact:
    """A metal contact of a structure.

    A segment of the boundary or of the surface y = 0: ohmic on silicon, a gate on oxide.
    """

    name: str
    x: tuple[float, float]  # m, from low to high; both ends belong to it
    y: tuple[float, float]
    offset: float = 0.0  # V: a gate's potential against midgap at zero bias (n⁺ poly: +0.56)


@dataclass(frozen=True, eq=False)
class Structure:
    """A 2-D device: its grid, doping, germanium and contacts.

    Silicon where y ≥ 0 and oxide where y < 0. Node arrays have the shape (len(x), len(y)).
    """

    x: Real  # grid lines, m
    y: Real  # depth
    donors: Real  # m⁻³
    acceptors: Real
    germanium: Real  # mole fraction
    contacts: tuple[Contact, ...]
    ports: tuple[str, str]  # input and output; all other contacts are grounded
    width: float  # m, the third dimension
    temperature: float
    field_mobility: bool = True
    recombination: bool = True
    surface_mobility: bool = False
    lifetime: float = 1e-7
    relaxation_time: float = 0.0  # of the electrons' energy; zero is drift-diffusion
    mobility: tuple[float, float] | None = None  # constant, of electrons and holes, m²/Vs

    def __post_init__(self) -> None:
        for name, lines in (("x", self.x), ("y", self.y)):
            if len(lines) < 2 or not np.all(np.diff(lines) > 0):
                raise InputError(f"the grid needs two or more lines of {name}, in rising order")
        if self.y[-1] <= 0 or (self.y[0] < 0 and 0 not in self.y):
            raise InputError("the grid needs silicon, and under oxide a line at y = 0")
        for name in ("donors", "acceptors", "germanium"):
            values = getattr(self, name)
            if np.shape(values) != self.shape or not np.all(np.isfinite(values) & (values >= 0)):
                raise InputError(f"{name} must be given at every node, and not be negative")
        if np.max(self.germanium) > 1:
            raise InputError("the mole fraction of germanium cannot exceed 1")
        if not all(value > 0 for value in (self.width, self.temperature, self.lifetime)):
            raise InputError("width, temperature and lifetime must be positive")
        names = {contact.name for contact in self.contacts}
        if len(names.intersection(self.ports)) != 2:
            raise InputError("the ports must name two different contacts")
        self._check_contacts()

    def _check_contacts(self) -> None:
        taken = np.zeros(self.shape, dtype=bool)
        for contact in self.contacts:
            nodes = self.nodes(contact)
            if nodes.sum() < 2 or (nodes & (self.y != 0))[1:-1, 1:-1].any():
                raise InputError(f"contact '{contact.name}' must cover an edge of the boundary")
            if (nodes & self.silicon).any() and (nodes & ~self.silicon).any():
                raise InputError(f"contact '{contact.name}' lies on both silicon and oxide")
            if (nodes & taken).any():
                raise InputError(f"contact '{contact.name}' touches another")
            taken |= nodes
        if not (taken & self.silicon).any():
            raise InputError("the silicon needs a contact")

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x), len(self.y)

    @property
    def silicon(self) -> Mask:
        """The nodes that hold carriers, those of the interface among them."""
        return np.broadcast_to(self.y >= 0, self.shape)

    def nodes(self, contact: Contact) -> Mask:
        """The nodes that a contact covers."""
        slack = 1e-14  # m: rounding, far below any grid step
        across = (self.x >= contact.x[0] - slack) & (self.x <= contact.x[1] + slack)
        down = (self.y >= contact.y[0] - slack) & (self.y <= contact.y[1] + slack)
        return across[:, None] & down[None, :]
