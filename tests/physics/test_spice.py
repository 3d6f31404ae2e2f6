"""`labctl simulate spice`, as a user would run it."""

import shutil

import numpy as np
import pytest
import yaml
from pytest import approx

from labctl import open_run
from labctl.twoport.convert import y_to_s
from labctl.twoport.correlation import cy_to_ca
from labctl.twoport.parameters import ca_to_parameters
from runs import THOROUGH, labctl, read_csv
from spice import need_ngspice
from support import REFERENCE, ROOT
from transistors.folders import _write, add_scatter
from transistors.ngspice_ports import simulate

EXAMPLE = yaml.safe_load((ROOT / "sequences" / "spice_model.yaml").read_text())
CARD = (ROOT / "sequences" / "nmos.lib").read_text()
LIKE = {key: EXAMPLE[key] for key in ("device", "card", "circuit")} | {"like": "measured.h5"}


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
    with open_run("model.h5") as run:
        tuned = run.noise()["nfmin_db"]
    run_model(tmp_path, LIKE | {"card": "model_nmos.lib"})
    with open_run("model.h5") as run:
        assert run.noise()["nfmin_db"] == approx(tuned, abs=1e-5)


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
        (".param x={2*rgate}\n", {"x": [0, 1]}, "name a parameter that is a number"),
    ],
)
def test_a_parameter_must_have_one_plain_value(tmp_path, more, fit, said):
    (tmp_path / "nmos.lib").write_text(CARD + more)
    assert said in run_model(tmp_path, LIKE | {"fit": fit}, 2)


def test_a_misspelt_parameter_gets_a_warning(tmp_path):
    (tmp_path / "nmos.lib").write_text(CARD.replace("ntnoi", "ntnio"))
    assert "ngspice ignores the card's ntnio" in run_model(tmp_path, EXAMPLE)


def test_without_ngspice_it_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt install ngspice" in run_model(tmp_path, EXAMPLE, 2)
