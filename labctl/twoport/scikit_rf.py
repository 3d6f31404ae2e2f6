"""To and from scikit-rf's Network, with the noise on its own frequency axis."""

from typing import TYPE_CHECKING

import numpy as np

from labctl.errors import InputError
from labctl.twoport.convert import Z0
from labctl.twoport.correlation import BOLTZMANN
from labctl.twoport.network import TwoPort
from labctl.twoport.normalise import to_s

if TYPE_CHECKING:
    import skrf


def from_skrf(network: "skrf.Network") -> TwoPort:
    """A copy against 50 Ω, whatever the network's reference impedances."""
    if network.nports != 2:
        raise InputError(f"the network is a {network.nports}-port, and labctl needs a two-port")
    frequency = np.array(network.f, dtype=float)
    noise_frequency = np.array(network.noise_freq.f if network.noisy else [], dtype=float)
    if not len(frequency):
        raise InputError("the network has no frequencies")
    if not all(np.all(np.diff(axis) > 0) for axis in (frequency, noise_frequency)):
        raise InputError("the network's frequencies must ascend, with none repeated")
    s = to_s(np.array(network.s, dtype=complex), "s", network.z0, waves=network.s_def)
    if not network.noisy:
        return TwoPort(frequency, s)
    # `noise` is the stored chain matrix, which no reference affects; `n` would be interpolated.
    ca = np.asarray(network.noise, dtype=complex) / _boltzmann_ratio()
    if ca.shape != (len(noise_frequency), 2, 2):
        raise InputError("the network's noise does not have one matrix for each noise frequency")
    return TwoPort(frequency, s, noise_frequency, ca)


def to_skrf(two_port: TwoPort) -> "skrf.Network":
    """A copy of one bias point."""
    import skrf

    if two_port.s.ndim != 3:
        raise ValueError("a scikit-rf Network holds one bias point, not a stack of them")
    frequency = skrf.Frequency.from_f(two_port.frequency.copy(), unit="Hz")
    network = skrf.Network(frequency=frequency, s=two_port.s.copy(), z0=Z0)
    if two_port.has_noise:
        network.noise_freq = skrf.Frequency.from_f(two_port.noise_frequency.copy(), unit="Hz")
        network.noise = two_port.ca * _boltzmann_ratio()
    return network


def _boltzmann_ratio() -> float:
    """scikit-rf may use the 2014 value of k. Scaling by this keeps noise parameters exact."""
    from skrf.constants import K_BOLTZMANN

    return K_BOLTZMANN / BOLTZMANN
