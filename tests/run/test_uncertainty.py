"""Error bars against the simulated wafer's truth, and against Monte Carlo."""

import contextlib
import shutil

import h5py
import numpy as np
import pytest
from scipy.stats import binom

from labctl import extract_files
from labctl.formats.touchstone.write import write_touchstone
from labctl.twoport.network import TwoPort
from runs import (
    BENCH,
    CERTAIN,
    EXAMPLE,
    THOROUGH,
    Rehearsal,
    changed,
    labctl,
    noise_sequence,
    read_csv,
    thorough,
)
from support import REFERENCE, reference

FREQUENCIES = ["6 GHz", "10 GHz", "14 GHz", "18 GHz"]
STATED = {
    "enr": "0.05 dB",
    "path_loss": "0.02 dB",
    "room_temperature": "1 K",
    "chuck_temperature": "1 K",
    "directivity": 0.001,
    "source_match": 0.002,
    "tracking": 0.001,
    "tuner_repeatability": 0.001,
}
CASES = {
    "fixed": ({"states": 16}, {}),
    "adaptive": ({"target": {"nfmin": "0.03 dB"}}, {}),
    "systematic": ({"states": 16}, STATED),
}


def misses(folder, noise, stated, seed, at):
    """Errors over σ for each result at VGS 1.2 V, those of noise at each of these frequencies."""
    sequence = noise_sequence(
        noise={"frequencies": FREQUENCIES} | noise, checks={"reference_every": 0, "contact": "off"}
    )
    rehearsal = Rehearsal(folder, sequence, changed(BENCH, uncertainty=CERTAIN | stated), seed)
    with contextlib.closing(rehearsal.twin) as twin:
        points, rows = rehearsal.run().points(), rehearsal.noise()
        chosen = (rows["point"] == 1) & np.isin(rows["frequency"], at)
        found = {name: column[1] for name, column in points.items()}
        bias = found["vgs"], found["vds"]
        found |= {name: column[chosen] for name, column in rows.items()}
        bare, truth = twin.device_truth(*bias, at), twin.truth(*bias)
    truth = {name: truth[name] for name in ("gm", "cgs", "rg", "sid")} | {
        "sig": truth["sig_at_10ghz"] * (at / 1e10) ** 2,
        "nfmin_db": bare.nfmin_db,
        "rn": bare.rn,
        "gamma_opt_mag": abs(bare.gamma_opt),
        "gamma_opt_deg": np.degrees(np.angle(bare.gamma_opt)),
    }
    return {name: (found[name] - value) / found[f"{name}_sigma"] for name, value in truth.items()}


@pytest.mark.parametrize("case", CASES)
@thorough
def test_two_sigma_holds_the_truth(tmp_path, case):
    """The full count of runs shows 92 to 98 %; a few can only show that σ is about right.

    Random errors are independent between frequencies, so there each of the few gives four samples.
    """
    if case == "systematic":
        count, at = 150, [10e9]
    else:
        count, at = 400, [10e9]
    runs = [misses(tmp_path, *CASES[case], seed, np.array(at)) for seed in range(count)]
    z = {name: np.hstack([run[name] for run in runs]) for name in runs[0]}
    print(
        case,
        count,
        {n: f"{np.mean(np.abs(v) < 2):.1%} rms {np.sqrt(np.mean(v**2)):.2f}" for n, v in z.items()},
    )
    for name, values in z.items():
        n = len(values)
        low, high = (0.92, 0.98) if n >= 400 else np.array(binom.interval(0.9999, n, 0.954)) / n
        assert low <= np.mean(np.abs(values) < 2) <= high, name
    assert 0.75 < np.sqrt(np.mean(np.hstack(list(z.values())) ** 2)) < 1.3


@pytest.fixture(scope="module")
def stated(tmp_path_factory):
    sequence = noise_sequence(noise={"frequencies": FREQUENCIES})
    return Rehearsal(
        tmp_path_factory.mktemp("stated"), sequence, changed(BENCH, uncertainty=CERTAIN | STATED)
    ).run()


def test_monte_carlo_agrees(stated, tmp_path):
    """With the body network known. Two biases leave it uncertain by half, which is not linear."""
    found = []
    for draws in (0, 1500):
        options = {"known": {"csb": 496e-15, "rdb": 134}, "monte_carlo": draws}
        with extract_files(stated.path, tmp_path / f"{draws}.h5", **options) as run:
            found.append(run.points() | run.noise())
    linear, drawn = found
    for name in (
        "ft",
        "gm",
        "cgs",
        "rg",
        "sig_at_10ghz",
        "nfmin_db",
        "rn",
        "gamma_opt_deg",
        "sid",
        "sig",
        "c_imag",
    ):
        assert drawn[f"{name}_sigma"] / linear[f"{name}_sigma"] == pytest.approx(1, abs=0.08), name


def test_every_result_has_a_sigma_and_the_budget_adds_up(stated, tmp_path):
    assert labctl("export", stated.path, "--format", "csv", "--out", tmp_path).status == 0
    points, noise, budget = (read_csv(tmp_path / f"{n}.csv") for n in ("points", "noise", "budget"))
    first, last = (list(points).index(name) for name in ("spot_frequency", "id_density"))
    results = list(points)[first + 1 : last] + list(noise)[2 : list(noise).index("nfmin_db_raw")]
    assert {
        n for n in results if not n.endswith("_sigma") and f"{n}_sigma" not in points | noise
    } == {"fit_error", "full_circuit"}
    rows = (budget["point"] == 1) & (budget["quantity"] == "sid") & np.isnan(budget["frequency"])
    assert np.linalg.norm(budget["sigma"][rows]) == pytest.approx(
        points["sid_sigma"][1], rel=1e-4, abs=0
    )
    assert list(budget["share"][rows]) == sorted(budget["share"][rows], reverse=True)
    assert budget["source"][rows][0] == "enr"
    with h5py.File(shutil.copy(stated.path, tmp_path / "other.h5"), "r+") as file:
        file["calibrations/path/enr"][:] *= 10 ** (0.05 / 10)
    with extract_files(tmp_path / "other.h5", tmp_path / "moved.h5") as run:
        moved = run.points()["sid"][1] - points["sid"][1]
    assert budget["sigma"][rows][0] == pytest.approx(abs(moved), rel=0.02, abs=0)


def test_what_the_data_does_not_determine_is_flagged(tmp_path):
    noise = {"frequencies": ["0.5 GHz", "14 GHz"], "states": 8, "bandwidth": "1 MHz"}
    flags = Rehearsal(tmp_path, noise_sequence(["1.2 V"], noise=noise)).run().noise()["flags"]
    assert ["sources_undetermined" in row for row in flags] == [True, False]


def test_a_file_with_no_stated_scatter(tmp_path):
    clean, z = reference("mos_open_short", "dut"), []
    dummies = {name: REFERENCE / "mos_open_short" / f"{name}.s2p" for name in ("open", "short")}
    for seed in range(25):
        noisy = clean.s + 2e-3 * np.random.default_rng(seed).standard_normal((80, 2, 4)).view(
            complex
        )
        write_touchstone(tmp_path / "dut.s2p", TwoPort(clean.frequency, noisy))
        options = {"device": "mosfet", "circuit": "auto" if THOROUGH else "basic", "force": True}
        with extract_files(
            tmp_path / "dut.s2p", tmp_path / "r.h5", dummies=dummies, **options
        ) as run:
            points = run.points()
        z.append(
            [
                (points[n][0] - v) / points[f"{n}_sigma"][0]
                for n, v in (("gm", 0.0284), ("cgd", 3.06e-14), ("ri", 90.6))
            ]
        )
    assert 0.7 < np.sqrt(np.mean(np.square(z))) < 1.35


def test_check_predicts_the_uncertainty(tmp_path):
    sequence = noise_sequence(
        ["0.8 V", "1 V", "1.2 V", "1.4 V"], noise={"frequencies": FREQUENCIES}
    )
    (tmp_path / "s.yaml").write_text(sequence)
    line = next(
        x for x in labctl("check", tmp_path / "s.yaml").out.splitlines() if "NFmin" in x
    ).split()
    reached = Rehearsal(tmp_path, sequence, EXAMPLE, seed=3).run().noise()["nfmin_db_sigma"]
    assert [float(line[1]), float(line[3])] == pytest.approx(
        [reached.min(), reached.max()], rel=0.25
    )
