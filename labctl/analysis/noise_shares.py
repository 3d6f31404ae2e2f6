"""Where the noise measured at the probe tips comes from: pads, lines and parts of the device."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from labctl.deembed import Fixture
from labctl.twoport.matrix import Complex, Real, congruence
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters, noise_factor


@np.errstate(all="ignore")
def shares(
    fixture: Fixture,
    dut: TwoPort,
    device: TwoPort,
    temperature: float | Real,
    parts: Mapping[str, Complex],
) -> dict[str, Real]:
    """Shares of Fmin − 1 as measured, that is, of F − 1 at the measured Γopt. They sum to 1.

    `device` is `dut` with the fixture removed, and `parts` are chain correlation matrices at its
    plane. What they leave of its noise, lines that the method does not remove included, goes to
    `share_other`. Every share is NaN where the measured noise has no minimum.
    """
    f = dut.noise_frequency
    transfer, pads, lines = fixture.on(f).budget(dut.s_at(f))
    kelvin = np.asarray(temperature, dtype=float)[..., None, None, None]
    inner = {name: ca for name, ca in parts.items() if name != "other"}
    inner["other"] = device.ca - sum(inner.values())
    at_tips = {"pads": kelvin * pads, "lines": kelvin * lines}
    at_tips |= {name: congruence(transfer, ca) for name, ca in inner.items()}

    # At one source, F − 1 is linear in the correlation matrix.
    fmin, _, gamma_opt = ca_to_parameters(dut.ca)
    excess = np.broadcast_arrays(*(noise_factor(ca, gamma_opt) - 1 for ca in at_tips.values()))
    return {f"share_{name}": x / (fmin - 1) for name, x in zip(at_tips, excess, strict=True)}


def with_device_noise(fixture: Fixture, dut: TwoPort, device: TwoPort, ca: Complex) -> TwoPort:
    """`dut` as it would be if its de-embedded `device` had this noise."""
    f = dut.noise_frequency
    transfer = fixture.on(f).budget(dut.s_at(f))[0]
    return replace(dut, ca=dut.ca + congruence(transfer, ca - device.ca))
