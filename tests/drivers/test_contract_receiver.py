"""What every receiver driver does, judged by its twin and the wafer's truth."""

import numpy as np
import pytest

from labctl_drivers import BeyondLimits, InstrumentError, Receiver
from labctl_drivers.registry import drivers_for
from labctl_sim.station import Station
from twinned import (
    Rig,
    any_failure,
    check_every_failure,
    check_safe_despite_a_lost_write,
    make_safe,
    spec,
)

pytestmark = pytest.mark.parametrize("model", drivers_for("receiver"))

FREQUENCY = [0.8e9, 1.0e9, 1.2e9, 1.6e9]
SOURCE_ON = {  # as at its front panel
    "keysight_n8975a": "INIT:CONT 1",
    "hp_8970b": "M1 T0",
    "keysight_pnax_noise": "CONT:NOIS:SOUR 1",
    "spectrum_analyzer": ":SOUR:NOIS:STAT ON",
}


def on_a_thru(model, address="GPIB0::7::INSTR", **settings):
    rig = Rig({"receiver": spec(model, address)}, **settings)
    rig.land("thru")
    return rig


@pytest.fixture
def rig(model):
    with on_a_thru(model) as rig:
        yield rig


def tuned(rig, frequency=FREQUENCY, bandwidth=4e6):
    receiver = rig.connected("receiver")
    receiver.configure(frequency, bandwidth)
    return receiver


def check_true(rig, reading, frequency):
    """In any one scale, and to the 0.001 dB in which the 8970B reads."""
    station = Station(rig.setup)
    station.land("thru")
    ratio = np.array([reading.cold, reading.hot]) / station.noise_powers(tuple(frequency))
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=2.4e-4)


@pytest.mark.parametrize(
    "frequency", [FREQUENCY, [1e9], [1.5e9, 0.1e9, 1.5e9, 0.857e9, 0.2e9, 0.3e9]]
)
def test_reads_hot_and_cold_power_in_the_order_asked(rig, frequency):
    receiver = tuned(rig, frequency)
    assert isinstance(receiver, Receiver)
    reading = receiver.measure(0.1, hot=True)
    check_true(rig, reading, frequency)
    assert (reading.flags, rig.outputs_on()) == ((), [])


def test_readings_share_one_scale_and_hot_is_read_only_if_asked(rig):
    receiver = tuned(rig)
    first, second = receiver.measure(0, hot=True), receiver.measure(0.7)
    np.testing.assert_allclose(second.cold, first.cold, rtol=1e-7)
    assert np.isnan(second.hot).all()
    assert second.flags == ()


@pytest.mark.parametrize(("seconds", "bandwidth"), [(0, 4e6), (0.3, 4e6), (0.3, 1e6), (200, 4e6)])
def test_scatter_is_as_claimed_and_the_time_is_spent(model, seconds, bandwidth):
    frequency = np.linspace(0.7e9, 1.6e9, 10).tolist()
    with on_a_thru(model, imperfections=True) as rig:
        receiver = tuned(rig, frequency, bandwidth)
        start = rig.clock.now()
        readings = [receiver.measure(seconds) for _ in range(40)]
        assert rig.clock.now() - start > 40 * len(frequency) * seconds
    cold = np.array([reading.cold for reading in readings])
    scatter = np.sqrt(np.var(cold / cold.mean(axis=0), axis=0, ddof=1).mean())
    assert scatter == pytest.approx(readings[0].scatter, rel=0.15)  # four standard errors
    # The radiometer's limit is 1. A bandwidth of 0.8 for 1 MHz, or a last digit, adds a little.
    assert readings[0].scatter * np.sqrt(bandwidth * seconds) < 1.25


def test_it_can_be_tuned_again(rig):
    receiver = tuned(rig)
    receiver.measure(0)
    receiver.configure([0.3e9, 1.4e9], 4e6)
    check_true(rig, receiver.measure(0, hot=True), [0.3e9, 1.4e9])


def test_make_safe_needs_no_connection(rig, model):
    receiver = rig.fresh("receiver")
    receiver.link.write(SOURCE_ON[model])
    assert rig.outputs_on() == ["noise_source"]
    receiver.make_safe()
    assert rig.outputs_on() == []


def test_make_safe_despite_a_lost_write(rig, model):
    check_safe_despite_a_lost_write(rig, "receiver", lambda r: r.link.write(SOURCE_ON[model]))


def test_a_fresh_driver_measures_whatever_a_killed_one_left(rig, model):
    killed = tuned(rig, [1e9, 1.1e9])
    killed.measure(0.2, hot=True)
    killed.link.write(SOURCE_ON[model])
    receiver = tuned(rig)
    check_true(rig, receiver.measure(0, hot=True), FREQUENCY)
    assert rig.outputs_on() == []


def test_connecting_and_releasing_switch_nothing_on(rig):
    rig.fresh("receiver").make_safe()
    receiver = rig.connected("receiver")
    receiver.status()
    assert rig.outputs_on() == []
    receiver.configure(FREQUENCY, 4e6)
    receiver.measure(0)
    receiver.release()
    assert (rig.outputs_on(), receiver.errors()) == ([], [])


def test_what_it_cannot_do_is_not_sent(rig):
    with pytest.raises(InstrumentError, match="before the frequencies"):
        rig.connected("receiver").measure(0.1)
    receiver = tuned(rig)
    sent, (low, high) = rig.commands, receiver.frequency_range
    for frequency in ([], [low / 2], [1e9, high * 1.01], [float("nan")]):
        with pytest.raises(BeyondLimits):
            receiver.configure(frequency, 4e6)
    with pytest.raises(BeyondLimits):
        receiver.configure(FREQUENCY, 0)
    with pytest.raises(BeyondLimits):
        receiver.measure(-1)
    assert rig.commands == sent
    check_true(rig, receiver.measure(0, hot=True), FREQUENCY)


def test_over_a_raw_socket(rig):
    with rig.over_a_socket("receiver") as receiver:
        receiver.connect()
        receiver.recover()
        receiver.configure(FREQUENCY, 4e6)
        reading = receiver.measure(0.1, hot=True)
    check_true(rig, reading, FREQUENCY)


@any_failure
def test_called_again_after_a_failure(model, address, fault):
    calls = [
        make_safe,
        lambda receiver: receiver.configure([1e9], 4e6),  # where hot and cold look most alike
        lambda receiver: receiver.measure(0.1, hot=True),
        lambda receiver: receiver.release(),
    ]
    check_every_failure(lambda: on_a_thru(model, address), "receiver", calls, fault)
