"""The channel against closed forms, and against its differential equations solved another way."""

import numpy as np
import pytest
from scipy.constants import Boltzmann, epsilon_0
from scipy.integrate import quad, solve_ivp
from scipy.special import hyp0f1

from labctl.physics.channel import load
from labctl.sequence.document import Document
from runs import changed
from support import ROOT

LONG = (ROOT / "sequences" / "long_channel.yaml").read_text()
KT = Boltzmann * 300
L, CW = 5e-6, 3.9 * epsilon_0 / 10e-9 * 100e-6
K, ESAT = 0.025 * CW, 4e5
GD0, CUTOFF = K / L, 0.025 / (2 * np.pi * L**2)
IDEAL = {"length": "5 um", "width": "100 um", "oxide_thickness": "10 nm"}
IDEAL |= {"threshold": "0.5 V", "mobility": 0.025}
SLOW = IDEAL | {"saturation_velocity": 0.025 * ESAT / 2}
MODULATED = SLOW | {"modulation_length": "0.5 um"}
GIVEN = {"thermal": False, "voltage": [1e-12, 4e-12], "current": [9e-18, 1e-18, 4e-18]}
GIVEN |= {"correlation": {"real": 0.3, "imag": 0.6}}


def solve(vds=2, vgs=1.5, **keys):
    bias = {"vgs": f"{vgs} V", "vds": f"{vds} V"}
    keys = {"bias": bias, "frequencies": ["1 kHz", "1 GHz"], "profiles": None} | keys
    (point,) = load(Document(changed(LONG, **keys), "model.yaml")).solve([])
    return point


def coefficients(point):
    return np.array([point.values[name] for name in ("gamma_gd0", "delta", "epsilon", "c_imag")])


VAN_DER_ZIEL = np.array([2 / 3, 16 / 135, 1 / 9, np.sqrt(5 / 32)])


def test_the_example_gives_van_der_ziels_coefficients():
    (point,) = load(Document(LONG, "model.yaml")).solve([])
    assert coefficients(point) == pytest.approx(VAN_DER_ZIEL, rel=1e-4)
    cy = point.cy[0]
    assert cy[0, 1] / np.sqrt(cy[0, 0] * cy[1, 1]) == pytest.approx(0.39528j, abs=2e-4)
    assert point.values["gd0"] == pytest.approx(GD0)
    assert point.bias["id"] == pytest.approx(GD0 / 2)
    assert point.values["channel_cutoff"] == pytest.approx(CUTOFF)


@pytest.mark.parametrize("vds", [0, 1e-9, 0.3, 0.9, 0.999999, 1, 5])
def test_gamma_from_zero_bias_to_saturation(vds):
    eta = max(0, 1 - vds)
    expected = 2 / 3 * (1 + eta + eta**2) / (1 + eta)
    assert solve(vds).values["gamma_gd0"] == pytest.approx(expected, rel=1e-5)


def test_the_error_falls_at_second_order_even_at_pinch_off():
    y21 = GD0 / hyp0f1(5 / 3, 4j / 9 * 1e9 / CUTOFF)
    errors = []
    for segments in (25, 50, 100, 200):
        point = solve(segments=segments)
        errors.append([*(coefficients(point) - VAN_DER_ZIEL), point.y[1, 1, 0] - y21])
    errors = np.abs(errors)
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.02)


def test_the_estimate_of_the_mesh_error_is_the_error():
    coarse, fine = solve(segments=40), solve(segments=4000)
    each = [[p.cy[:, 0, 0].real, p.cy[:, 1, 1].real, p.noise["sis"]] for p in (coarse, fine)]
    assert coarse.values["mesh_error"] == pytest.approx(np.abs(np.divide(*each) - 1).max(), 0.02)


def test_at_zero_bias_it_is_a_thermal_rc_line():
    point = solve(0, channel=SLOW, heating={"law": "linear", "parameter": 3}, segments=1000)
    nyquist = 2 * KT * (point.y + point.y.conj().swapaxes(1, 2))
    np.testing.assert_allclose(point.cy[1], nyquist[1], rtol=1e-8)
    theta = np.sqrt(1j * 1e9 / CUTOFF)
    half = np.tanh(theta / 2)
    line = GD0 * theta * np.array([[2 * half, -half], [-half, 1 / np.tanh(theta)]])
    np.testing.assert_allclose(point.y[1], line, rtol=1e-5)


def test_drain_and_source_spectra_part_at_high_frequency():
    point = solve(frequencies=["1 kHz", "5 GHz"])
    low, high = point.noise["sis"] / point.cy[:, 1, 1].real
    assert low == pytest.approx(1, abs=1e-8) and high > 2
    assert point.noise["c_sd_real"][0] == pytest.approx(-1) and point.noise["c_gs_imag"][0] < 0


@pytest.mark.parametrize("channel, vds", [(SLOW, 0.4), (SLOW, 2), (MODULATED, 0.7), (MODULATED, 2)])
def test_the_admittances_are_the_slopes_of_the_dc_current(channel, vds):
    def current(gate, drain):
        return solve(vds + drain, 1.5 + gate, channel=channel, segments=4).bias["id"]

    point, step = solve(vds, channel=channel), 1e-5
    gm = (current(step, 0) - current(-step, 0)) / (2 * step)
    gds = (current(0, step) - current(0, -step)) / (2 * step)
    assert [point.values["gm"], point.values["gds"]] == pytest.approx([gm, gds], rel=1e-6)
    assert point.y[0, 1].real == pytest.approx([gm, gds], rel=1e-6)


def test_saturated_carriers_move_at_their_limit():
    point = solve(channel=MODULATED)
    vdsat, length = point.values["vdsat"], point.values["gradual_length"]
    assert point.bias["id"] == pytest.approx(CW * (1 - vdsat) * SLOW["saturation_velocity"])
    assert vdsat + 0.5e-6 * ESAT * np.sinh((L - length) / 0.5e-6) == pytest.approx(2)


@pytest.mark.parametrize("law, power", [("linear", 1), ("quadratic", 2)])
@pytest.mark.parametrize("vds", [0.5, 2])
def test_hot_carriers_follow_the_klaassen_prins_integral(law, power, vds):
    drop = min(vds, 1 / (1 + 1 / (ESAT * L)))
    current = K * (drop - drop**2 / 2) / (L + drop / ESAT)

    def integrand(u):
        field = current / (K * u - current / ESAT)
        return (K * u) ** 2 * (1 + 1.7 * (field / ESAT) ** power) / current

    # In saturation the last node floats, which lengthens the channel by u(L)/Esat.
    length = L + (drop if drop == vds else 1) / ESAT
    point = solve(vds, channel=SLOW, heating={"law": law, "parameter": 1.7})
    expected = 4 * KT * quad(integrand, 1 - drop, 1)[0] / length**2
    assert point.values["sid"] / expected == pytest.approx(1, rel=2e-5)


def shoot(vds, frequency, count=500):
    """Y, and the response to sources at even steps, from the transfer matrix of the ODEs.

    The state is the channel's potential against the gate and its current towards the drain.
    """
    current = K * (vds - vds**2 / 2) / (L + vds / ESAT)

    def slopes(_, state):
        u, transfer = state[0], state[1:].reshape(2, 2)
        w = u - current / (K * ESAT)
        line = [[current / (K * w**2), -u / (K * w**2)], [-2j * np.pi * frequency * CW, 0]]
        return [-current / (K * w), *(line @ transfer).ravel()]

    x = (np.arange(count) + 0.5) * L / count
    start = np.array([1, 1, 0, 0, 1], complex)
    states = solve_ivp(slopes, (0, L), start, t_eval=[*x, L], rtol=1e-9, atol=1e-13).y
    transfer = states[1:].T.reshape(-1, 2, 2)
    whole = transfer[-1]

    def terminals(first, last, added):
        entering = (last - whole[0, 0] * first - added[0]) / whole[0, 1]
        leaving = whole[1, 0] * first + whole[1, 1] * entering + added[1]
        return np.array([leaving - entering, -leaving])

    y = np.stack([terminals(-1, -1, (0, 0)), terminals(0, 1, (0, 0))], axis=1)
    gain = terminals(0, 0, (whole @ np.linalg.inv(transfer[:-1])).transpose(1, 0, 2))
    u = states[0, :-1].real
    return y, x, gain, 4 * KT * u**2 / (K * (u - current / (K * ESAT)) ** 3)


def test_thermal_noise_agrees_with_the_transfer_matrix():
    y, x, gain, density = shoot(0.5, 1e9)
    point = solve(0.5, channel=SLOW, segments=1000)
    np.testing.assert_allclose(point.y[1], y, rtol=2e-5)
    expected = (gain[..., 0] * density) @ gain[..., 0].conj().T * L / len(x)
    np.testing.assert_allclose(point.cy[1], expected, rtol=5e-5)


@pytest.mark.parametrize("reach", [0, 1e-6, 1e-3])
def test_given_sources_agree_with_a_dense_covariance(reach):
    _, x, gain, _ = shoot(0.5, 1e9)
    step, c = L / len(x), 0.3 + 0.6j
    voltage = np.interp(x, [0, L], GIVEN["voltage"])
    current = np.interp(x, [0, L / 2, L], GIVEN["current"])
    gain = (gain * np.sqrt([voltage, current]).T).reshape(2, -1) * step
    distance = np.abs(x - x[:, None])
    kernel = np.exp(-distance / reach) / (2 * reach) if reach else (distance == 0) / step
    expected = gain @ np.kron(kernel, [[1, c], [c.conjugate(), 1]]) @ gain.conj().T
    sources = GIVEN | ({"correlation_length": f"{reach} m"} if reach else {})
    point = solve(0.5, channel=SLOW, sources=sources, segments=1000)
    np.testing.assert_allclose(point.cy[1], expected, rtol=1e-4)


def test_a_correlation_far_shorter_than_a_segment_is_none():
    short = solve(sources=GIVEN | {"correlation_length": "1e-13 m"})
    np.testing.assert_allclose(short.cy, solve(sources=GIVEN).cy, rtol=1e-6)


def test_one_common_source_leaves_a_singular_matrix_that_is_not_negative():
    sources = {"thermal": False, "voltage": 1e-12, "correlation_length": "1e6 m"}
    cy = solve(sources=sources, frequencies=["1 Hz", "1 MHz", "1 THz"]).cy
    coherence = np.abs(cy[:, 0, 1]) ** 2 / (cy[:, 0, 0] * cy[:, 1, 1]).real
    assert (coherence <= 1 + 1e-14).all() and coherence == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("sources", [{}, GIVEN | {"thermal": True, "correlation_length": "1 um"}])
def test_the_positions_sum_to_the_terminal_spectra(sources):
    point = solve(channel=MODULATED, sources=sources, segments=777)
    table = {name: column.reshape(2, 200) for name, column in point.tables["profile"].items()}
    whole = {"sig": point.cy[:, 0, 0].real, "sid": point.cy[:, 1, 1].real}
    whole |= {"sis": point.noise["sis"], "cross_imag": point.cy[:, 0, 1].imag}
    for name, expected in whole.items():
        np.testing.assert_allclose((table[f"{name}_density"] * table["dx"]).sum(1), expected, 1e-9)


def test_drain_noise_is_made_where_the_charge_is():
    table = solve(profiles="1 kHz").tables["profile"]
    overdrive = np.sqrt(1 - table["x"] / L)
    assert table["sid_density"] / (4 * KT * GD0 / L) == pytest.approx(overdrive, abs=2e-3)
    assert table["potential"] == pytest.approx(1 - overdrive, abs=2e-3)
