"""Silicon, strained SiGe and oxide: band gap, permittivity and mobility, in SI units."""

import numpy as np

from labctl.physics.device.structure import Structure
from labctl.twoport.correlation import BOLTZMANN, CHARGE
from labctl.twoport.matrix import Real

_VACUUM = 8.8541878128e-12
OXIDE_PERMITTIVITY = 3.9 * _VACUUM
GERMANIUM_GAP = 0.74  # eV per unit mole fraction, strained on silicon
_SURFACE_REACH = 10e-9  # m

# Arora, Hauser and Roulston 1982: least mobility, its span, and the doping half-way between.
_ARORA = ((88e-4, 1252e-4, 1.26e23), (54.3e-4, 407e-4, 2.35e23))


def thermal_voltage(temperature: float) -> float:
    return BOLTZMANN * temperature / CHARGE


def intrinsic_density(temperature: float) -> float:
    """Of pure silicon: √(Nc·Nv)·exp(−Eg/2kT), with Varshni's gap."""
    gap = 1.17 - 4.73e-4 * temperature**2 / (temperature + 636)
    states = 2.98e25 * (temperature / 300) ** 1.5
    return states * np.exp(-gap / (2 * thermal_voltage(temperature)))


def permittivity(germanium: Real) -> Real:
    return (11.7 + 4.5 * germanium) * _VACUUM


def band_shifts(structure: Structure) -> tuple[Real, Real]:
    """How far the conduction and the valence band move into the gap, in eV.

    Heavy doping (Slotboom and de Graaff 1976) moves both alike; germanium the valence band.
    """
    level = np.log(np.maximum(structure.donors + structure.acceptors, 1) / 1e23)
    narrowing = 9e-3 * (level + np.sqrt(level**2 + 0.5))
    return narrowing / 2, narrowing / 2 + GERMANIUM_GAP * structure.germanium


def low_field_mobility(structure: Structure, carrier: int) -> Real:
    """Of electrons (0) or holes (1), at each node."""
    if structure.mobility is not None:
        return np.full(structure.shape, structure.mobility[carrier])
    least, span, reference = _ARORA[carrier]
    t = structure.temperature / 300
    doping = (structure.donors + structure.acceptors) / (reference * t**2.4)
    lattice = span * t ** (-2.33, -2.23)[carrier]
    return least * t**-0.57 + lattice / (1 + doping ** (0.88 * t**-0.146))


def saturation_velocity(temperature: float, carrier: int) -> float:
    """Canali and others 1975."""
    velocity, exponent = ((1.07e5, 0.87), (8.37e4, 0.52))[carrier]
    return velocity * (300 / temperature) ** exponent


def surface_scattering(field: Real, doping: Real, depth: Real, temperature: float) -> Real:
    """What a surface adds to 1/μ of electrons: its phonons and its roughness.

    Lombardi, Manzini, Saporito and Vanzi 1988, whose constants are for V/cm, cm⁻³ and cm²/Vs.
    """
    field, doping = field / 100, doping / 1e6
    phonons = 4.75e7 / field + 1.74e5 * doping**0.125 / (temperature * np.cbrt(field))
    return 1e4 * (1 / phonons + field**2 / 5.82e14) * np.exp(-depth / _SURFACE_REACH)
