"""Pads that differ from the open's, around ngspice's transistors."""

import json
import warnings

import numpy as np
import pytest

from labctl import extract_files
from labctl.formats import read_measurements
from labctl.formats.touchstone.write import write_touchstone
from labctl.twoport.convert import s_to_y, y_to_s
from labctl.twoport.correlation import BOLTZMANN, ca_to_cy, cy_to_ca
from labctl.twoport.network import TwoPort
from labctl.twoport.parameters import ca_to_parameters, parameters_to_ca
from runs import THOROUGH, labctl, thorough
from support import REFERENCE, ROOT

CASE = REFERENCE / "mos_lossy_substrate"
TRUTH = json.loads((CASE / "expected.json").read_text())
SUBSTRATE = ("cp", "csi", "lsi", "rsi")
CIRCUIT = ("rg", "rs", "rd", "ri", "rds", "gm", "tau", "cgs", "cgd", "cdb", "csb", "rdb")
CHEN = CASE / "expected_device.s2p"
BSIM4 = ROOT / "tests" / "transistors" / "foundry" / "bsim4_nmos" / "exact" / "point_04.s2p"


def fixture(f, factors=((1,) * 4,) * 2):
    """The pads' Y and the lines' Z."""
    jw, y = 2j * np.pi * f, np.zeros((len(f), 2, 2), complex)
    for port, own in enumerate(factors):
        cp, csi, lsi, rsi = (TRUTH[name] * x for name, x in zip(SUBSTRATE, own, strict=True))
        below = jw * cp + 1 / (rsi + jw * lsi + 1 / (jw * csi))
        y[:, port, port] = 1 / (1 / (jw * TRUTH["cpad"]) + 1 / below)
    return y, (TRUTH["rtml"] + jw * TRUTH["ltml"])[:, None, None] * np.eye(2)


def extracted(folder, bare, seed, scatter, **options):
    """The errors of NFmin, their σ, and whether the result says that it cannot tell."""
    rng, device = np.random.default_rng(seed), read_measurements(bare).measurements[0].network
    f, noisy, factors = device.frequency, device.noise_frequency, rng.choice([0.7, 1.3], (2, 4))

    def scattered(y):
        return y_to_s(y) + scatter * 1e-3 * rng.normal(size=(*y.shape, 2)) @ [1, 1j]

    (pads, lines), y = fixture(noisy, factors), s_to_y(device.s_at(noisy))
    z, four_kt = np.linalg.inv(y), 4 * BOLTZMANN * 300
    cz = z @ ca_to_cy(device.ca, y) @ z.conj().mT + four_kt * lines.real
    y = np.linalg.inv(z + lines)
    fmin, rn, gamma = ca_to_parameters(
        cy_to_ca(y @ cz @ y.conj().mT + four_kt * pads.real, y + pads)
    )
    draws = scatter * rng.normal(size=(4, len(noisy)))
    gamma = gamma + 0.005 * (draws[2] + 1j * draws[3])
    ca = parameters_to_ca(fmin * (1 + 0.005 * draws[0]), rn * (1 + 0.01 * draws[1]), gamma)
    (pads, lines), (of_open, _) = fixture(f, factors), fixture(f)
    whole = pads + np.linalg.inv(np.linalg.inv(s_to_y(device.s)) + lines)
    write_touchstone(folder / "dut.s2p", TwoPort(f, scattered(whole), noisy, ca))
    dummies = {name: folder / f"{name}.s2p" for name in ("open", "short")}
    for path, own in zip(dummies.values(), (of_open, of_open + np.linalg.inv(lines)), strict=True):
        write_touchstone(path, TwoPort(f, scattered(own)))
    options |= {"method": "lossy-substrate", "device": "mosfet", "temperature": 300, "force": True}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        with extract_files(folder / "dut.s2p", folder / "a.h5", dummies=dummies, **options) as run:
            noise = run.noise()
    error = noise["nfmin_db"] - 10 * np.log10(ca_to_parameters(device.ca).fmin)
    return error, noise["nfmin_db_sigma"], noise["flags"][0]


SEEDS = range(10 if THOROUGH else 1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("known", [CIRCUIT, ()], ids=["elements", "topology"])
def test_a_known_circuit_shows_its_pads(tmp_path, known, seed):
    given = {"known": {name: TRUTH[name] for name in known}, "circuit": "basic"}
    plain = extracted(tmp_path, CHEN, seed, 0, **given)[0]
    error, _, flags = extracted(tmp_path, CHEN, seed, 0, tune_pads=True, **given)
    print(f"{np.abs(error).max():.4f} dB; with the open's pads {np.nanmax(np.abs(plain)):.2f} dB")
    assert np.abs(error).max() < 0.05 < np.nanmax(np.abs(plain))
    assert "pads_undetermined" not in flags


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("bare", "known", "scatter"),
    [
        pytest.param(CHEN, CIRCUIT, 1, id="elements"),
        pytest.param(CHEN, (), 1, id="topology", marks=thorough),
        pytest.param(BSIM4, (), 1, id="bsim4", marks=thorough),
        pytest.param(BSIM4, (), 0, id="exact bsim4"),
    ],
)
def test_it_is_right_or_says_that_it_cannot_tell(tmp_path, bare, known, scatter, seed):
    given = {"known": {name: TRUTH[name] for name in known}, "circuit": "basic"}
    error, sigma, flags = extracted(tmp_path, bare, seed, scatter, tune_pads=True, **given)
    held = np.nanmean(np.abs(error) < 2 * sigma)
    print(f"{np.nanmean(error):+.3f} ± {np.nanmedian(sigma):.3f} dB, held {held:.2f}, {flags}")
    # The mean, since each row has its own scatter.
    assert "pads_undetermined" in flags or abs(np.mean(error)) < 0.05
    assert (np.abs(error) <= 4 * sigma)[np.isfinite(error)].all() and np.isfinite(error).any()


def test_it_needs_a_fitted_fixture(tmp_path):
    given = CASE / "dut.s2p", "--open", CASE / "open.s2p", "--device", "mosfet", "--tune-pads"
    outcome = labctl("extract", *given, "--out", tmp_path / "a.h5")
    assert outcome.status == 2 and "lossy-substrate" in outcome.err
