"""The intrinsic noise sources of a MOSFET (Chen et al. 2001, steps 5 to 15)."""

import numpy as np

from labctl.extract.mosfet.model import respond, s_parameters
from labctl.extract.residual import is_noise
from labctl.twoport.convert import s_to_y
from labctl.twoport.correlation import BOLTZMANN, ca_to_cy
from labctl.twoport.matrix import Complex, Real, congruence, dagger, inv
from labctl.twoport.network import TwoPort

_FEWEST_TO_AVERAGE = 16  # frequencies


@np.errstate(all="ignore")
def intrinsic_correlation(device: TwoPort, values: Real, temperature: float) -> Complex:
    """Chen (9), as C_intr = D⁻¹·(C_dev − C_thermal)·D⁻†. Steps 12 to 15 only read its entries.

    D carries the intrinsic currents to the shorted ports, and C_thermal is what the extrinsic
    four-port sends there. Both come from the adjoint network, since the four-port has no Y matrix
    when one of its resistances is zero.
    """
    rg, rs, rd, *_, rdb = values
    omega = 2 * np.pi * device.noise_frequency[None]
    back = respond(values[None], omega, 0.0, adjoint=True)
    d = np.stack([back.vgs[0].T, back.vds[0].T], axis=-1)
    paths = np.stack([i[0].T for i in (back.ig, back.i_source, back.id, back.i_body)], axis=-1)
    thermal = 4 * BOLTZMANN * temperature * (paths * [rg, rs, rd, rdb]) @ dagger(paths)
    return congruence(inv(d), ca_to_cy(device.ca, _device_y(device, values)) - thermal)


def _device_y(device: TwoPort, values: Real) -> Complex:
    """Y for step 9. A circuit that fits to within the trace noise is the measurement with that
    noise averaged out. Any other would bring its own error, so the measured Y is kept.
    """
    s = device.s_at(device.noise_frequency)
    error = _model_s(values, device.frequency) - device.s
    error = error[np.isfinite(error).all(axis=(-2, -1))]
    if len(error) >= _FEWEST_TO_AVERAGE and is_noise(np.moveaxis(error, 0, -1)):
        s = np.where(np.isfinite(s), _model_s(values, device.noise_frequency), s)
    return s_to_y(s)


def _model_s(values: Real, frequency: Real) -> Complex:
    return np.moveaxis(s_parameters(values[None], 2 * np.pi * frequency[None])[0], -1, 0)
