"""What every VNA driver does, judged by its twin and the wafer's truth."""

import numpy as np
import pytest

from labctl_drivers import BeyondLimits, Vna
from labctl_drivers.registry import drivers_for
from support import reference
from twinned import SUPPLIES, Rig, any_failure, check_every_failure, make_safe, spec

pytestmark = pytest.mark.parametrize("model", drivers_for("vna"))


@pytest.fixture
def rig(model):
    with Rig({"vna": spec(model), **SUPPLIES}) as rig:
        yield rig


def driving(rig):
    vna = rig.connected("vna")
    vna.set_rf(True)
    return vna


def test_reads_a_device_that_is_not_reciprocal(rig):
    rig.bias(1.2, 1.0)
    vna, dut = driving(rig), reference("mos_open_short", "dut")
    assert isinstance(vna, Vna)
    assert abs(dut.s[0, 1, 0]) > 10 * abs(dut.s[0, 0, 1])
    setup = vna.setup()
    assert (setup.power, setup.correction, setup.if_bandwidth > 0) == (-27, "on", True)
    np.testing.assert_array_equal(setup.frequency, dut.frequency)
    np.testing.assert_allclose(vna.measure(), dut.s, rtol=0, atol=1e-6)


@pytest.mark.parametrize("frequency", [(0.8e9, 1.1e9, 1.234567891e9, 39.999999999e9), (1e9,)])
def test_any_list_of_frequencies_is_read_exactly(model, frequency):
    with Rig({"vna": spec(model)}, vna_frequencies=frequency) as rig:
        vna = driving(rig)
        assert tuple(vna.setup().frequency) == frequency
        assert vna.measure().shape == (len(frequency), 2, 2)


@pytest.mark.parametrize("averages", [1, 4])
def test_nothing_of_an_earlier_sweep_is_kept(rig, averages):
    vna = driving(rig)
    rig.land("short")
    vna.measure(8)
    rig.land("open")
    expected = reference("mos_open_short", "open").s
    np.testing.assert_allclose(vna.measure(averages), expected, rtol=0, atol=1e-6)


def test_averaging_lowers_the_noise_by_its_root(model):
    with Rig({"vna": spec(model)}, imperfections=True) as rig:
        vna, truth = driving(rig), reference("mos_open_short", "open").s
        rig.land("open")
        one, many = (np.std([vna.measure(n) - truth for _ in range(5)]) for n in (1, 16))
    assert one / many == pytest.approx(4, rel=0.07)


def test_without_a_calibration_it_says_so_and_reads_all_four_raw(model):
    with Rig({"vna": spec(model)}, vna_corrected=False) as rig:
        vna = driving(rig)
        rig.land("thru")
        assert vna.setup().correction == "off"
        s = vna.measure()
    np.testing.assert_allclose(s[:, 0, 1], s[:, 1, 0], atol=1e-6)
    assert (abs(s[:, 1, 0]) > 0.3).all()
    assert (abs(s[:, 1, 0]) < 0.9).all()  # the cables' loss is still in it


def test_the_power_reaches_the_device(model):
    def gain(dbm):
        options = {"power": dbm} if "power" in spec(model).options else {}
        with Rig({"vna": spec(model, **options), **SUPPLIES}, imperfections=True) as rig:
            rig.bias(1.2, 1.0)
            vna = driving(rig)
            vna.set_power(dbm)
            assert vna.setup().power == dbm
            return 20 * np.log10(abs(vna.measure(16)[:10, 1, 0]).mean())

    assert gain(-27) - gain(-8) == pytest.approx(0.3, abs=0.02)


def test_connecting_and_asking_switch_nothing_on(rig):
    before = rig.outputs_on()
    vna = rig.connected("vna")
    vna.setup()
    assert vna.status()["RF"] == ("on" if before else "off")
    assert (rig.outputs_on(), vna.errors()) == (before, [])


def test_make_safe_needs_no_connection_and_owns_up_to_what_stays_on(rig):
    driving(rig)
    assert rig.outputs_on() == ["rf"]
    vna = rig.fresh("vna")
    vna.make_safe()
    assert rig.outputs_on() == ([] if vna.controls_source else ["rf"])
    assert bool(vna.leaves_on) != vna.controls_source


def test_the_owner_s_set_up_survives_a_killed_run_and_a_whole_one(rig):
    killed = driving(rig)
    before = killed.setup()
    killed.measure(2)
    vna = rig.connected("vna")
    if vna.controls_source:
        vna.set_power(-35)
    vna.measure(2)
    vna.make_safe()
    safe = rig.outputs_on()
    vna.release()
    assert rig.outputs_on() == safe
    np.testing.assert_equal(vars(rig.connected("vna").setup()), vars(before))


def test_what_it_cannot_do_is_not_sent(rig):
    vna = rig.connected("vna")
    sent = rig.commands
    for call, value in ((vna.measure, 0), (vna.measure, 10**6), (vna.set_power, float("nan"))):
        with pytest.raises(BeyondLimits):
            call(value)
    assert rig.commands == sent


def test_over_a_raw_socket(rig):
    rig.land("open")
    with rig.over_a_socket("vna") as vna:
        vna.connect()
        vna.recover()
        vna.set_rf(True)
        s = vna.measure()
    np.testing.assert_allclose(s, reference("mos_open_short", "open").s, rtol=0, atol=1e-6)


@any_failure
def test_called_again_after_a_failure(model, address, fault):
    calls = [
        lambda vna: vna.set_power(-27),
        lambda vna: vna.setup(),
        lambda vna: vna.set_rf(True),
        lambda vna: vna.measure(2),
        make_safe,
        lambda vna: vna.release(),
    ]
    instruments = {"vna": spec(model, address)}
    check_every_failure(lambda: Rig(instruments, vna_frequencies=(1e9, 2e9)), "vna", calls, fault)
