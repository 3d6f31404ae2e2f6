"""Two-ports as scattering and noise waves, b = S·a + c, in a 50 Ω system."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

Z0 = 50.0
T0 = 290.0
BOLTZMANN = 1.380649e-23


@dataclass(frozen=True, eq=False)
class Waves:
    s: Complex  # (frequency, 2, 2)
    noise: Complex  # ⟨c·cᴴ⟩ / k, in kelvin


def matrix(m11: ArrayLike, m12: ArrayLike, m21: ArrayLike, m22: ArrayLike) -> Complex:
    m = np.empty((*np.broadcast(m11, m12, m21, m22).shape, 2, 2), complex)
    m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1] = m11, m12, m21, m22
    return m


def adjoint(m: Complex) -> Complex:
    return m.conj().swapaxes(-1, -2)


def passive(s: Complex, temperature: float) -> Waves:
    """Bosma's theorem: in equilibrium a network emits what it absorbs."""
    return Waves(s, temperature * (np.eye(2) - s @ adjoint(s)))


def line(frequency: Real, delay: float, loss_db: Real | float, temperature: float) -> Waves:
    t = 10 ** (-loss_db / 20) * np.exp(-2j * np.pi * frequency * delay)
    return passive(matrix(0, t, t, 0), temperature)


def shunt(y: Complex, temperature: float) -> Waves:
    """An admittance y / Z0 across the line."""
    reflected, passed = -y / (2 + y), 2 / (2 + y)
    return passive(matrix(reflected, passed, passed, reflected), temperature)


def series(z: Complex, temperature: float) -> Waves:
    """An impedance z·Z0 in the line."""
    reflected, passed = z / (2 + z), 2 / (2 + z)
    return passive(matrix(reflected, passed, passed, reflected), temperature)


def connect(*parts: Waves) -> Waves:
    """Port 2 of each part joined to port 1 of the next."""
    return reduce(_join, parts)


def _join(a: Waves, b: Waves) -> Waves:
    # A wave launched into the joint bounces between the two sides, and leaves through either.
    left, right = a.s[:, 1, 1], b.s[:, 0, 0]
    bounces = 1 / (1 - left * right)
    back, on = a.s[:, 0, 1] * bounces, b.s[:, 1, 0] * bounces
    from_a = matrix(1, back * right, 0, on)
    from_b = matrix(back, 0, on * left, 1)
    s = matrix(
        a.s[:, 0, 0] + back * right * a.s[:, 1, 0],
        back * b.s[:, 0, 1],
        on * a.s[:, 1, 0],
        b.s[:, 1, 1] + on * left * b.s[:, 0, 1],
    )
    return Waves(s, from_a @ a.noise @ adjoint(from_a) + from_b @ b.noise @ adjoint(from_b))


def noise_parameters(network: Waves) -> tuple[Real, Real, Complex]:
    """NFmin in dB, Rn and Γopt.

    With a source Γ, the network's noise equals a wave x + Γ·y leaving that source, so
    T(Γ)·(1 − |Γ|²) = ⟨|x + Γ·y|²⟩ = Tmin·(1 − |Γ|²) + K·|Γ − Γopt|².
    """
    s11, s21 = network.s[:, 0, 0], network.s[:, 1, 0]
    refer = matrix(0, 1 / s21, 1, -s11 / s21)
    m = refer @ network.noise @ adjoint(refer)
    xx, yy, xy = m[:, 0, 0].real, m[:, 1, 1].real, m[:, 0, 1]
    k = (xx + yy + np.sqrt((xx + yy) ** 2 - 4 * abs(xy) ** 2)) / 2
    gamma_opt = -xy / k
    rn = Z0 * k * abs(1 + gamma_opt) ** 2 / (4 * T0)
    return 10 * np.log10(1 + (k - yy) / T0), rn, gamma_opt
