"""Nodal analysis: a netlist, its admittance matrix, and what two ports see of it."""

from collections.abc import Sequence

import numpy as np

from labctl_sim.circuit.waves import BOLTZMANN, Z0, Complex, Real, Waves, adjoint

GROUND = "0"
Branch = tuple[str, str]


class Netlist:
    """Elements between named nodes, at one temperature, over a frequency axis."""

    def __init__(self, frequency: Real, temperature: float) -> None:
        self.frequency = frequency
        self.jw: Complex = 2j * np.pi * frequency.astype(complex)
        self._temperature = temperature
        self._nodes = {GROUND: 0}
        self._stamps: list[tuple[Branch, Branch, Complex | float]] = []
        self._sources: list[tuple[Sequence[Branch], Complex | Real]] = []

    def transconductance(self, branch: Branch, control: Branch, y: Complex | float) -> None:
        """A current y·V(control) from the branch's first node to its second."""
        for node in (*branch, *control):
            self._nodes.setdefault(node, len(self._nodes))
        self._stamps.append((branch, control, y))

    def admittance(self, a: str, b: str, y: Complex | float) -> None:
        """Noiseless."""
        self.transconductance((a, b), (a, b), y)

    def capacitor(self, a: str, b: str, capacitance: float) -> None:
        self.admittance(a, b, self.jw * capacitance)

    def resistor(self, a: str, b: str, resistance: float, inductance: float = 0.0) -> None:
        """With an inductance in series, and the thermal noise 4kT·Re Y."""
        y = 1 / (resistance + self.jw * inductance)
        self.admittance(a, b, y)
        self.noise([(a, b)], 4 * BOLTZMANN * self._temperature * y.real[:, None, None])

    def noise(self, branches: Sequence[Branch], density: Complex | Real) -> None:
        """Currents along the branches, with the one-sided cross densities ⟨i·iᴴ⟩."""
        self._sources.append((branches, density))

    def solve(self, port1: str, port2: str) -> Waves:
        index, size = self._nodes, len(self._nodes)
        y: Complex = np.zeros((len(self.frequency), size, size), complex)
        for (a, b), (c, d), value in self._stamps:
            y[:, index[a], index[c]] += value
            y[:, index[a], index[d]] -= value
            y[:, index[b], index[c]] -= value
            y[:, index[b], index[d]] += value
        ports = [index[port1], index[port2]]
        y[:, ports, ports] += 1 / Z0

        # Volts at each terminated port for an ampere into each node; ground stays at zero.
        z = np.zeros_like(y)
        z[:, 1:, 1:] = np.linalg.inv(y[:, 1:, 1:])
        z = z[:, ports]

        noise: Complex = np.zeros((len(self.frequency), 2, 2), complex)
        for branches, density in self._sources:
            transfer = np.stack([z[:, :, index[b]] - z[:, :, index[a]] for a, b in branches], -1)
            noise += transfer @ density @ adjoint(transfer)
        return Waves(2 * z[:, :, ports] / Z0 - np.eye(2), noise / (Z0 * BOLTZMANN))
