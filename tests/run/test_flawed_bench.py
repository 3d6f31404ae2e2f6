"""Results and error bars on a bench with a real one's flaws."""

import gzip
import shutil

import h5py
import numpy as np
import pytest
import yaml
from scipy.stats import chi2

import flawed
from labctl import extract_files, open_run
from runs import (
    CERTAIN,
    EXAMPLE,
    PLAIN,
    THOROUGH,
    Rehearsal,
    changed,
    labctl,
    noise_sequence,
    read_csv,
)
from support import ROOT

BAND = {"frequencies": {"from": "2 GHz", "to": "18 GHz", "step": "2 GHz"}, "states": 12}
BASIC = {"deembed": "open-short", "circuit": "basic"}


def one_point(**keys):
    return noise_sequence(
        ["1.2 V"], **{"noise": BAND, "extract": BASIC, "checks": {"reference_every": 0}} | keys
    )


@pytest.mark.parametrize("case", flawed.CASES if THOROUGH else ["mosfet-spot", "hbt-band"])
def test_two_sigma_holds_the_truth_on_the_example_bench(tmp_path, case):
    """`python -m flawed` gives the shares. Here the errors' size must suit their σ."""
    count = 40 if THOROUGH else 2
    runs = [flawed.measured(case, seed, tmp_path) for seed in range(count)]
    for name, z in flawed.in_sigmas(runs).items():
        # Much of the error is the same at every frequency, so a run counts as about three samples.
        least, most = np.array(chi2.interval(0.999, 3 * count)) / (3 * count)
        assert least < np.mean(z**2) < most, name
    if case.startswith("mosfet"):
        assert all(run["nfmin_db_sigma"][run["frequency"] == 10e9] < 0.15 for run in runs)


def test_the_bench_counts_near_the_physical_bound(tmp_path):
    bench = flawed.with_simulation(changed(PLAIN, uncertainty=CERTAIN), elements=flawed.QUIET)
    sequence = yaml.safe_load(one_point())
    sequence["limits"]["drain"] |= {"current": "100 mA", "power": "200 mW"}
    made = Rehearsal(tmp_path, yaml.safe_dump(sequence, sort_keys=False), bench).run()
    (tmp_path / "b.yaml").write_text(changed(bench, uncertainty=CERTAIN | {"enr": "0.2 dB"}))
    with extract_files(made.path, tmp_path / "b.h5", bench=tmp_path / "b.yaml") as run:
        rows = run.noise()
    assert rows["nfmin_db"][0] < 0.15
    assert (rows["nfmin_db_sigma"] > 2 * made.noise()["nfmin_db_sigma"]).all()


HOT = {"chuck_temperature": "125 C"}
# The simulator's flaws, what the bench file says, the steps ahead, and the flag that may name it.
EFFECTS = {
    "path loss": ({"path_loss": "0.3 dB"}, {}, ["path"], None),
    "drift": ({"gain_drift": "0.4 dB"}, {}, [], None),
    "idle receiver": ({"receiver_reflection": 0.03}, {}, [], None),
    "source reflection": ({"source_reflection": 0.07}, {}, [], None),
    "on and off": ({"source_change": 0.03}, {}, [], None),
    "warm source": ({"source_temperature": "8 K"}, {}, [], None),
    "warm probes": ({"probe_warming": "30 %"}, HOT, [], None),
    "contact": ({"device_contact": "1 ohm"}, {}, [], None),
    "switches": ({"switch_repeatability": "0.01 dB"}, {}, [], None),
    "pick-up": ({"pick_up": {"10 GHz": "1 K"}}, {}, [], None),
    "strong pick-up": ({"pick_up": {"10 GHz": "15 K"}}, {}, [], "off_band_model"),
    "jitter": ({"jitter": 4}, {}, [], None),
    "eight times": ({"jitter": 8}, {}, [], None),
}


def with_effect(folder, flaws, keys, ahead):
    sequence = yaml.safe_load(
        one_point(noise=flawed.example("mosfet_noise")["noise"] if THOROUGH else BAND)
    )
    sequence["steps"][:0] = [{"calibrate": what} for what in ahead]
    bench = changed(PLAIN, simulation={"flaws": flaws}, **keys)
    return flawed.errors(Rehearsal(folder, yaml.safe_dump(sequence, sort_keys=False), bench).run())


@pytest.mark.parametrize(
    "effect", EFFECTS if THOROUGH else ["warm probes", "strong pick-up", "eight times"]
)
def test_an_effect_is_small_or_within_the_error_bar_or_named(tmp_path, effect):
    flaws, keys, ahead, flag = EFFECTS[effect]
    rows = with_effect(tmp_path, flaws, keys, ahead)
    named = np.array([bool(flag) and flag in flags for flags in rows["flags"]])
    assert list(rows["frequency"][named]) == [10e9] * bool(flag)
    assert not any(
        "outliers" in flags or "_poor" in flags or "receiver" in flags for flags in rows["flags"]
    )
    shift = rows["nfmin_db_error"]
    if THOROUGH:  # against the same scatter without it
        shift = shift - with_effect(tmp_path, {}, keys, ahead)["nfmin_db_error"]
        at = rows["frequency"] == 10e9
        print(
            f"{effect}: {shift[at][0]:+.3f} dB at 10 GHz, σ {rows['nfmin_db_sigma'][at][0]:.3f}",
            end="; ",
        )
        print(f"at most {np.abs(shift / rows['nfmin_db_sigma']).max():.2f} σ")
    # Jitter's shift is one draw of its scatter.
    limit = 3 if "jitter" in flaws else 2
    assert (np.abs(shift) < limit * rows["nfmin_db_sigma"])[~named].all()


def test_stated_temperatures_are_allowed_for_exactly(tmp_path):
    source = yaml.safe_load(EXAMPLE)["noise_source"] | {"temperature": "35 C"}
    bench = changed(EXAMPLE, noise_source=source, simulation={"imperfections": False}, **HOT)
    rows = flawed.errors(Rehearsal(tmp_path, one_point(), bench).run())
    assert np.abs(rows["nfmin_db_error"]).max() < 1e-3


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """On a bench that states no uncertainty."""
    return Rehearsal(tmp_path_factory.mktemp("plain"), one_point(), PLAIN).run()


def released(folder):
    (folder / "old.h5").write_bytes(
        gzip.decompress((ROOT / "tests/released/v1.h5.gz").read_bytes())
    )
    return folder / "old.h5"


def nfmin_of(path, out, changes=()):
    with h5py.File(shutil.copy(path, out.with_name("changed.h5")), "r+") as file:
        for name, change in changes:
            file[name][:] = change(file[name][:])
    with extract_files(out.with_name("changed.h5"), out, force=True, circuit="basic") as run:
        rows = run.noise()
    return rows["nfmin_db"][rows["frequency"] >= 6e9]


@pytest.mark.parametrize("which", ["plain", "released"] if THOROUGH else ["released"])
def test_a_stored_run_is_put_right_by_its_own_powers(plain, tmp_path, which):
    path, out = plain.path if which == "plain" else released(tmp_path), tmp_path / "new.h5"
    before = nfmin_of(path, out)
    gain = [(f"raw/powers/{name}", lambda p: 1.02 * p) for name in ("cold", "hot")]
    idle = [
        [("calibrations/path/receiver_reflection", lambda g, u=u: g + 0.03 * u)] for u in (1, 1j)
    ]
    for changes in (gain, *idle):
        shift = np.abs(nfmin_of(path, out, changes) - before).max()
        print(f"{changes[0][0]}: {shift:.4f} dB")
        assert 0 < shift < 0.025


def test_what_a_bench_leaves_out_is_typical_and_the_run_says_so(plain, tmp_path):
    said = labctl("info", plain.path).out
    assert "states no uncertainty for enr, path_loss" in said
    assert "tuner_repeatability," not in said.split("typical ones apply")[0]  # which it measured
    rows = plain.noise()
    assert (rows["nfmin_db_sigma"] > 0.12).all()
    assert np.abs(flawed.errors(plain)["nfmin_db_error"][2:]).max() < 0.06  # it has none of them

    (tmp_path / "b.yaml").write_text(changed(PLAIN, uncertainty=CERTAIN))
    with extract_files(plain.path, tmp_path / "zero.h5", bench=tmp_path / "b.yaml") as run:
        assert run.info()["typical_uncertainties"] is None
        assert np.median(run.noise()["nfmin_db_sigma"]) < 0.04


def test_an_older_run_gets_typical_uncertainties_when_it_is_extracted_again(tmp_path):
    with open_run(released(tmp_path)) as run:
        assert "only" in run.info()["typical_uncertainties"]
    with extract_files(tmp_path / "old.h5", tmp_path / "new.h5", circuit="basic") as run:
        assert "enr" in run.info()["settings"]["typical"]
        assert (run.noise()["nfmin_db_sigma"] > 0.1).all()


def test_the_budget_gives_the_repeatability_beside_the_total(plain, tmp_path):
    assert labctl("export", plain.path, "--format", "csv", "--out", tmp_path).status == 0
    budget = read_csv(tmp_path / "budget.csv")
    rows, noise = budget["quantity"] == "nfmin_db", plain.noise()
    assert budget["total"][rows] == pytest.approx(noise["nfmin_db_sigma"][4], rel=1e-3)
    assert 0.01 < budget["repeatability"][rows][0] < 0.04


def test_the_noise_sources_file_gives_its_uncertainty(tmp_path):
    lines = (f"{ghz} GHz 15 0.5 0.05 0 0.06 20" for ghz in (1, 20))
    (tmp_path / "a.enr").write_text("[Filetype ENR]\n" + "\n".join(lines) + "\n")
    source = {"enr": str(tmp_path / "a.enr"), "path_loss": "1 dB"}
    few = {"frequencies": "10 GHz", "states": 8}
    made = Rehearsal(
        tmp_path, one_point(noise=few), changed(PLAIN, noise_source=source), circuit=False
    ).run()
    assert made.noise()["nfmin_db_sigma"][0] == pytest.approx(np.hypot(0.25, 0.1), rel=0.1)
    with h5py.File(made.path) as file:
        change = abs(0.05 - 0.06 * np.exp(1j * np.radians(20)))
        assert file["calibrations/path/source_change"][0] == pytest.approx(change)
