"""A noisy two-port: S-parameters and noise, each on its own frequency axis."""

from dataclasses import dataclass, field

import numpy as np

from labctl.twoport.convert import a_to_s, s_to_a
from labctl.twoport.correlation import thermal_chain
from labctl.twoport.grid import resample
from labctl.twoport.matrix import Complex, Real, congruence, mul


@dataclass(frozen=True, eq=False)
class TwoPort:
    """`s` is (..., frequency, 2, 2) against 50 Ω; `ca` is (..., noise_frequency, 2, 2).

    `ca` is the chain correlation matrix. An empty noise axis means that the noise is not known,
    never that there is none. Both axes ascend.
    """

    frequency: Real
    s: Complex
    noise_frequency: Real = field(default_factory=lambda: np.empty(0))
    ca: Complex = field(default_factory=lambda: np.empty((0, 2, 2), dtype=complex))

    @property
    def has_noise(self) -> bool:
        return len(self.noise_frequency) > 0

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.s).all())

    def s_at(self, frequency: Real) -> Complex:
        """S at other frequencies; NaN outside the band."""
        return resample(self.frequency, self.s, frequency)


def passive(network: TwoPort, temperature: float, noise_frequency: Real) -> TwoPort:
    """The network with the thermal noise that its S-parameters imply."""
    ca = thermal_chain(s_to_a(network.s_at(noise_frequency)), temperature)
    return TwoPort(network.frequency, network.s, noise_frequency, ca)


def cascade(first: TwoPort, second: TwoPort) -> TwoPort:
    """Port 2 of the first joined to port 1 of the second, on the first one's axes.

    C = C1 + A1·C2·A1†. The result has noise only if both parts have; see `passive`.
    """
    s = a_to_s(mul(s_to_a(first.s), s_to_a(second.s_at(first.frequency))))
    if not (first.has_noise and second.has_noise):
        return TwoPort(first.frequency, s)
    f = first.noise_frequency
    behind = congruence(s_to_a(first.s_at(f)), resample(second.noise_frequency, second.ca, f))
    return TwoPort(first.frequency, s, f, first.ca + behind)
