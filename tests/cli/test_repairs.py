"""Putting a run right afterwards, and getting its raw data out."""

import csv
import shutil

import numpy as np
import pytest
import skrf
from pytest import approx

from labctl import deembed_network, open_run
from labctl.twoport.parameters import noise_factor
from runs import (
    BENCH,
    EXACT,
    Rehearsal,
    changed,
    dc_sequence,
    killed_run,
    labctl,
    noise_sequence,
    read_csv,
)
from support import REFERENCE, reference

CASE = REFERENCE / "mos_open_short"
DUMMIES = f"--open {CASE}/open.s2p --short {CASE}/short.s2p"
STATES = np.r_[0, 0.35 * np.exp(2j * np.arange(3)), 0.65 * np.exp(1j * np.arange(6))]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    sequence = noise_sequence(["0.8 V", "1 V", "1.2 V"])
    return Rehearsal(tmp_path_factory.mktemp("made"), sequence, changed(BENCH, **EXACT)).run()


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch, made):
    monkeypatch.chdir(tmp_path)
    shutil.copy(made.path, "run.h5")


def do(command, status=0):
    outcome = labctl(*command.split())
    assert outcome.status == status, outcome.err
    return outcome.out + outcome.err


def tables(path="new.h5"):
    with open_run(path) as run:
        return run.points(), run.noise()


def test_points_are_left_out_and_the_rest_keep_their_numbers():
    do("extract run.h5 --exclude 1 --out new.h5")
    points, noise = tables()
    assert list(points["point"]) == [0, 2] and list(noise["point"]) == [0, 0, 2, 2]
    assert points["sid"] == approx(tables("run.h5")[0]["sid"][::2], rel=0.01)
    assert "no point 7" in do("extract run.h5 --exclude 7 --out other.h5", 2)
    assert "no point would be left" in do("extract run.h5 --exclude 0-2 --out other.h5", 2)
    do("report new.h5 --out new.html")


def test_the_band_is_limited():
    do("extract run.h5 --band 8GHz:30GHz --out new.h5")
    with open_run("new.h5") as run:
        assert list(run.network(0).f[[0, -1]]) == [8e9, 30e9]
    old, new = tables("run.h5")[1], tables()[1]
    assert list(new["frequency"]) == [10e9] * 3
    assert new["nfmin_db"] == approx(old["nfmin_db"][1::2], abs=1e-3)
    assert "band" in do("extract run.h5 --band 60GHz:90GHz --out other.h5", 2)


def test_the_raw_export_gives_the_same_results_again(made):
    do("export run.h5 --raw --format touchstone --out raw")
    files = " ".join(f"raw/point_000{i}.s2p" for i in range(3))
    do(f"extract {files} --open raw/open.s2p --short raw/short.s2p --out new.h5")
    (points, noise), old = tables(), tables("run.h5")
    assert points["ft"] == approx(old[0]["ft"], rel=1e-6) and (points["simulated"] == 1).all()
    assert noise["nfmin_db"] == approx(old[1]["nfmin_db"], abs=1e-3)
    assert noise["nfmin_db_raw"] == approx(old[1]["nfmin_db_raw"], abs=1e-6)
    assert (noise["nfmin_db_raw"] > noise["nfmin_db"] + 0.3).all()
    with open("raw/powers.csv", newline="") as file:
        assert {row["point"] for row in csv.DictReader(file)} == {"nan", "0", "1", "2"}
    assert 0.5 < read_csv("raw/states.csv")["gamma_mag"].max() < 1
    do("export run.h5 --raw --format csv --out tables")
    assert list(read_csv("tables/points.csv")["point"]) == [0, 1, 2]


def test_dummies_of_another_run(tmp_path):
    sequence = noise_sequence(
        steps=[{"sweep": {"gate": "1.2 V", "drain": "1 V"}, "measure": ["s"]}], extract=None
    )
    (tmp_path / "other").mkdir()
    Rehearsal(tmp_path / "other", sequence, changed(BENCH, **EXACT)).run()
    wanted = tables("run.h5")[0]["ft"][2]
    assert tables("other/run.h5")[0]["ft"] != approx(wanted, rel=0.1)
    do("extract other/run.h5 --open run.h5 --short run.h5 --out new.h5")
    assert tables()[0]["ft"] == approx(wanted, rel=1e-4)
    assert "open" in do("extract run.h5 --open other/run.h5 --out none.h5", 2)


def test_a_runs_own_dummies_are_replaced():
    do("export run.h5 --raw --format touchstone --out raw")
    do("extract run.h5 --open raw/short.s2p --short raw/open.s2p --out wrong.h5")
    assert tables("wrong.h5")[0]["ft"] != approx(tables("run.h5")[0]["ft"], rel=0.01)
    do("extract wrong.h5 --open run.h5 --short run.h5 --out new.h5")
    assert tables()[0]["ft"] == approx(tables("run.h5")[0]["ft"], rel=1e-6)


def test_the_ports_of_device_and_dummies_are_swapped_together():
    for name in ("dut", "open", "short"):
        network = skrf.Network(CASE / f"{name}.s2p")
        skrf.Network(f=network.f, s=network.s[:, ::-1, ::-1], f_unit="Hz").write_touchstone(name)
    do("extract dut.s2p --open open.s2p --short short.s2p --swap-ports --out new.h5")
    do(f"extract {CASE}/dut.s2p {DUMMIES} --out right.h5")
    with open_run("new.h5") as new, open_run("right.h5") as right:
        assert new.network(0).s == approx(right.network(0).s, abs=1e-9)
    assert "other tools' data" in do("extract run.h5 --swap-ports --out other.h5", 2)


FORMS = {
    "gamma_mag,gamma_deg,nf_db": lambda g, f: (abs(g), np.angle(g, deg=True), 10 * np.log10(f)),
    "rs_ohm,xs_ohm,te_k": lambda g, f: ((z := 50 * (1 + g) / (1 - g)).real, z.imag, 290 * (f - 1)),
    "gs_ms,bs_ms,te_k": lambda g, f: ((y := 20 * (1 - g) / (1 + g)).real, y.imag, 290 * (f - 1)),
}


@pytest.mark.parametrize("titles", FORMS)
def test_a_source_pull_is_joined_to_s_parameters(tmp_path, titles):
    dut = reference("mos_open_short", "dut")
    rows = [
        (f, *FORMS[titles](gamma, float(noise_factor(ca, gamma))))
        for f, ca in zip(dut.noise_frequency, dut.ca, strict=True)
        for gamma in STATES
    ]
    np.savetxt("pull.csv", rows, delimiter=",", header=f"frequency_hz,{titles}", comments="")
    skrf.Network(f=dut.frequency, s=dut.s, f_unit="Hz").write_touchstone("dut")
    assert "NFmin/dB" in do("fit-noise pull.csv --out noise.csv")
    options = f"{DUMMIES} --device mosfet --temperature 300K --circuit basic"
    do(f"extract dut.s2p --noise noise.csv {options} --out new.h5")
    do(f"extract {CASE}/dut.s2p {options} --out right.h5")
    assert tables()[1]["nfmin_db"] == approx(tables("right.h5")[1]["nfmin_db"], abs=1e-4)
    assert tables()[0]["sid"] == approx(tables("right.h5")[0]["sid"], rel=1e-3)


def test_merged_runs_of_one_device_form_one_curve(tmp_path):
    for name, (low, high) in {"a": ("0 V", "0.7 V"), "b": ("0.75 V", "1.8 V")}.items():
        (tmp_path / name).mkdir()
        gate = {"from": low, "to": high, "step": "0.05 V"}
        Rehearsal(tmp_path / name, dc_sequence({"drain": "50 mV", "gate": gate})).run()
    assert "simulated" in do("extract a/run.h5 b/run.h5 --out new.h5").lower()
    with open_run("new.h5") as run:
        assert list(run.dc()["points"]) == [37] and (run.points()["simulated"] == 1).all()
    do("extract b/run.h5 new.h5 --out again.h5")
    with open_run("again.h5") as run:
        assert list(run.dc()["points"]) == [22, 37]


def test_what_labctl_has_de_embedded_stays_known_as_such(made):
    do("export run.h5 --format touchstone --out s2p")
    do("extract s2p --out plain.h5")
    do("export plain.h5 --format mdif --out mdif")
    assert "de-embedded already" in do(f"extract mdif {DUMMIES} --out new.h5")
    with open_run("run.h5") as run, pytest.warns(UserWarning) as said:
        deembed_network(run.network(0), open=CASE / "open.s2p")
    assert any("de-embedded already" in str(warning.message) for warning in said)


def test_a_file_is_de_embedded_at_its_own_temperature(tmp_path):
    rows = [line for line in (CASE / "dut.s2p").read_text().splitlines() if line[:1] != "!"]
    (path := tmp_path / "hot.s2p").write_text("\n".join(["! Temperature: 200 K", *rows, ""]))
    found, same, other = (
        deembed_network(path, open=CASE / "open.s2p", temperature=t).noise for t in (None, 200, 300)
    )
    assert np.array_equal(found, same) and not np.array_equal(found, other)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("room_temperature: 23 C", "room_temperature: 23 K", "room_temperature is 23 K"),
        ("15.2 dB", "152 dB", "152 dB"),
        ("0.18 um", "0.18 m", "length is 180 mm"),
    ],
)
def test_an_implausible_value_gets_a_warning(tmp_path, old, new, said):
    texts = {"s.yaml": noise_sequence(), "b.yaml": BENCH}
    assert any(old in text for text in texts.values())
    for name, text in texts.items():
        (tmp_path / name).write_text(text.replace(old, new))
    outcome = labctl("check", "s.yaml", "--bench", "b.yaml")
    assert said in outcome.err


def test_an_implausible_element_gets_a_warning():
    assert "cgd is 30 F" in do(
        f"extract {CASE}/dut.s2p --device mosfet --known cgd=30 --out new.h5"
    )


def test_a_killed_runs_bench_time_goes_on(tmp_path):
    sequence = dc_sequence(
        {"drain": "1 V", "gate": ["0.8 V", "1 V", "1.2 V"]}, bias={"settle": "60 s"}
    )
    path = killed_run(tmp_path / "killed", sequence, 2)
    do(f"resume {path}")
    with open_run(path) as run:
        assert run.info()["bench_time"] > 3 * 60
