import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose, assert_array_equal

from labctl.errors import InputError
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters, noise_factor
from labctl.twoport.scikit_rf import from_skrf, to_skrf
from support import reference

DUT = reference("mos_open_short", "dut")


def test_scikit_rf_sees_the_same_noise():
    f = DUT.noise_frequency
    network = to_skrf(TwoPort(f, DUT.s_at(f), f, DUT.ca))
    fmin, rn, gamma_opt = ca_to_parameters(DUT.ca)
    assert_allclose([network.nfmin, network.rn, network.g_opt], [fmin, rn, gamma_opt], rtol=1e-10)
    z = 30 + 40j
    assert_allclose(network.nf(z), noise_factor(DUT.ca, (z - 50) / (z + 50)), rtol=1e-10)


@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
@pytest.mark.parametrize("z0", [50, 75, [25, 100], [30 + 5j, 60 - 9j]])
def test_any_reference_comes_back_at_50_ohms(z0, waves):
    network = to_skrf(DUT)
    network.renormalize(np.broadcast_to(z0, (len(DUT.frequency), 2)), s_def=waves)
    back = from_skrf(network)
    assert_allclose(back.s, DUT.s, atol=1e-11)
    assert_array_equal(back.noise_frequency, DUT.noise_frequency)
    assert_allclose(back.ca, DUT.ca, rtol=1e-14)


def test_gamma_opt_given_against_75_ohms():
    network = skrf.Network(f=DUT.frequency, f_unit="Hz", s=DUT.s, z0=75)
    assert not from_skrf(network).has_noise
    network.set_noise_a(skrf.Frequency.from_f([3e9], unit="Hz"), 0.5, 0, 30)
    parameters = ca_to_parameters(from_skrf(network).ca)
    assert_allclose(parameters, [[10**0.05], [30], [0.2]], rtol=1e-12)


def test_another_port_count_is_refused():
    with pytest.raises(InputError, match="1-port"):
        from_skrf(to_skrf(DUT).s11)
