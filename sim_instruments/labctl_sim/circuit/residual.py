"""What a VNA's calibration leaves: a nearly ideal error two-port ahead of each probe tip."""

import numpy as np

from labctl_sim.circuit.waves import Complex, Real, Waves, connect, matrix
from labctl_sim.setup import Setup

_ECHOES = 3  # of each term, which make it ripple
_DELAYS = (20e-12, 150e-12)


class Residual:
    """The errors left by the VNA's calibration."""

    def __init__(self, setup: Setup) -> None:
        ripple, rng = setup.present.vna_ripple, setup.constant("vna_residual")
        self._present = setup.imperfections and (any(setup.vna_residual) or ripple)
        parts = rng.standard_normal((2, 3, 2)) @ np.array([1, 1j])
        self.terms: Complex = parts * setup.vna_residual  # (port, term)
        echoes = rng.standard_normal((2, 3, _ECHOES, 2)) @ np.array([1, 1j])
        self._echoes = ripple * echoes / np.sqrt(_ECHOES)
        self._delays = rng.uniform(*_DELAYS, echoes.shape)

    def read(self, frequency: Real, s: Complex) -> Complex:
        """What a corrected VNA shows for a true S."""
        if not self._present:
            return s
        turns = np.exp(-2j * np.pi * self._delays[..., None] * frequency)
        terms = self.terms[..., None] + np.sum(self._echoes[..., None] * turns, axis=2)
        first, second = (
            matrix(directivity, np.sqrt(1 + tracking), np.sqrt(1 + tracking), match)
            for directivity, match, tracking in terms
        )
        parts = (first, s, second[:, ::-1, ::-1])
        return connect(*(Waves(part, np.zeros_like(s)) for part in parts)).s
