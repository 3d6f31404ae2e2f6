"""How a circuit carries its noise sources to its ports (Chen et al. 2001, steps 5 to 15)."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from labctl.circuits.netlist import Netlist, Values
from labctl.circuits.nodal import Solution
from labctl.twoport.correlation import BOLTZMANN, ca_to_cy, cy_to_ca
from labctl.twoport.matrix import Complex, Real, congruence, inv


class NoisePaths(NamedTuple):
    """A circuit as its two intrinsic noise currents meet it, each (..., frequency, 2, 2)."""

    y: Complex
    transfer: Complex  # D, which carries the intrinsic currents to the shorted ports
    thermal: Complex  # C_Y of all noisy resistors
    by_resistor: dict[str, Complex]

    def chain_noise(self, cy: Complex) -> Complex:
        """The circuit's chain correlation matrix with these intrinsic sources."""
        return cy_to_ca(congruence(self.transfer, cy) + self.thermal, self.y)

    def intrinsic(self, ca: Complex, y: Complex) -> Complex:
        """The intrinsic C_Y behind a chain correlation matrix: D⁻¹·(C_Y − C_thermal)·D⁻†."""
        return congruence(inv(self.transfer), ca_to_cy(ca, y) - self.thermal)


def noise_paths(netlist: Netlist, elements: Values, frequency: Real, kelvin: Any) -> NoisePaths:
    """From the adjoint network, since the extrinsic four-port has no Y when a resistance is zero.

    The elements, the frequencies and the resistors' temperature may be arrays of copies.
    """
    netlist = netlist.having(elements)
    arrays = (np.asarray(x, dtype=float) for x in (netlist.vector(elements), frequency, kelvin))
    return _solved(netlist, *((a.shape, a.tobytes()) for a in arrays))


@lru_cache(2)  # a point's sources, figures and shares each ask for the same circuit
@np.errstate(all="ignore")
def _solved(netlist: Netlist, *frozen: tuple[tuple[int, ...], bytes]) -> NoisePaths:
    values, frequency, kelvin = (np.frombuffer(data).reshape(shape) for shape, data in frozen)
    count, rows = frequency.shape[-1], values.reshape(-1, values.shape[-1])
    omega = 2 * np.pi * np.broadcast_to(frequency, (*values.shape[:-1], count))
    solution = Solution(netlist, rows, omega.reshape(len(rows), count), 0.0)
    currents, voltages = solution.adjoint()

    def matrices(m: Complex) -> Complex:
        return m.transpose(2, 3, 0, 1).reshape(*values.shape[:-1], count, 2, 2)

    density = 4 * BOLTZMANN * kelvin[..., None, None, None]
    by_resistor = {
        line.name: density * matrices((ohms * i)[:, None] * i.conj())
        for line, ohms, i in zip(netlist.lines, solution.sizes, currents, strict=True)
        if line.is_noisy
    }
    y = matrices(solution.y.transpose(1, 2, 0, 3))
    return NoisePaths(
        y, matrices(voltages.swapaxes(0, 1)), sum(by_resistor.values(), 0 * y), by_resistor
    )
