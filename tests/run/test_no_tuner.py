"""Noise figure and gain at 50 Ω by the Y-factor, against the simulated device's truth."""

import numpy as np
import pytest
import yaml

import flawed
from labctl import open_run
from runs import CERTAIN, EXACT, THOROUGH, Rehearsal, changed, labctl, noise_sequence
from support import ROOT

BENCH = (ROOT / "sequences" / "bench_no_tuner.yaml").read_text()
BARE = changed(BENCH, vna=None, switch=None)
AMPLIFIER = (ROOT / "sequences" / "amplifier.yaml").read_text()
PAD = changed(
    AMPLIFIER,
    device={"kind": "twoport", "name": "6 dB pad"},
    limits=None,
    steps=[{"calibrate": "noise"}, {"measure": ["noise"]}],
)
# A matched pad at 296.15 K has F = 1 + (L − 1)·T/T0.
PAD_DB = 10 * np.log10(1 + (10**0.6 - 1) * 296.15 / 290)
PARTS = {"amplifier": (AMPLIFIER, 3.0, 15.0), "pad": (PAD, PAD_DB, -6.0)}


@pytest.mark.parametrize("part", PARTS)
def test_an_exact_bench_gives_the_truth(tmp_path, part):
    sequence, figure, gain = PARTS[part]
    rows = Rehearsal(tmp_path, sequence, changed(BENCH, uncertainty=CERTAIN, **EXACT)).run().noise()
    assert rows["gain_db"] == pytest.approx(gain, abs=0.02)
    # What one source cannot tell is still there, and turns with frequency.
    assert (np.abs(rows["nf50_db"] - figure) < 2 * rows["nf50_db_sigma"]).all()
    assert rows["nf50_db"].mean() == pytest.approx(figure, abs=0.02)
    assert rows["noise_temperature"] == pytest.approx(290 * (10 ** (rows["nf50_db"] / 10) - 1))


@pytest.mark.parametrize("bench", [BENCH, BARE], ids=["vna", "bare"])
@pytest.mark.parametrize("part", PARTS)
def test_two_sigma_holds_the_truth(tmp_path, part, bench):
    sequence, figure, gain = PARTS[part]
    runs = [
        Rehearsal(tmp_path, sequence, bench, seed).run().noise()
        for seed in range(40 if THOROUGH else 2)
    ]
    for name, truth in (("nf50_db", figure), ("gain_db", gain)):
        error, sigma = (np.array([run[n] for run in runs]) for n in (name, f"{name}_sigma"))
        held = np.mean(np.abs(error - truth) < 2 * sigma)
        print(f"{name}: {100 * held:.1f} % within 2σ; σ {sigma.min():.3f} to {sigma.max():.3f} dB")
        assert held > (0.92 if THOROUGH else 0.85)
    if part == "amplifier" and bench == BENCH:
        assert all((run["nf50_db_sigma"] < 0.2).all() for run in runs)


def test_a_transistor_gets_sid_and_rn_from_its_circuit(tmp_path):
    noise = {"frequencies": {"from": "2 GHz", "to": "18 GHz", "step": "4 GHz"}}
    sequence = noise_sequence(["0.8 V", "1.2 V"], noise=noise)
    found = []
    for seed in range(20 if THOROUGH else 1):
        made = Rehearsal(tmp_path, sequence, BENCH, seed).run()
        rows, points = flawed.errors(made), made.points()
        assert all("noise_from_model" in flags for flags in rows["flags"])
        truths = [made.twin.truth(volts, 1.0)["sid"] for volts in points["vgs"]]
        found.append(
            {name: rows[f"{name}_error"] / rows[f"{name}_sigma"] for name in ("nfmin_db", "rn")}
            | {"sid": (points["sid"] - truths) / points["sid_sigma"]}
        )
    assert any("no tuner" in warning for warning in made.warnings)
    print(f"σ: sid {points['sid_sigma'] / points['sid']}, NFmin {rows['nfmin_db_sigma']} dB")
    assert np.mean(points["sid_sigma"] / points["sid"]) < 0.2
    for name in found[0]:
        z = np.hstack([own[name] for own in found])
        print(f"{name}: mean {z.mean():+.2f} σ, {100 * np.mean(np.abs(z) < 2):.0f} % within 2σ")
        assert np.mean(np.abs(z) < 2) >= 0.9, name


def test_every_command_takes_such_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yaml").write_text(AMPLIFIER)
    (tmp_path / "b.yaml").write_text(BENCH)
    ran = labctl("run", "s.yaml", "--bench", "b.yaml", "--sim", "--out", "run.h5")
    assert ran.status == 0 and "NF50/dB" in ran.out and "gain/dB" in ran.out
    assert "NFmin" not in ran.out
    source = yaml.safe_load(BENCH)["noise_source"]
    source["enr"] = {f: f"{float(x[:-2]) + 0.5} dB" for f, x in source["enr"].items()}
    (tmp_path / "more.yaml").write_text(changed(BENCH, noise_source=source))
    for command in (
        "info run.h5",
        "report run.h5 --out run.html",
        "export run.h5 --format touchstone --out s2p",
        "export run.h5 --format csv --raw --out raw",
        "extract run.h5 --bench more.yaml --correct --out more.h5",
    ):
        outcome = labctl(*command.split())
        assert outcome.status == 0, outcome.err
    with open_run("run.h5") as old, open_run("more.h5") as new:
        assert new.noise()["nf50_db"] - old.noise()["nf50_db"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("key", [{"fit": "band"}, {"target": {"nfmin": "0.05 dB"}}])
def test_what_needs_a_tuner_is_refused(tmp_path, key):
    noise = yaml.safe_load(AMPLIFIER)["noise"] | key
    (tmp_path / "s.yaml").write_text(noise_sequence(noise=noise))
    (tmp_path / "b.yaml").write_text(BENCH)
    outcome = labctl("check", tmp_path / "s.yaml", "--bench", tmp_path / "b.yaml")
    assert outcome.status == 2 and "tuner" in outcome.err


def test_noise_that_no_circuit_can_de_embed_is_flagged(tmp_path):
    made = Rehearsal(tmp_path, noise_sequence(["1.2 V"]), BENCH, circuit=False).run()
    assert all("noise_at_tips" in flags for flags in made.noise()["flags"])
