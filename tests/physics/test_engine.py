"""The engine against what theory knows exactly. Run with -s to see the figures."""

import numpy as np
import pytest

from devsim_support import needs_devsim
from engine_structures import NM, TEMPERATURE, UM, bar, bipolar, lines, mosfet
from labctl.physics.device.engine import Solver
from labctl.twoport.correlation import BOLTZMANN, CHARGE, is_physical, thermal

pytestmark = needs_devsim

KT = BOLTZMANN * TEMPERATURE
VT = KT / CHARGE
MOBILITY = (0.1, 0.04)


def short_diode():
    """p⁺ on n. The base is long beside the depletion layer, so Is hardly depends on bias."""
    y = lines(0, 5, 0.19 * UM, 30, 0.34 * UM, 30, 5.2 * UM)
    p_side = y < 0.202 * UM
    return bar(y, 1e23 * ~p_side, 1e25 * p_side, mobility=MOBILITY, recombination=False)


@pytest.fixture(scope="module")
def amplifier():
    with Solver(bipolar()) as solver:
        return solver.solve(0.8, 1.5), solver.small_signal(1e10)


@pytest.mark.parametrize("device", [mosfet, bipolar])
def test_zero_bias_is_thermal(device):
    with Solver(device()) as solver:
        assert np.all(solver.solve(0, 0).currents == 0)
        for frequency in (1e6, 1e9, 1e11):
            response = solver.small_signal(frequency)
            error = np.abs(response.cy / thermal(response.y, TEMPERATURE) - 1).max()
            print(f"{device.__name__}, {frequency:g} Hz: off 2kT(Y + Y†) by {error:.1e}")
            assert error < 0.01


def test_an_open_channel_without_current_is_thermal():
    with Solver(mosfet()) as solver:
        solver.solve(1.0, 0)
        response = solver.small_signal(1e9)
    assert response.y[1, 1].real > 1e-4
    np.testing.assert_allclose(response.cy, thermal(response.y, TEMPERATURE), rtol=0.01)


@pytest.mark.parametrize("voltage", [0, 0.01, 1])
@pytest.mark.parametrize("carrier", [0, 1])
def test_a_resistor_gives_4kt_over_r(carrier, voltage):
    doping = np.roll([1e23, 0], carrier)
    conductance = CHARGE * 1e23 * MOBILITY[carrier] * UM**2 / (2 * UM)
    with Solver(bar(lines(0, 10, 2 * UM), *doping, mobility=MOBILITY)) as solver:
        state, response = solver.solve(voltage, 0), solver.small_signal(1e6)
    pattern = np.array([[1, -1], [-1, 1]])
    print(f"resistor, {voltage} V: S/(4kT/R) = {response.cy[0, 0].real / 4 / KT / conductance:.5f}")
    np.testing.assert_allclose(state.currents, conductance * voltage * pattern[0], rtol=1e-6)
    np.testing.assert_allclose(response.y, conductance * pattern, rtol=1e-4)
    np.testing.assert_allclose(response.cy, 4 * KT * conductance * pattern, rtol=0.03)


@pytest.mark.parametrize("carrier", [0, 1])
def test_a_resistor_at_rest_makes_its_noise_uniformly(carrier):
    doping = np.roll([1e23, 0], carrier)
    with Solver(bar(lines(0, 10, 2 * UM), *doping, mobility=MOBILITY)) as solver:
        solver.solve(0, 0)
        response = solver.small_signal(1e6)
    # The source is 4q²nD and the Green's function falls as 1 − y/L.
    name = ("electrons", "holes")[carrier]
    source = 4 * CHARGE**2 * 1e23 * MOBILITY[carrier] * VT
    np.testing.assert_allclose(response.local_source[name], source, rtol=1e-6)
    np.testing.assert_allclose(response.field[name], (2 * UM) ** -2, rtol=1e-3)
    np.testing.assert_allclose(
        response.concentration[name][..., 0, 0], source / (2 * UM) ** 2, rtol=1e-3
    )


def test_a_short_base_diode_gives_shot_noise():
    with Solver(short_diode()) as solver:
        saturation = -solver.solve(-0.2, 0).currents[0] / -np.expm1(-0.2 / VT)
        for voltage in (-0.1, 0, 0.02, 0.1, 0.3, 0.5):
            current = solver.solve(voltage, 0).currents[0]
            noise = solver.small_signal(1).cy[0, 0].real
            ratio = noise / (2 * CHARGE * (current + 2 * saturation))
            print(f"diode, {voltage} V, {current:.3e} A: S/2q(I + 2Is) = {ratio:.4f}")
            assert ratio == pytest.approx(1, abs=0.03)


def test_a_long_base_diode_owes_its_shot_noise_partly_to_recombination():
    side = np.geomspace(5 * NM, 1000 * UM, 60)  # many diffusion lengths
    y = side[-1] + np.r_[-side[::-1], side]
    p_side = y < side[-1]
    structure = bar(y, 1e23 * ~p_side, 1e23 * p_side, mobility=MOBILITY, lifetime=1e-5)
    with Solver(structure) as solver:
        state, response = solver.solve(0.62, 0), solver.small_signal(1e3)
    shot = 2 * CHARGE * state.currents[0]
    part = np.sum(response.concentration["recombination"][..., 0, 0].real * state.volume)
    print(f"long diode: S/2qI = {response.cy[0, 0].real / shot:.4f}, {part / shot:.4f} by pairs")
    assert response.cy[0, 0].real / shot == pytest.approx(1, abs=0.03)
    # Excess carriers and the Green's function both fall as exp(−y/L), which gives a third.
    assert part / shot == pytest.approx(1 / 3, abs=0.03)


def test_the_collector_gives_shot_noise_and_germanium_raises_its_current():
    currents = []
    for germanium in (0, 0.15):
        with Solver(bipolar(germanium)) as solver:
            currents.append(solver.solve(0.6, 1).currents[1])
            ratio = solver.small_signal(1e6).cy[1, 1].real / (2 * CHARGE * currents[-1])
        print(f"bipolar, Ge {germanium}, {currents[-1]:.3e} A: S/2qIC = {ratio:.4f}")
        assert ratio == pytest.approx(1, abs=0.03)
    assert 2 < currents[1] / currents[0] < np.exp(0.74 * 0.15 / VT)


def test_uniform_germanium_scales_the_intrinsic_density():
    products = []
    for germanium in (0, 0.2):
        with Solver(bar(lines(0, 3, UM), 1e22, 0, germanium=germanium)) as solver:
            state = solver.solve(0, 0)
        products.append(state.electrons * state.holes)
    np.testing.assert_allclose(products[1] / products[0], np.exp(0.74 * 0.2 / VT), rtol=1e-6)


def test_electrons_saturate():
    with Solver(bar(lines(0, 5, 100 * NM), 1e22, 0)) as solver:
        velocity = solver.solve(2, 0).currents[0] / (CHARGE * 1e22 * UM**2)
    assert velocity == pytest.approx(1.07e5, rel=0.01)


def test_the_small_signal_is_the_slope_of_the_steady_state():
    bias, step = np.array([0.8, 1.5]), 2e-4
    with Solver(bipolar()) as solver:
        state = solver.solve(*bias)
        response = solver.small_signal(0)
        for port, shift in enumerate(step * np.eye(2)):
            high, low = solver.solve(*(bias + shift)), solver.solve(*(bias - shift))
            slope = (high.currents - low.currents) / (2 * step)
            np.testing.assert_allclose(response.y[:, port], slope, rtol=1e-3)
            for name, change in (("electrons", response.dn), ("holes", response.dp)):
                slope = (getattr(high, name) - getattr(low, name)) / (2 * step)
                error = np.abs(change[..., port] - slope) / getattr(state, name)
                assert error.max() * VT < 1e-3


def test_an_inverted_gate_has_nearly_the_oxide_capacitance():
    with Solver(mosfet()) as solver:
        solver.solve(2, 0)
        capacitance = solver.small_signal(1e6).y[0, 0].imag / (2 * np.pi * 1e6)
    oxide = 3.9 * 8.854e-12 * 440 * NM * UM / (4 * NM)
    assert capacitance / oxide == pytest.approx(1, abs=0.1)


def test_the_concentrations_sum_to_the_terminal_noise(amplifier):
    state, response = amplifier
    assert set(response.concentration) == {"electrons", "holes", "recombination"}
    total = np.einsum("xy,xyab->ab", state.volume, sum(response.concentration.values()))
    np.testing.assert_allclose(total, response.cy, rtol=1e-10)
    assert is_physical(response.cy)
    assert state.volume.sum() / (400 * NM * 300 * NM * UM) == pytest.approx(1)


def test_a_guess_changes_nothing_but_the_path(amplifier):
    with Solver(bipolar(0.16)) as ramped, Solver(bipolar(0.16)) as guessed:
        expected = ramped.solve(0.8, 1.5).currents
        np.testing.assert_allclose(guessed.solve(0.8, 1.5, amplifier[0]).currents, expected, 1e-6)
