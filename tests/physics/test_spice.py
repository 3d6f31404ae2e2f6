"""`labctl simulate spice`, as a user would run it."""

import re
import shutil
from unittest.mock import Mock

import numpy as np
import pytest
import yaml
from pytest import approx

from labctl import open_run
from labctl.cli.table import ResultTable
from labctl.twoport.convert import y_to_s
from labctl.twoport.correlation import cy_to_ca
from labctl.twoport.parameters import ca_to_parameters
from runs import THOROUGH, labctl, read_csv, thorough
from spice import need_ngspice
from support import REFERENCE, ROOT
from transistors.folders import _write, add_scatter
from transistors.ngspice_ports import simulate

EXAMPLE = yaml.safe_load((ROOT / "sequences" / "spice_model.yaml").read_text())
CARD = (ROOT / "sequences" / "nmos.lib").read_text()
LIKE = {key: EXAMPLE[key] for key in ("device", "card", "circuit")} | {"like": "measured.h5"}
ONE_BIAS = EXAMPLE | {"bias": {"vgs": "1 V", "vds": "1 V"}, "noise_frequencies": "20 GHz"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    need_ngspice()
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "sequences" / "nmos.lib", tmp_path)


def do(command, status=0):
    outcome = labctl(*command.split())
    assert outcome.status == status, outcome.err
    return outcome.out + outcome.err


def run_model(tmp_path, data, status=0):
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    return do("simulate spice m.yaml --out model.h5 --force", status)


def nfmin_db():
    with open_run("model.h5") as run:
        return run.noise()["nfmin_db"]


@pytest.mark.parametrize(
    ("case", "kind"), [("mos_open_short", "mosfet"), ("hbt_open_short", "hbt")]
)
def test_an_exported_subcircuit_gives_its_run_back(tmp_path, case, kind):
    folder = REFERENCE / case
    bias = "Vgs = 1.2 V Vds = 1 V" if kind == "mosfet" else "Vbe = 0.85 V Vce = 1.5 V"
    (tmp_path / "dut.s2p").write_text(f"! {bias}\n{(folder / 'dut.s2p').read_text()}")
    dummies = f"--open {folder}/open.s2p --short {folder}/short.s2p"
    do(f"extract dut.s2p {dummies} --device {kind} --out measured.h5")
    do("export measured.h5 --format spice --out cir")
    said = run_model(
        tmp_path, {"device": kind, "card": "cir/point_0000.cir", "like": "measured.h5"}
    )
    with open_run("measured.h5") as measured, open_run("model.h5") as model:
        of_s = np.abs(model.network(0).s - measured.network(0).s).max()
        of_noise = np.abs(model.noise()["nfmin_db"] - measured.noise()["nfmin_db"]).max()
    print(f"S within {of_s:.1e}, NFmin within {of_noise:.1e} dB")
    assert of_s < 1e-4 and of_noise < 0.01 and "Against measured.h5" in said


def test_resistors_have_their_closed_form_at_any_frequencies_and_temperature(tmp_path):
    (tmp_path / "a pad.lib").write_text(".lib six\n.param series=37.352 shunt=150.476\n.endl\n")
    circuit = "R1 gate source {shunt}\nR2 gate drain {series}\nR3 drain source {shunt}"
    data = {"device": "hemt", "card": {"file": "a pad.lib", "section": "six"}, "circuit": circuit}
    data |= {"bias": {"vgs": "0 V", "vds": ["1 V", "2 V"]}, "temperature": "77 K"}
    run_model(tmp_path, data | {"frequencies": ["1 GHz", "3 GHz", "10 GHz"]})
    with open_run("model.h5") as run:
        assert run.points()["id"] == approx(np.array([1, 2]) * (1 / 37.352 + 1 / 150.476))
        assert run.network(1).s_db[:, 1, 0] == approx(-6, abs=1e-3)
        assert run.noise()["nf50_db"] == approx(
            10 * np.log10(1 + (10**0.6 - 1) * 77 / 290), abs=1e-3
        )


MOVED = {"vth0": (0.48, 0.576), "cgdo": (0.45e-9, 0.36e-9), "rgate": (6, 7.2), "ntnoi": (1.6, 1.92)}
BOUNDS = {"vth0": [0.3, 0.8], "cgdo": ["0.1n", "1n"], "rgate": [1, 30], "ntnoi": [0.5, 5]}


def measure(tmp_path, card, seed):
    """Files as from a tuner system: of another card, with scatter in DC, S and noise."""
    rng, f = np.random.default_rng(seed), np.linspace(2e9, 26e9, 13)
    circuit = card + EXAMPLE["circuit"].replace("gate ", "p1 ").replace("drain", "p2")
    for k, vgs in enumerate((0.7, 0.9, 1.1, 1.3, 1.5)):
        found = simulate(
            tmp_path, circuit.replace("source", "0"), (vgs, 1), 300, (f[0], f[-1], 13), noise=True
        )
        current = found.values["i2"] * (1 + 0.01 * rng.normal())
        fmin, rn, gamma = ca_to_parameters(cy_to_ca(found.cy, found.y))
        head = [f"! Vgs = {vgs} V Vds = 1 V Id = {current} A", "! Temperature: 300 K"]
        noise = f / 1e9, 10 * np.log10(fmin), gamma, rn
        _write(
            tmp_path / "exact" / f"{k}.s2p", head, f / 1e9, y_to_s(found.y).mT.reshape(-1, 4), noise
        )
    add_scatter(tmp_path / "exact", tmp_path / "files", seed)
    do("extract files --out measured.h5 --force")


def true_card():
    card = CARD
    for old, name in zip(
        ("0.48", "0.45n", "6", "1.6"), ("vth0", "cgdo", "rgate", "ntnoi"), strict=True
    ):
        assert f"{name}={old}" in card
        card = card.replace(f"{name}={old}", f"{name}={MOVED[name][1]}")
    return card


def test_four_moved_parameters_are_found(tmp_path):
    misses = []
    for seed in range(20 if THOROUGH else 1):
        measure(tmp_path, true_card(), seed)
        said = run_model(tmp_path, LIKE | {"fit": BOUNDS})
        found = read_csv(tmp_path / "model_fit.csv")
        truth = np.array([moved for _, moved in MOVED.values()])
        misses.append((found["value"] - truth) / found["sigma"])
        assert (found["sigma"] < 0.02 * truth).all() and not any(found["flags"])
    held = np.mean(np.abs(misses) < 2)
    print(
        f"σ {100 * found['sigma'] / truth} %; first run {misses[0]} σ; {100 * held:.0f} % within 2σ"
    )
    assert (np.abs(misses[0]) < 2).all() and held >= 0.9
    assert "runs of ngspice" in said and (tmp_path / "nmos.lib").read_text() == CARD
    tuned = nfmin_db()
    run_model(tmp_path, LIKE | {"card": "model_nmos.lib"})
    assert nfmin_db() == approx(tuned, abs=1e-5)


@thorough
def test_a_card_that_cannot_fit_has_wide_error_bars_and_flags(tmp_path):
    measure(tmp_path, true_card().replace("cjd=1m", "cjd=3m"), 0)
    run_model(tmp_path, LIKE | {"fit": BOUNDS | {"ntnoi": [1, 1.7], "cjs": ["0.1m", "5m"]}})
    found = read_csv(tmp_path / "model_fit.csv")
    assert list(found["flags"][3:]) == ["at a bound", "undetermined"]
    assert (np.abs(found["value"][:3] - [0.576, 0.36e-9, 7.2]) < 2 * found["sigma"][:3]).all()


def test_the_report_lays_the_model_against_the_measurement(tmp_path, visit):
    measure(tmp_path, CARD, 0)
    run_model(tmp_path, LIKE)
    do("report measured.h5 model.h5 --out r.html")
    tab = visit((tmp_path / "r.html").as_uri()).drawn()
    heads, row = (line.split("\t") for line in tab.text("#agreement table").splitlines())
    errors = {head: float(cell.split()[0]) for head, cell in zip(heads[2:], row[2:], strict=True)}
    assert errors["NFmin"] == approx(0.03, rel=0.3) and errors["S21"] == approx(0.0014, rel=0.3)
    assert len(tab.traces("noise-nfmin_db-frequency")) == 2


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"circuit": "M1 drain gate source source nchh"}, "m1 drain gate source source nchh"),
        ({"circuit": "Rg gate g {nothing}\nM1 drain g 0 0 nch"}, "nothing"),
        ({"circuit": "M1 d g 0 0 nch"}, "nothing is joined to the node gate"),
        ({"circuit": None}, "say how the device is joined up"),
        ({"bias": {"vgs": "1 V", "vds": "1 V", "vbs": "-1 V"}}, "joined to the node body"),
        ({"card": "none.lib"}, "none.lib: cannot be read"),
        ({"bias": {"vgs": "1 V"}}, "bias.vds: this key is required"),
        ({"fit": {"vth0": [0, 1]}}, "needs a measured run"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(tmp_path, keys, said):
    data = {key: value for key, value in (EXAMPLE | keys).items() if value}
    assert said in run_model(tmp_path, data, 2) and not (tmp_path / "model.h5").exists()


@pytest.mark.parametrize(
    ("more", "fit", "said"),
    [
        ("", {"vth": [0, 1]}, "did you mean 'vth0'"),
        ("", {"vth0": [0.5, 1]}, "not within these bounds"),
        (".model pch pmos level=54 vth0=-0.5\n", {"vth0": [0, 1]}, "Write it as MODEL.vth0"),
        (".param x = 2 * 3\n", {"x": [0, 9]}, "name a parameter that is a number"),
        ("", {"vth0": [0, 1], "nch.vth0": [0, 1]}, "means the same parameter"),
        (".param x={2*rgate}\n", {"x": [0, 1]}, "name a parameter that is a number"),
    ],
)
def test_a_parameter_must_have_one_plain_value(tmp_path, more, fit, said):
    (tmp_path / "nmos.lib").write_text(CARD + more)
    assert said in run_model(tmp_path, LIKE | {"fit": fit}, 2)


@pytest.mark.parametrize(
    ("card", "keys", "said"),
    [
        (CARD.replace("ntnoi", "ntnio"), {}, "ngspice ignores the card's ntnio"),
        (CARD + ".temp 125\n", {}, ".temp is not used"),
        (CARD, {"circuit": "M1 drain gate source bulk nch L=1u"}, "'bulk' is joined to nothing"),
    ],
    ids=["misspelt", "temperature", "loose node"],
)
def test_a_likely_slip_gets_a_warning(tmp_path, card, keys, said):
    (tmp_path / "nmos.lib").write_text(card)
    assert said in run_model(tmp_path, ONE_BIAS | keys)


def test_a_subcircuit_needs_no_circuit_and_may_have_a_byte_order_mark(tmp_path):
    lines = EXAMPLE["circuit"].replace("source source", "source body")
    card = f"{CARD}.subckt rf drain gate source body\n{lines}.ends\n"
    (tmp_path / "rf.lib").write_text(card, encoding="utf-8-sig")
    bare = {key: value for key, value in ONE_BIAS.items() if key != "circuit"}
    assert "warning" not in run_model(tmp_path, ONE_BIAS)
    wanted = nfmin_db()
    run_model(tmp_path, bare | {"card": "rf.lib"})
    assert nfmin_db() == approx(wanted)


def test_noise_between_the_frequencies_of_s_is_exact(tmp_path):
    run_model(tmp_path, ONE_BIAS)
    wanted = nfmin_db()
    run_model(tmp_path, ONE_BIAS | {"frequencies": ["1 GHz", "40 GHz"]})
    assert nfmin_db() == approx(wanted, abs=1e-6)


def test_the_cause_is_shown_whatever_the_folders_name(tmp_path):
    (tmp_path / "labctl").mkdir()
    shutil.copy("nmos.lib", "labctl")
    card = {"file": "labctl/nmos.lib", "section": "typical"}
    assert "typical" in run_model(tmp_path, ONE_BIAS | {"card": card}, 2)


def test_two_sections_of_a_library_are_tuned_from_their_bounds(tmp_path):
    measure(tmp_path, CARD.replace("vth0=0.48", "vth0=0.55").replace("rgate=6", "rgate=9"), 0)
    model = CARD.replace(".param rgate=6", "")
    (tmp_path / "pdk.lib").write_text(f".lib r\n.param rgate=6\n.endl\n.lib tt\n{model}.endl\n")
    cards = [{"file": "pdk.lib", "section": section} for section in ("r", "tt")]
    run_model(tmp_path, LIKE | {"card": cards, "fit": {"vth0": [0.48, 0.7], "rgate": [6, 30]}})
    written = dict(re.findall(r"(vth0|rgate)=(\S+)", (tmp_path / "model_pdk.lib").read_text()))
    assert [float(written[name]) for name in ("vth0", "rgate")] == approx([0.55, 9], rel=0.01)


def test_a_card_of_another_device_is_said_not_to_fit(tmp_path):
    measure(tmp_path, CARD.replace("vth0=0.48", "vth0=0.25"), 0)
    assert "poor fit" in run_model(tmp_path, LIKE | {"fit": {"cgdo": ["0.01n", "10n"]}})


def test_an_interrupted_run_keeps_its_fit_and_resumes_only_with_the_same_card(tmp_path):
    measure(tmp_path, CARD, 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ResultTable, "lines", Mock(side_effect=KeyboardInterrupt))
        run_model(tmp_path, LIKE | {"fit": {"rgate": [1, 30]}}, 1)
    assert read_csv(tmp_path / "model_fit.csv")["value"] == approx([6], rel=0.01)
    (tmp_path / "nmos.lib").write_text(true_card())
    assert "nmos.lib: it has changed" in do("resume model.h5", 2)
    (tmp_path / "nmos.lib").write_text(CARD)
    do("resume model.h5")
    with open_run("model.h5") as run:
        assert len(run.points()["id"]) == 5


def test_without_ngspice_it_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt install ngspice" in run_model(tmp_path, EXAMPLE, 2)
