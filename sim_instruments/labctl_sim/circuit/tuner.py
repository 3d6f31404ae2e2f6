"""A slide-screw tuner: two probes on one carriage."""

import numpy as np

from labctl_sim.circuit.waves import Complex, Real

Position = tuple[int, ...]  # carriage, low-band probe, high-band probe

HOME: Position = (0, 0, 0)
TRAVEL: Position = (14800, 8655, 8780)
STEP = 12.7e-6  # of the carriage, whose travel is half a wavelength at 800 MHz
TUNER_BAND = (0.8e9, 18e9)
CROSSOVER = 3.8e9
FULL_REFLECTION = 0.9
PROBE_Q = 60.0
LIGHT = 299792458.0
_JITTER = 0.16  # of the presets: about the best for 8 and 16 states over the band

# |Γ| of a real CCMT-1808 at these shares of its probe's travel, at 4 and at 10 GHz. Its logs have
# nothing so shallow at 10 GHz, so the first two values there, and the first at 4 GHz, are guesses.
_DEPTHS = np.array([0, 4877, 7250, 7990, 8290, 8545, 8780]) / 8780
_LOGGED = np.array(
    [[1e-4, 0.016, 0.11, 0.33, 0.51, 0.73, 0.85], [1e-4, 0.005, 0.04, 0.13, 0.23, 0.43, 0.63]]
)


def slide_screw(frequency: Real, position: Position, real: bool = False) -> Complex:
    """Normalised shunt admittance of the two lossy probes, by a cubic law or by a `real` one."""
    low, high = (steps / travel for steps, travel in zip(position[1:], TRAVEL[1:], strict=True))
    if real:
        ghz, (at_4, at_10) = frequency / 1e9, _logged(high)
        between = np.clip(np.log(ghz / 4) / np.log(2.5), 0, 1)
        susceptance = at_4 * (at_10 / at_4 if high else 1) ** between * np.minimum(ghz / 4, 1) ** 2
        susceptance = susceptance + _logged(low)[0] / np.hypot(1, (ghz / 4.5) ** 3)
    else:
        x = (frequency / CROSSOVER) ** 3
        each = (FULL_REFLECTION * part / np.hypot(1, x) for part in (low**3, x * high**3))
        susceptance = sum(map(_susceptance, each))
    return np.asarray(susceptance * (1 / PROBE_Q + 1j))


def _susceptance(reflection: Real) -> Real:
    return 2 * reflection / np.sqrt(1 - reflection**2)


def _logged(depth: float) -> list[float]:
    laws = np.log(_susceptance(_LOGGED))
    return [float(np.exp(np.interp(depth, _DEPTHS, law))) if depth else 0.0 for law in laws]


def preset(state: int) -> Position:
    """The slide screw that stands for a numbered state of any other kind of tuner. 0 is home.

    Both probes are in, so that a state reflects at any frequency. The carriage follows a quadratic
    recurrence: equal steps would repeat one phase at some frequency.
    """
    if state < 0:
        raise ValueError(f"a tuner has no state {state}")
    if state == 0:
        return HOME
    along = (state * 0.6180339887 + _JITTER * (state * state * 3**0.5 % 1)) % 1
    area = (0.5 + state * 2**0.5) % 1
    depth = (0.12 + 0.45 * area) ** (1 / 6)  # |Γ| from 0.3 to 0.7, even in area
    return round(along * TRAVEL[0]), round(depth * TRAVEL[1]), round(depth * TRAVEL[2])
