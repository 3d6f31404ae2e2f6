"""Figures of a solved bias, and the compact model's noise terms for it."""

import numpy as np

from labctl.devices.hbt.direct import h11_intercept
from labctl.twoport.convert import y_to_h, y_to_s
from labctl.twoport.correlation import (
    BOLTZMANN,
    CHARGE,
    ca_to_ch,
    ca_to_cy,
    correlation_coefficient,
    cy_to_ca,
    thermal,
)
from labctl.twoport.matrix import Complex, Real, congruence, inv, mul, pack
from labctl.twoport.parameters import ca_to_parameters, db

CIRCLE = (0.05, 0.1, 0.2, 0.4)  # of fT: where h11 is taken to find rb


@np.errstate(all="ignore")
def transit_frequency(y: Complex, frequency: float) -> float:
    """From 1/h21 = 1/β + j·f/fT, which holds on both sides of the corner. NaN with no gain."""
    inverse = y[0, 0] / y[1, 0]
    return float(frequency / inverse.imag) if inverse.imag > 0 and y[1, 0].real > 0 else np.nan


def nfmin_db(y: Complex, cy: Complex) -> Real:
    return db(ca_to_parameters(cy_to_ca(cy, y)).fmin)


@np.errstate(all="ignore")
def of_channel(y: Complex, cy: Complex, gd0: float, temperature: float) -> dict[str, float]:
    """A MOSFET's noise at one frequency, under the names that an extraction gives it."""
    sid, gm, four_kt = cy[1, 1].real, y[1, 0].real, 4 * BOLTZMANN * temperature
    found = {"gm": gm, "sid": sid, "c_imag": correlation_coefficient(cy).imag}
    found |= {"gamma_gm": sid / (four_kt * gm) if gm > 0 else np.nan}
    found["gamma_gd0"] = sid / (four_kt * gd0)
    return {name: float(x) for name, x in found.items()}


def in_series(y: Complex, cy: Complex, z: Complex, temperature: float) -> tuple[Complex, Complex]:
    """Y and C_Y with resistances at the terminals, and their thermal noise (Cui 2005, 2.3)."""
    outwards = inv(np.eye(2) + mul(y, z))
    return mul(outwards, y), congruence(outwards, cy + congruence(y, thermal(z, temperature)))


def base_resistance(y: Complex) -> float:
    """The base resistance: where the circle through h11 meets the real axis at high frequency.

    The emitter's resistance is part of it (Cui 2005, section 2.5.2).
    """
    return float(h11_intercept(y_to_s(y)))


def correlations(y: Complex, cy: Complex) -> dict[str, Real]:
    ch = ca_to_ch(cy_to_ca(cy, y), y_to_h(y))
    return {
        "c_mag": np.abs(correlation_coefficient(cy)),
        "ch_mag": np.abs(correlation_coefficient(ch)),
    }


def behind_rb(y: Complex, cy: Complex, rb: float) -> Complex:
    """A noise at the terminals, as two currents behind the base resistance (Cui 2005, 2.5.2)."""
    return congruence(inv(np.eye(2) - mul(y, pack(rb, 0, 0, 0))), cy)


def van_vliet(
    y: Complex, of_resistances: Complex, rb: float, ib: float, ic: float, temperature: float
) -> Complex:
    """The intrinsic C_Y that van Vliet's model gives from the intrinsic Y (Cui 1.14 to 1.16).

    The resistances' share of 2kT(Y + Y†) is their own noise, however they are distributed.
    """
    inner = behind_rb(y, thermal(y, temperature) - of_resistances, rb)
    return inner + 2 * CHARGE * pack(-ib, -ic, -ic, ic)


def compact_terms(
    y: Complex, rb: float, ib: float, ic: float, temperature: float
) -> dict[tuple[str, str], Complex]:
    """The compact model's noise terms in Y form, each with the carrier that it stands for.

    They are the thermal noise of rb, and the shot noise of IB and of IC (Cui 2005, equations 4.5 to
    4.7).
    """
    of_rb = 4 * BOLTZMANN * temperature * rb * pack(1, 0, 0, 0)
    base = 2 * CHARGE * abs(ib) * pack(rb**2, rb, rb, 1)
    return {
        ("4kT*rb", "holes"): ca_to_cy(of_rb, y),
        ("2qIB", "holes"): ca_to_cy(base, y),
        ("2qIC", "electrons"): 2 * CHARGE * abs(ic) * pack(0, 0, 0, 1),
    }
