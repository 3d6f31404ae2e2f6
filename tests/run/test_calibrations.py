"""What a calibration measures of the bench, and the checks that follow it."""

import re

import numpy as np
import pytest
import skrf
import yaml

import flawed
from labctl import InputError, RunError, extract_files, open_run
from labctl.noise.receiver import calibrate
from labctl.results.run import source_of
from labctl.run import station
from labctl.run.engine import RunOptions, execute
from labctl.store import codec
from labctl_sim.circuit import frontend, tuner, waves
from runs import (
    EXAMPLE,
    PLAIN,
    THOROUGH,
    Rehearsal,
    changed,
    labctl,
    noise_sequence,
    read_csv,
    short_sequence,
)

PATH = changed(noise_sequence(), steps=[{"calibrate": "path"}], noise=None, extract=None)
ENR = {"enr": yaml.safe_load(EXAMPLE)["noise_source"]["enr"]}
FOCUS_HEAD = (
    "! Probe\tFrequency\tPt Number\tX pos\tY pos\t"
    + "".join(f"Gamma s{n}\tPhi s{n}\t" for n in (11, 12, 21, 22))
    + "loss\n"
)


def check(rehearsal, name):
    return next(found for found in rehearsal.info()["checks"] if found["name"] == name)


def with_path(sequence):
    return changed(sequence, steps=[{"calibrate": "path"}, *yaml.safe_load(sequence)["steps"]])


def test_the_path_is_found_on_the_example_bench(tmp_path):
    errors = []
    for seed in range(200 if THOROUGH else 12):
        made = Rehearsal(tmp_path, PATH, flawed.with_simulation(EXAMPLE), seed).run()
        f, loss = (np.array(x) for x in check(made, "Path loss")["figures"].values())
        errors.append((loss - made.twin.path_loss_truth(f))[(f >= 2e9) & (f <= 18e9)])
    rms = np.sqrt(np.mean(np.square(errors), axis=0))
    print(f"rms {np.sqrt(np.mean(rms**2)):.3f} dB, at worst {rms.max():.3f}", end="; ")
    print(f"mean {np.mean(errors):+.3f}")
    assert len(rms) == 33 and rms.max() < 0.04


def test_a_measured_path_serves_its_run_and_later_ones(tmp_path):
    flaws = {"flaws": {"path_loss": "0.6 dB"}}
    first = Rehearsal(
        tmp_path / "a", with_path(short_sequence()), changed(PLAIN, simulation=flaws), circuit=False
    ).run()
    assert any("0.60 dB more than the bench file" in warning for warning in first.warnings)
    assert abs(flawed.errors(first)["nfmin_db_error"][0]) < 0.1
    labctl("export", first.path, "--format", "csv", "--out", tmp_path / "csv")
    budget = read_csv(tmp_path / "csv" / "budget.csv")
    share = budget["sigma"][(budget["quantity"] == "nfmin_db") & (budget["source"] == "path_loss")]
    assert share == pytest.approx(0.03, rel=0.1)  # a typed one would give 0.1

    bench = changed(PLAIN, noise_source=ENR | {"path_loss": str(first.path)})
    later = Rehearsal(tmp_path / "b", short_sequence(), bench, circuit=False)
    later.twin = first.twin
    assert abs(flawed.errors(later.run())["nfmin_db_error"][0]) < 0.1
    assert "path_calibration" in later.info()["typical_uncertainties"]
    with pytest.raises(InputError, match="rehearsal"):
        execute(later.plan, later.bench, tmp_path / "real.h5", later, RunOptions(None), later.twin)


def test_path_loss_may_be_left_out_only_if_it_is_measured(tmp_path):
    (tmp_path / "b.yaml").write_text(changed(PLAIN, noise_source=ENR))
    late = changed(short_sequence(), steps=[{"calibrate": "noise"}, {"calibrate": "path"}])
    for text, said in (
        (short_sequence(), "calibrate: path"),
        (late, "before"),
        (with_path(short_sequence()), ""),
    ):
        (tmp_path / "s.yaml").write_text(text)
        outcome = labctl("check", tmp_path / "s.yaml", "--bench", tmp_path / "b.yaml")
        assert outcome.status == 2 * bool(said) and said in outcome.err


def test_the_operator_is_asked_for_each_part_and_a_mix_up_is_refused(tmp_path, monkeypatch):
    asked, made = [], Rehearsal(tmp_path, PATH, PLAIN)

    def load_for_short(self, task):
        asked.append(task.text)
        made.twin.operate(task.action, [(2, 1, 0, 3)[task.values[0]]])

    monkeypatch.setattr(station.Station, "operate", load_for_short)
    with pytest.raises(RunError, match="order of the standards"):
        made.run()
    for text, part in zip(asked, ("SHORT", "OPEN", "LOAD", "NOISE SOURCE"), strict=True):
        assert part in text
    monkeypatch.undo()
    assert check(made.resume(), "Path loss")["figures"]["loss_db"][19] == pytest.approx(1, abs=0.01)


def receiver_of(rehearsal):
    with open_run(rehearsal.path) as run:
        return calibrate(codec.decode_calibration(source_of(run).get("calibrations", 0)))


def test_the_calibration_finds_the_tuners_law_and_how_all_repeats(tmp_path):
    noise = {"frequencies": {"from": "4 GHz", "to": "18 GHz", "step": "2 GHz"}, "states": 8}
    sequence = changed(noise_sequence(noise=noise), steps=[{"calibrate": "noise"}], extract=None)
    made = Rehearsal(tmp_path, sequence, EXAMPLE).run()
    assert np.mean(np.abs(receiver_of(made).gamma_source[:, 3]) > 0.3) > 0.6  # at 10 GHz
    found = check(made, "Repeatability")["figures"]
    true = {"jitter": 1.5, "tuner_repeatability": 0.002, "switch_repeatability": 0.01}
    assert found == pytest.approx(true, rel=0.4)


def test_a_correct_makers_file_is_accepted_with_a_source_that_reflects(tmp_path):
    f, room = np.array([10e9]), 296.0
    positions = [(0, 0, 0), *((x, 0, y) for x in range(0, 1200, 200) for y in (6000, 7500))]
    rows = []
    for number, (x, _, y) in enumerate(positions, 1):
        near = frontend.FEED_DELAY + x * tuner.STEP / tuner.LIGHT
        probes = waves.shunt(tuner.slide_screw(f, (x, 0, y)), room)
        s = waves.connect(
            waves.line(f, near, 0.0, room), probes, waves.line(f, 0.5e-9 - near, 0.0, room)
        ).s[0]
        polar = (f"{abs(z):.6f}\t{np.angle(z, deg=True):.4f}" for z in s.ravel())
        rows.append("\t".join(["2", "10.0", str(number), str(x), str(y), *polar, "0"]))
    (tmp_path / "tuner.txt").write_text(FOCUS_HEAD + "\n".join(rows) + "\n")
    for name, delay, loss in (("before", frontend.INPUT_DELAY - 0.5e-9, 0.8), ("after", 0.0, 0.2)):
        s = waves.line(f, delay, loss, room).s
        skrf.Network(f=f, s=s, f_unit="Hz").write_touchstone(str(tmp_path / name))
    files = {"file": str(tmp_path / "tuner.txt")} | {
        n: str(tmp_path / f"{n}.s2p") for n in ("before", "after")
    }
    simulation = {"flaws": {"source_reflection": 0.07}}
    bench = changed(PLAIN, tuner_calibration=files, noise_source=ENR, simulation=simulation)
    made = Rehearsal(
        tmp_path, short_sequence(noise={"frequencies": "10 GHz", "states": 8}), bench, circuit=False
    ).run()
    assert made.warnings == []
    assert len(receiver_of(made).gamma_source) == len(positions)
    assert abs(flawed.errors(made)["nfmin_db_error"][0]) < 0.06

    def differences():
        bench_file = tmp_path / "later.yaml"
        bench_file.write_text(bench)
        return labctl(
            "extract", made.path, "--bench", bench_file, "--out", tmp_path / "x.h5", "--force"
        ).err

    assert "path_loss" not in differences()
    s = waves.line(f, 0.0, 0.5, room).s
    skrf.Network(f=f, s=s, f_unit="Hz").write_touchstone(str(tmp_path / "after"))
    assert re.search(r"path_loss from 1\.0\d* dB to 1\.3", differences())


@pytest.mark.parametrize("slipped", [False, True])
def test_a_reflective_structure_is_measured_as_a_transistor_is(tmp_path, monkeypatch, slipped):
    sequence = changed(
        noise_sequence(), steps=[{"calibrate": "noise"}, {"verify": "mismatch"}], extract=None
    )
    made, said = Rehearsal(tmp_path, sequence, PLAIN), []

    def checked(text):
        said.append(text)
        if slipped and "thru" in text:
            monkeypatch.setattr(frontend, "FEED_DELAY", frontend.FEED_DELAY + 1e-12)  # 0.3 mm
            made.twin._station._source.cache_clear()
            made.twin._station._path.cache_clear()

    made.checked = checked
    found = check(made.run(), "Noise of the mismatch")
    print(found["said"])
    assert found["passed"] != slipped and (slipped or found["figures"]["rn_error"] < 0.1)
    assert found["said"] in said and found["said"] in labctl("info", made.path).out


def test_an_hbts_shot_noise_shows_a_wrong_path_loss(tmp_path):
    sequence = flawed.example("hbt_noise")
    sequence["noise"] |= {"states": 8, "integration": "0.25 s"}
    sequence["steps"][-1]["sweep"]["base"] = "0.81 V"
    sequence["extract"]["circuit"] = "basic"
    bench = changed(PLAIN, simulation={"flaws": {"path_loss": "1 dB"}})
    made = Rehearsal(tmp_path, yaml.safe_dump(sequence, sort_keys=False), bench).run()
    found = check(made, "Shot noise")
    assert check(made, "Noise of the thru")["passed"] and not found["passed"]
    assert found["figures"]["ratio"] > 1.2 and "FAILED" in labctl("info", made.path).out

    source = yaml.safe_load(PLAIN)["noise_source"]
    source["path_loss"] = {f: f"{float(db[:-3]) + 1} dB" for f, db in source["path_loss"].items()}
    (tmp_path / "b.yaml").write_text(changed(PLAIN, noise_source=source))
    with extract_files(
        made.path, tmp_path / "b.h5", bench=tmp_path / "b.yaml", correct=True
    ) as run:
        right = run.info()["checks"][-1]
    assert right["passed"] and right["figures"]["ratio"] == pytest.approx(1, abs=0.05)
    with extract_files([tmp_path / "b.h5", made.path], tmp_path / "lot.h5") as run:
        verdicts = {check["name"]: check["passed"] for check in run.info()["checks"]}
    assert verdicts["Shot noise on wafer 1"] and verdicts["Shot noise on wafer 2"] is False
