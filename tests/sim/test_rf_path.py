"""The RF path against textbook results that its wave solver does not use."""

import numpy as np
import pytest

from labctl_sim import InstrumentSpec, Setup
from labctl_sim.circuit.dc import Source
from labctl_sim.circuit.frontend import FrontEnd
from labctl_sim.circuit.tuner import HOME, TRAVEL, slide_screw
from labctl_sim.circuit.waves import noise_parameters
from labctl_sim.station import OSCILLATION, Station

AXIS = (2e9, 4e9, 10e9, 18e9)
F = np.array(AXIS)
SETUP = Setup(
    {"switch": InstrumentSpec("keysight_11713", "GPIB0::28::INSTR")},
    room_temperature=293.0,
    chuck_temperature=350.0,
    enr_db=[(2e9, 15.0), (18e9, 13.0)],
    input_loss_db=[(2e9, 1.0), (18e9, 2.6)],
)
TUNED = (3000, 7000, 7500)


def biased(structure, position):
    station = Station(SETUP)
    station.land(structure)
    if structure == "device":
        station.sources["input_smu"] = Source("voltage", 1.2, 1e-3)
        station.sources["output_smu"] = Source("voltage", 1.0, 0.1)
    station.tuner_position = lambda: position
    return station


def seen(station, source=False, receiver=False):
    station.on_noise_source, station.on_receiver = source, receiver
    return station.s_parameters(AXIS)


def gain_and_output(s, gamma):
    loop = 1 - s[:, 0, 0] * gamma
    out = s[:, 1, 1] + s[:, 0, 1] * s[:, 1, 0] * gamma / loop
    return abs(s[:, 1, 0] / loop) ** 2 * (1 - abs(gamma) ** 2) / (1 - abs(out) ** 2), out


def temperature(network, gamma):
    nfmin_db, rn, best = noise_parameters(network)
    excess = 4 * rn / 50 * abs(gamma - best) ** 2 / (abs(1 + best) ** 2 * (1 - abs(gamma) ** 2))
    return 290 * (10 ** (nfmin_db / 10) + excess - 1)


def test_available_gain_at_home_is_the_stated_loss():
    gain, _ = gain_and_output(FrontEnd(SETUP).source(F, HOME).s, 0)
    np.testing.assert_allclose(-10 * np.log10(gain), [1.0, 1.2, 1.8, 2.6], rtol=1e-12)


@pytest.mark.parametrize("position", [HOME, TUNED])
@pytest.mark.parametrize("structure", ["thru", "device"])
def test_the_cold_source_equation_comes_out_of_the_circuit(structure, position):
    station, front = biased(structure, position), FrontEnd(SETUP)
    station.on_noise_source = station.on_receiver = True
    cold, hot = station.noise_powers(AXIS)

    wafer, receiver = station.contact.waves(F, 1.2, 1.0), front.receiver(F)
    gs, gamma = gain_and_output(front.source(F, position).s, 0)
    ga, out = gain_and_output(wafer.s, gamma)
    mismatch = (1 - abs(out) ** 2) / abs(1 - out * receiver.s[:, 0, 0]) ** 2
    enr = 10 ** (np.array([15, 14.75, 14, 13]) / 10)
    for power, ts in ((cold, 293), (hot, gs * 290 * (1 + enr) + (1 - gs) * 293)):
        total = ga * (ts + temperature(wafer, gamma)) + temperature(receiver, out)
        expected = abs(receiver.s[:, 1, 0]) ** 2 * mismatch * total / 290
        np.testing.assert_allclose(power, expected, rtol=1e-9)


def test_the_vna_alone_can_characterise_a_tuner_state():
    home, tuned, front = biased("thru", HOME), biased("thru", TUNED), FrontEnd(SETUP)
    thru = seen(home)
    np.testing.assert_allclose(thru, home.contact.waves(F, 0, 0).s)
    round_trip = thru[:, 1, 0] ** 2
    gamma_home = seen(home, source=True)[:, 1, 1] / round_trip
    gain, reflection = gain_and_output(seen(tuned), gamma_home)
    np.testing.assert_allclose(reflection, seen(tuned, source=True)[:, 1, 1], rtol=1e-10)

    gs_home, _ = gain_and_output(front.source(F, HOME).s, 0)
    gs, gamma = gain_and_output(front.source(F, TUNED).s, 0)
    np.testing.assert_allclose(gs_home * gain, gs * gain_and_output(thru, gamma)[0], rtol=1e-10)
    gamma_rx = seen(home, receiver=True)[:, 0, 0] / round_trip
    np.testing.assert_allclose(gamma_rx, front.receiver(F).s[:, 0, 0], rtol=1e-10)


def test_a_port_that_is_switched_away_sees_nothing():
    station = biased("device", TUNED)
    assert (seen(station, source=True) != 0).all(axis=0).tolist() == [[0, 0], [0, 1]]
    assert (seen(station, receiver=True) != 0).all(axis=0).tolist() == [[1, 0], [0, 0]]


@pytest.mark.parametrize("depth", [0.5, 1.0])
def test_each_probe_works_in_its_own_band(depth):
    def reflection(position):
        y = slide_screw(np.array([1.5e9, 12e9]), position)
        return abs(y / (2 + y))

    full = 0.9 * depth**3
    assert reflection((0, depth * TRAVEL[1], 0)) == pytest.approx([full, 0], abs=0.06)
    assert reflection((0, 0, depth * TRAVEL[2])) == pytest.approx([0, full], abs=0.06)


def test_the_receiver_is_mismatched_and_noisy():
    receiver = FrontEnd(SETUP).receiver(F)
    nf50_db = 10 * np.log10(1 + temperature(receiver, 0) / 290)
    assert ((nf50_db > 5) & (nf50_db < 6)).all()
    assert (abs(receiver.s[:, 0, 0]) > 0.1).all()
    assert (np.linalg.eigvalsh(receiver.noise) > 0).all()


def test_an_unstable_source_state_reads_a_huge_power():
    found = 0
    for carriage in range(0, 6000, 100):
        station = biased("device", (carriage, *TRAVEL[1:]))
        unstable = abs(seen(station, source=True)[:, 1, 1]) > 1
        station.on_receiver = True
        assert ((station.noise_powers(AXIS)[0] == OSCILLATION) == unstable).all()
        found += unstable.sum()
    assert found


def test_the_noise_source_is_not_seen_through_the_vna_path():
    station = biased("thru", HOME)
    for station.on_noise_source, station.on_receiver in ((False, True), (True, False)):
        np.testing.assert_array_equal(*station.noise_powers(AXIS))
