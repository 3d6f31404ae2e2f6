"""Putting a run right that was measured under a wrong bench file."""

import h5py
import numpy as np
import pytest
import yaml

from labctl import open_run
from runs import BENCH, EXACT, Rehearsal, changed, labctl, short_sequence
from support import REFERENCE

SOURCE = {"enr": "15 dB", "path_loss": "1 dB", "temperature": "30 C"}
TRUE = changed(
    BENCH, noise_source=SOURCE, probes={"warming": "30 %"}, chuck_temperature="85 C", **EXACT
)
WRONG = changed(
    TRUE,
    noise_source={"enr": "14.5 dB", "path_loss": "0.8 dB"},
    probes=None,
    room_temperature="20 C",
    chuck_temperature="300 K",
)


def measured(folder, sequence):
    """On the true bench, under the wrong file."""
    made = Rehearsal(folder, sequence, WRONG, circuit=False)
    made.twin = Rehearsal(folder, sequence, TRUE).twin
    (folder / "true.yaml").write_text(TRUE)
    return made.run()


@pytest.fixture(scope="module")
def wrong(tmp_path_factory):
    return measured(
        tmp_path_factory.mktemp("wrong"),
        short_sequence(noise={"frequencies": "10 GHz", "states": 6}),
    )


def extract(made, out, *more):
    outcome = labctl(
        "extract", made.path, "--bench", made.path.with_name("true.yaml"), "--out", out, *more
    )
    assert outcome.status == 0, outcome.err
    with open_run(out) as run:
        return outcome, run.noise()["nfmin_db"][0] - made.twin.device_truth(1.2, 1, 10e9).nfmin_db[
            0
        ]


def test_correct_applies_the_bench_and_prints_old_and_new(wrong, tmp_path):
    before = wrong.path.read_bytes()
    outcome, error = extract(wrong, tmp_path / "a.h5", "--correct")
    assert abs(error) < 1e-3 and outcome.err == "" and wrong.path.read_bytes() == before
    for said in (
        "enr from 14.5 dB to 15 dB",
        "path_loss from 0.8 dB to 1 dB",
        "room_temperature from 293.15 K to 296.15 K",
        "noise_source.temperature from 293.15 K to 303.15 K",
        "probes.warming from 0 % to 30 %",
        "chuck_temperature from 300 K to 358.15 K",
    ):
        assert said in outcome.out and said in labctl("info", tmp_path / "a.h5").out
    with h5py.File(wrong.path) as old, h5py.File(tmp_path / "a.h5") as new:
        for name in ("raw/powers/cold", "calibrations/powers/hot", "raw/s/s"):
            assert np.array_equal(old[name], new[name])
    again = labctl(
        "extract",
        tmp_path / "a.h5",
        "--bench",
        wrong.path.with_name("true.yaml"),
        "--out",
        tmp_path / "b.h5",
    )
    assert again.err == ""


def test_without_it_a_difference_is_named_and_nothing_changes(wrong, tmp_path):
    outcome, error = extract(wrong, tmp_path / "a.h5")
    with open_run(wrong.path) as old, open_run(tmp_path / "a.h5") as new:
        assert new.noise()["nfmin_db"] == pytest.approx(old.noise()["nfmin_db"], abs=1e-3)
    assert abs(error) > 0.05
    assert "--correct" in outcome.err and "enr from 14.5 dB to 15 dB" in outcome.err


@pytest.fixture(scope="module")
def with_path(tmp_path_factory):
    steps = [{"calibrate": "path"}, *yaml.safe_load(short_sequence())["steps"]]
    return measured(tmp_path_factory.mktemp("path"), short_sequence(steps=steps))


def with_loss(made, loss):
    source = SOURCE | {"path_loss": loss}
    made.path.with_name("true.yaml").write_text(changed(TRUE, noise_source=source))


def test_a_measured_path_is_kept_against_the_rough_figure_that_it_replaced(with_path, tmp_path):
    with_loss(with_path, "0.8 dB")
    outcome, error = extract(with_path, tmp_path / "a.h5", "--correct")
    assert abs(error) < 2e-3 and "keeps the path's loss" in outcome.out
    assert "Path loss: 1.00 dB" in outcome.out


def test_a_loss_that_was_typed_anew_is_named_and_replaces_a_measured_one(with_path, tmp_path):
    with_loss(with_path, "1.2 dB")
    assert "path_loss from 1 dB to 1.2 dB" in extract(with_path, tmp_path / "a.h5")[0].err
    outcome, error = extract(with_path, tmp_path / "b.h5", "--correct")
    assert error == pytest.approx(-0.2, abs=0.01) and "Path loss" not in outcome.out
    with_loss(with_path, "0.8 dB")
    bench = with_path.path.with_name("true.yaml")
    back = labctl(
        "extract", tmp_path / "b.h5", "--bench", bench, "--correct", "--out", tmp_path / "c.h5"
    )
    assert "path_loss from 1.2 dB to 1 dB" in back.out and "Path loss: 1.00 dB" in back.out


def test_a_measured_path_is_kept_against_an_older_one(with_path, tmp_path):
    steps = [{"calibrate": "path"}, *yaml.safe_load(short_sequence())["steps"]]
    named = changed(TRUE, noise_source=SOURCE | {"path_loss": str(with_path.path)})
    made = Rehearsal(tmp_path, short_sequence(steps=steps), named, circuit=False)
    lossier = changed(TRUE, noise_source=SOURCE | {"path_loss": "1.3 dB"})
    made.twin = Rehearsal(tmp_path, short_sequence(steps=steps), lossier).twin
    (tmp_path / "true.yaml").write_text(named)
    outcome, error = extract(made.run(), tmp_path / "a.h5", "--correct")
    assert abs(error) < 2e-3 and "changes nothing" in outcome.out


def test_a_rehearsals_path_corrects_no_real_run(with_path, wrong, tmp_path):
    with_loss(wrong, str(with_path.path))
    try:
        assert abs(extract(wrong, tmp_path / "a.h5", "--correct")[1]) < 2e-3
        real = tmp_path / "real.h5"
        real.write_bytes(wrong.path.read_bytes())
        with h5py.File(real, "r+") as file:
            del file["meta/simulation"]
        bench = wrong.path.with_name("true.yaml")
        outcome = labctl("extract", real, "--bench", bench, "--correct", "--out", tmp_path / "b.h5")
        assert outcome.status == 2 and "rehearsal" in outcome.err
    finally:
        with_loss(wrong, "1 dB")


def test_the_checks_and_their_flag_follow_the_correction(tmp_path):
    def verdicts(path):
        with open_run(path) as run:
            facts = run.info()
        passed = [c["passed"] for c in facts["checks"] if "attenuator" in c["name"]]
        return passed, "calibration_check_failed" in facts["flags"]

    calibration, *rest = yaml.safe_load(short_sequence())["steps"]
    steps = [calibration, {"verify": "attenuator"}, *rest]
    path = measured(tmp_path, short_sequence(steps=steps)).path
    assert verdicts(path) == ([False], True)
    for name, bench, expected in (("a", TRUE, ([True], False)), ("b", WRONG, ([False], True))):
        (tmp_path / "b.yaml").write_text(bench)
        given, path = path, tmp_path / f"{name}.h5"
        labctl("extract", given, "--bench", tmp_path / "b.yaml", "--correct", "--out", path)
        assert verdicts(path) == expected


def test_a_lot_names_the_typical_uncertainties_of_its_noise(wrong, with_path, tmp_path):
    outcome = labctl("extract", wrong.path, with_path.path, "--out", tmp_path / "lot.h5")
    assert "no uncertainty for gain_drift, receiver_reflection" in outcome.out


@pytest.mark.parametrize(
    ("key", "section"),
    [
        ("probes.loss", {"probes": {"loss": "5 dB"}}),
        ("noise_source.temperature", {"noise_source": SOURCE | {"temperature": "27 K"}}),
    ],
)
def test_an_impossible_value_is_refused(tmp_path, key, section):
    (tmp_path / "bench.yaml").write_text(changed(TRUE, **section))
    (tmp_path / "sequence.yaml").write_text(short_sequence())
    outcome = labctl("check", tmp_path / "sequence.yaml", "--bench", tmp_path / "bench.yaml")
    assert outcome.status == 2 and key in outcome.err


def test_what_cannot_be_corrected_is_refused(wrong, tmp_path):
    short = SOURCE | {"enr": {"1 GHz": "15 dB", "2 GHz": "15 dB"}}
    (tmp_path / "short.yaml").write_text(changed(TRUE, noise_source=short))
    for inputs, said in (
        ([wrong.path], "bench file"),
        (
            [REFERENCE / "mos_open_short" / "dut.s2p", "--bench", tmp_path / "short.yaml"],
            "run files",
        ),
        ([wrong.path, "--bench", tmp_path / "short.yaml"], "does not cover"),
    ):
        outcome = labctl("extract", *inputs, "--correct", "--out", tmp_path / "a.h5")
        assert outcome.status == 2 and said in outcome.err
        assert not (tmp_path / "a.h5").exists()
