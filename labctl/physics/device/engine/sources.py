"""The local noise sources of the steady state that DEVSIM holds. All are white and one-sided."""

import numpy as np
from scipy.special import exprel

from labctl.physics.device.engine.equations import Equations
from labctl.twoport.correlation import CHARGE
from labctl.twoport.matrix import Real


def diffusion(equations: Equations, carrier: str) -> Real:
    """4q²nD·A/L as a current source across each edge, A²/Hz. `carrier` is "N" or "P".

    Weighted along the Scharfetter–Gummel profile, it is the shot noise of the two one-way flows.
    That counts the scheme's numerical diffusion too, (z/2)·coth(z/2) times the true one where the
    field drives the current through z·kT/q, so this factor is taken out. The source is then exact
    on any mesh in equilibrium, in pure diffusion, up a barrier and in pure drift.
    """
    mesh = equations.mesh
    rise, climb = mesh.edges(f"Rise{carrier}"), mesh.edges(f"Climb{carrier}")
    flows = mesh.edges(f"Onward{carrier}") * mesh.edges("EdgeCouple") * (1 + np.exp(rise))
    z = np.where(rise * climb > 0, np.minimum(np.abs(rise), np.abs(climb)), 0)
    return 2 * CHARGE * flows / (1 / exprel(z) + z / 2)


def diffusion_density(equations: Equations, carrier: str) -> Real:
    """4q²nD at each node, A²/(Hz·m), with the mean mobility of the node's edges."""
    mesh = equations.mesh
    weight = mesh.section * mesh.silicon * mesh.length
    total = mesh.gather(weight)
    mobility = mesh.gather(weight * mesh.edges(f"Mobility{carrier}")) / np.where(total, total, 1)
    return 4 * CHARGE**2 * mesh.nodes(f"Density{carrier}") * mobility * equations.vt


def recombination_density(equations: Equations) -> Real:
    """2q²(R + G) at each node, A²/(Hz·m³): pairs vanish and appear independently."""
    mesh = equations.mesh
    rates = mesh.nodes("Generation") * (mesh.nodes("Excess") + 2)
    return 2 * CHARGE**2 * rates * mesh.nodes("Silicon")
