"""The HEMT, against ngspice and a measured transistor."""

import numpy as np
import pytest
from pytest import approx

from labctl import open_run
from labctl.formats.touchstone.write import write_touchstone
from labctl.twoport.network import TwoPort
from runs import THOROUGH, labctl
from spice import SWEEP, ngspice, swept
from support import shared

TRUTH = {"rg": 1.8, "rs": 2.6, "rd": 3.4, "lg": 32e-12, "ld": 27e-12, "ls": 6e-12, "ri": 4.0}
TRUTH |= {"cgs": 120e-15, "cgd": 21e-15, "cds": 33e-15, "rds": 190.0, "gm": 0.075, "tau": 0.6e-12}
TRUTH |= {"gate_temperature": 340.0, "drain_temperature": 1900.0}
LEAKAGE = 8e-6
PORTS = "V1 g 0 dc 0 ac 1 portnum 1 z0 50\nV2 d 0 dc 0 ac 0 portnum 2 z0 50\n"
# The delay is a matched line. ngspice's `sp` ignores a resistor's own temperature, so each noise
# current is a copy of that of a shorted resistor.
CIRCUIT = """Lg g g1 {lg}\nRg g1 gi {rg}\nLd d d1 {ld}\nRd d1 di {rd}\nLs s1 0 {ls}\nRs si s1 {rs}
Cgs gi ch {cgs}\nRi ch si {ri} noisy=0\nCgd gi di {cgd}\nCds di si {cds}
Rds di si {rds} noisy=0
Ra p 0 {gate}\nVa p 0 0\nFa ch si Va 1
Rb q 0 {drain}\nVb q 0 0\nFb di si Vb 1
Ec a 0 gi ch 1\nTd a 0 b 0 z0=50 td={tau}\nRt b 0 50 noisy=0\nGm di si b 0 {gm}
Rn n 0 {shot}\nVn n 0 0\nFn gi si Vn 1
"""


def extracted(folder, paths, *options):
    outcome = labctl("extract", *paths, "--device", "hemt", *options, "--out", folder / "a.h5")
    assert outcome.status == 0, outcome.err
    with open_run(folder / "a.h5") as run:
        return run.points(), run.noise()


def saturated(folder, truth):
    hot = {"gate": "ri", "drain": "rds"}
    ohms = {name: truth[r] * 300.15 / truth[f"{name}_temperature"] for name, r in hot.items()}
    shot = 2 * 1.380649e-23 * 300.15 / (1.602176634e-19 * LEAKAGE)
    ngspice(folder, PORTS + CIRCUIT.format(**truth, **ohms, shot=shot), SWEEP)
    return swept(folder)


def cold(folder, ohms, farads, count=20):
    """The channel at VDS = 0 is a uniform RC line, which the fitted circuit only approximates."""
    nodes = ["si", *(f"n{k}" for k in range(1, count)), "di"]
    lines = [CIRCUIT.splitlines()[k].format(**TRUTH) for k in range(6)]
    lines += [f"R{k} {nodes[k]} {nodes[k + 1]} {ohms / count}" for k in range(count)]
    shares = np.convolve(np.ones(count), [0.5, 0.5]) * farads / count
    lines += [f"C{k} gi {nodes[k]} {c + 15e-15 * (k % count == 0)}" for k, c in enumerate(shares)]
    ngspice(folder, PORTS + "\n".join([*lines, f"Cds di si {TRUTH['cds']}"]), SWEEP)
    return swept(folder)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hemt")
    network = saturated(folder, TRUTH)
    write_touchstone(folder / "dut.s2p", network, [f"Vds = 2 V  Ig = {-LEAKAGE} A"])
    return folder, network, *extracted(folder, [folder / "dut.s2p"], "--temperature", "27C")


def test_elements_and_temperatures_are_ngspices(solved):
    _, _, points, noise = solved
    worst = max(abs(points[name].item() / value - 1) for name, value in TRUTH.items())
    missed = abs(noise["nfmin_db_model"] - noise["nfmin_db"]).max()
    print(f"elements within {worst:.1e}; the model's NFmin within {missed:.1e} dB")
    assert {name: points[name].item() for name in TRUTH} == approx(TRUTH, rel=1e-3, abs=0)
    assert missed < 1e-4


@pytest.mark.parametrize("seed", range(12 if THOROUGH else 1))
def test_cold_points_tell_the_resistances_apart(tmp_path, seed):
    rng, gms = np.random.default_rng(seed), [0.05, 0.065, 0.075]
    for folder in ("cold", "hot"):
        (tmp_path / folder).mkdir()
    for k, (gm, ohms) in enumerate(zip(gms, (9.0, 4.0, 2.5), strict=True)):
        hot = saturated(tmp_path, TRUTH | {"gm": gm})
        for folder, vds, exact in (("hot", 2, hot), ("cold", 0, cold(tmp_path, ohms, 150e-15))):
            s = exact.s + 1e-3 * rng.normal(size=(*exact.s.shape, 2)) @ [1, 1j]
            bias = [f"Vgs = {0.1 * k - 0.2:.1f} V  Vds = {vds} V"]
            write_touchstone(tmp_path / folder / f"{k}.s2p", TwoPort(exact.frequency, s), bias)
    sigmas = []
    for folders in (["hot"], ["cold", "hot"]):
        points, _ = extracted(tmp_path, [tmp_path / name for name in folders], "--force")
        for name, truth in (("gm", gms), ("rs", TRUTH["rs"])):
            error, sigma = points[name][-3:] / truth - 1, points[f"{name}_sigma"][-3:] / truth
            print(f"{folders} {name}: {100 * error[-1]:+.1f} ± {100 * sigma[-1]:.1f} %")
            assert (np.abs(error) < 3 * sigma).all(), name
        sigmas.append(sigma)
    assert (sigmas[1] < sigmas[0] / 2).all()


def test_its_spice_export_gives_the_same_two_port(solved, tmp_path):
    folder, network, _, _ = solved
    assert labctl("export", folder / "a.h5", "--format", "spice", "--out", tmp_path).status == 0
    (path,) = (own for own in tmp_path.iterdir() if own.suffix != ".csv")
    name = next(
        line for line in path.read_text().splitlines() if line.startswith(".subckt")
    ).split()[1]
    ngspice(tmp_path, f"{PORTS}.include {path.name}\nX1 g d 0 {name}", SWEEP, floating=True)
    again = swept(tmp_path)
    assert again.s == approx(network.s, abs=1e-3)
    assert again.ca == approx(network.ca, rel=2e-3, abs=0)


def test_a_measured_hemt_whose_ports_are_swapped(tmp_path):
    path = shared("measured/flawed/Vgs_-10mV_Vds_0p5V_300K.s2p")
    points, _ = extracted(tmp_path, [path], "--swap-ports")
    print(f"fit_error {points['fit_error'].item():.4f}")
    assert points["fit_error"] < 0.025


def test_with_no_ri_there_is_still_a_drain_temperature(tmp_path):
    network = saturated(tmp_path, TRUTH | {"ri": 1e-6})
    write_touchstone(tmp_path / "dut.s2p", network, [f"Ig = {-LEAKAGE} A"])
    points, _ = extracted(
        tmp_path, [tmp_path / "dut.s2p"], "--temperature", "27C", "--known", "ri=0"
    )
    assert points["drain_temperature"] == approx(TRUTH["drain_temperature"], rel=1e-3)
