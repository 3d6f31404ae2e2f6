"""Source states from a tuner's own S-parameters, against forward models."""

from dataclasses import replace

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

import friis
from friis import Bench, F, chain, line
from labctl.errors import AnalysisError
from labctl.noise.cold_source import fit_cold_source
from labctl.noise.path import path_gain
from labctl.noise.receiver import calibrate
from labctl.noise.tuner_table import TunerTable, source_states
from labctl.twoport.matrix import pack
from labctl.twoport.network import TwoPort
from labctl_sim.circuit.frontend import FrontEnd
from labctl_sim.setup import Setup

a2s = skrf.network.a2s
HOME = (0,)
THRU = a2s(friis.THRU)

# The bench's paths, parted into a cable, the tuner, and a mismatched probe.
CABLE, PROBE = line(0.05, 20e-12), line(0.03, 170e-12, z=52)
TABLE = TunerTable(
    F,
    np.arange(48)[:, None],
    np.array([a2s(np.linalg.inv(CABLE) @ p @ np.linalg.inv(PROBE)) for p in friis.PATHS]),
)
# A lossless network that gives a matched source the noise source's reflection.
_G = friis.GAMMA_NOISE_SOURCE
_T = np.sqrt(1 - abs(_G) ** 2)
BEFORE = [TwoPort(F, pack(-_G.conj(), _T, _T, _G)), TwoPort(F, a2s(CABLE))]
AFTER = [TwoPort(F, a2s(PROBE))]


def test_the_states_are_those_that_the_vna_measures():
    shuffled = np.random.default_rng(0).permutation(48)
    table = TunerTable(F, TABLE.position[shuffled], TABLE.s[shuffled])
    states, gain = source_states(table, F, HOME, THRU, BEFORE, AFTER)
    measured = Bench().calibration()
    assert np.array_equal(states.position, measured.states.position)
    assert_allclose(states.s, measured.states.s, atol=1e-12)
    assert_allclose(states.reflection, measured.states.reflection, atol=1e-12)
    assert_allclose(gain, measured.input_gain)


def test_without_home_another_state_stands_in_and_the_device_is_still_right():
    s = TABLE.s.copy()
    s[0, 4] = s[7, 9] = np.nan
    states, gain = source_states(replace(TABLE, s=s), F, HOME, THRU, BEFORE, AFTER)
    true = states.position[:, 0]
    assert true.tolist() == [n for n in range(1, 48) if n != 7]

    bench, read = Bench(), np.arange(0, 46, 3)
    raw = bench.calibration(true[read])
    receiver = calibrate(
        replace(raw, states=states, input_gain=gain, readings=replace(raw.readings, state=read))
    )
    assert_allclose(receiver.kgb, friis.KGB)
    assert_allclose(receiver.hot_step, bench.hot_step[true])
    readings, network = bench.device(true[read])
    assert_allclose(
        fit_cold_source(replace(readings, state=read), network, receiver).ca, friis.DUT.ca
    )


def test_the_states_are_those_of_the_simulated_tuner():
    front, positions = FrontEnd(Setup()), [(0, 0, 0), *((700 * n, 6000, 7000) for n in range(5))]
    own = np.array([front.input_path(F, position).s for position in positions])
    table = TunerTable(F, np.array(positions), own)
    states, _ = source_states(table, F, (0, 0, 0), pack(0 * F, 1, 1, 0), [], [])
    assert_allclose(states.s, [front.corrected_input(F, p).s for p in positions], atol=1e-12)


def slugs(frequency, delay=1e-9):
    """Six places of a shunt capacitor on an air line."""

    def turn(share):
        return np.exp(-2j * np.pi * frequency * delay * share)

    x = np.linspace(0.05, 0.95, 6)[:, None]
    r = -1j / (1 + 1j)
    s = pack(r * turn(2 * x), (1 + r) * turn(1), (1 + r) * turn(1), r * turn(2 - 2 * x))
    return TunerTable(frequency, np.arange(6)[:, None], s)


def bare(table, wanted, home=HOME):
    wanted = np.array(wanted)
    return source_states(table, wanted, home, pack(0 * wanted, 1, 1, 0), [], [])[0]


def test_a_fine_grid_is_interpolated():
    wanted = np.array([2.01e9, 2.5e9, 2.777e9])
    found = bare(slugs(np.linspace(2e9, 3e9, 41)), wanted)
    assert_allclose(found.reflection, slugs(wanted).s[..., 1, 1], atol=5e-4)


@pytest.mark.parametrize(
    ("grid", "wanted", "cause"),
    [
        (np.linspace(2e9, 3e9, 11), 2.43e9, r"no point at 2\.43 GHz.* nearest is 2\.4 GHz"),
        (np.arange(1, 9) * 50e9, 120e9, "too far apart"),  # whole turns, which look like none
        (np.linspace(2e9, 3e9, 41), 3.001e9, r"from 2 GHz to 3 GHz, does not cover 3\.001"),
    ],
)
def test_a_coarse_or_short_grid_is_refused(grid, wanted, cause):
    with pytest.raises(AnalysisError, match=cause):
        bare(slugs(grid), [wanted])


def test_too_few_common_states_and_wrong_axes_are_refused():
    table = slugs(np.array([2e9, 3e9]))
    padded = replace(table, position=table.position * [1, 0])
    assert bare(padded, [2e9]).position.shape == (6, 1)
    with pytest.raises(AnalysisError, match="on 1 axes, and the tuner has 3"):
        bare(table, [2e9], (0, 0, 0))
    table.s[:2, 0] = table.s[2, 1] = np.nan
    with pytest.raises(AnalysisError, match="has 3, with 4 or more at each"):
        bare(table, [2e9, 3e9])


def test_path_gain_is_the_available_gain():
    series = TwoPort(F, a2s(chain(1, 25, 0, 1)))  # 50 Ω/(50 + 25) Ω
    assert_allclose(path_gain([series], F), 2 / 3)
    assert_allclose(path_gain([series, TwoPort(F[1:], series.s[1:])], F[2:]), 1 / 2)
    assert_allclose(path_gain([], F), 1)
    # Alone, a cable's loss is known between points that say nothing of its phase.
    cable = TwoPort(F, a2s(line(0.1, 1.3e-9)))
    assert_allclose(path_gain([cable], F[:-1] + 0.3e9), np.exp(-0.2))

    for parts, frequency, cause in [
        ([cable], F + 0.3e9, r"does not cover 18\.3 GHz"),
        ([cable, TwoPort(F[1:], series.s[1:])], np.array([5.3e9]), "too far apart"),
        ([TwoPort(F, cable.s * 2)], F, "gain of 3.27"),
        ([TwoPort(F, cable.s * 0)], F, "gain of 0"),
    ]:
        with pytest.raises(AnalysisError, match=cause):
            path_gain(parts, frequency)
