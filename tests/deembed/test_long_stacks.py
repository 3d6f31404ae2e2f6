import numpy as np
import pytest

from labctl import deembed
from labctl.twoport.network import TwoPort
from support import reference


@pytest.mark.parametrize("noisy", [False, True])
def test_a_stack_that_is_taken_in_slices_gives_what_its_points_give_alone(noisy):
    dut, opened, short = (reference("mos_open_short", n) for n in ("dut", "open", "short"))
    fixture = deembed.prepare("open-short", {"open": opened, "short": short})
    scale = np.linspace(0.9, 1, 130)[:, None, None, None]

    def scaled(k):
        noise = (dut.noise_frequency, dut.ca * k) if noisy else ()
        return fixture.remove(TwoPort(dut.frequency, dut.s * k, *noise), 300)

    together, alone = scaled(scale), [scaled(k) for k in scale]
    assert together.has_noise == noisy
    np.testing.assert_allclose(together.s, [one.s for one in alone], rtol=1e-12)
    if noisy:
        np.testing.assert_allclose(together.ca, [one.ca for one in alone], rtol=1e-9)
