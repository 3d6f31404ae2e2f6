"""The local noise sources of the steady state that DEVSIM holds. All are white and one-sided."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from labctl.physics.device.engine.energy import HEAT_CAPACITY
from labctl.physics.device.engine.equations import Equations
from labctl.twoport.correlation import CHARGE
from labctl.twoport.matrix import Real


class EdgeSource(NamedTuple):
    """A noise current along each edge, and the energy that it takes from one end to the other."""

    density: Real  # A²/Hz
    carriers: float = 1.0  # zero for a flow of heat alone
    leaves: Real | float = 0.0  # in kT for each electron: what the tail loses
    arrives: Real | float = 0.0  # and what the head gains


def warmth(equations: Equations, carrier: str = "N") -> Real:
    """The carriers' temperature over the lattice's, at each node."""
    is_hot = carrier == "N" and equations.relaxation_time
    return np.exp(equations.mesh.nodes("Theta")) if is_hot else np.ones(equations.mesh.size)


def diffusion(equations: Equations, carrier: str) -> list[EdgeSource]:
    """4q²nD·A/L as independent sources across each edge. `carrier` is "N" or "P".

    Weighted along the Scharfetter–Gummel profile, it is the shot noise of the two one-way flows.
    That counts the scheme's numerical diffusion too, (z/2)·coth(z/2) times the true one where the
    field drives the current through z·kT/q, so this factor is taken out. The source is then exact
    on any mesh in equilibrium, in pure diffusion, up a barrier and in pure drift.
    """
    mesh, t = equations.mesh, warmth(equations, carrier)
    rise, climb = mesh.edges(f"Rise{carrier}"), mesh.edges(f"Climb{carrier}")
    z = np.where(rise * climb > 0, np.minimum(np.abs(rise), np.abs(climb) / mesh.mean(t)), 0)
    onward = 2 * CHARGE * mesh.edges(f"Onward{carrier}") * mesh.edges("EdgeCouple")
    flows = np.array([onward, onward * np.exp(rise)]) / (1 / exprel(z) + z / 2)
    if carrier == "P" or not equations.relaxation_time:
        return [EdgeSource(flows.sum(axis=0))]
    # Each electron carries its flow's mean energy and does work on its way. The spread of the
    # energies about that mean is the noise of heat conduction.
    means = [mesh.edges(f"Carried{end}") for end in (0, 1)]
    ends = t[np.array([mesh.tail, mesh.head])]
    spread = ends**2 * (HEAT_CAPACITY + 1 / exprel(climb / ends) / exprel(-climb / ends))
    return [
        *(
            EdgeSource(s, 1, e + climb / 2, e - climb / 2)
            for s, e in zip(flows, means, strict=True)
        ),
        EdgeSource(np.sum(flows * spread, axis=0), 0, 1, 1),
    ]


def relaxation_density(equations: Equations) -> Real:
    """Of the energy that hot electrons give to the lattice, in kT²·A²/(Hz·m³).

    It is 4k·T·Tn times the conductance for heat between the two (Kogan and Shulman).
    """
    rate = HEAT_CAPACITY * equations.mesh.nodes("Relaxing") / equations.relaxation_time
    return 4 * CHARGE**2 * rate * warmth(equations)


def diffusion_density(equations: Equations, carrier: str) -> Real:
    """4q²nD at each node, A²/(Hz·m), with the mean mobility of the node's edges."""
    mesh = equations.mesh
    weight = mesh.section * mesh.silicon * mesh.length
    total = mesh.gather(weight)
    mobility = mesh.gather(weight * mesh.edges(f"Mobility{carrier}")) / np.where(total, total, 1)
    diffusivity = mobility * equations.vt * warmth(equations, carrier)
    return 4 * CHARGE**2 * mesh.nodes(f"Density{carrier}") * diffusivity


def recombination_density(equations: Equations) -> Real:
    """2q²(R + G) at each node, A²/(Hz·m³): pairs vanish and appear independently."""
    mesh = equations.mesh
    rates = mesh.nodes("Generation") * (mesh.nodes("Excess") + 2)
    return 2 * CHARGE**2 * rates * mesh.nodes("Silicon")
