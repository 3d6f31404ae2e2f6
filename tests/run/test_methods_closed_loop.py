"""Each method in a closed loop, on a simulated wafer with the matching fixture."""

import numpy as np
import pytest
import yaml

from runs import BENCH, DEMO, EXACT, Rehearsal, changed, labctl, noise_sequence, read_csv, thorough
from support import ROOT

GATES = ["1 V", "1.2 V"]


def sequence_for(method, dummies, gate=GATES, **extract):
    steps = yaml.safe_load(noise_sequence(gate))["steps"]
    steps[1] = {"dummies": dummies}
    return noise_sequence(steps=steps, extract={"deembed": method, **extract})


@pytest.mark.parametrize(
    ("method", "dummies", "known"),
    [
        ("open-short", ["open", "short"], {}),
        ("cascade", ["open", "thru1", "thru2"], {}),
        ("transmission-line", ["open", "short"], {"cpad": "400 fF"}),
        ("lossy-substrate", ["open", "short"], {"cpad": "170 fF"}),
    ],
)
def test_each_method_gives_the_bare_device(tmp_path, method, dummies, known):
    bench = changed(BENCH, chuck_temperature="85 C", **EXACT)
    rehearsal = Rehearsal(tmp_path, sequence_for(method, dummies, known=known), bench).run()
    points, noise = rehearsal.points(), rehearsal.noise()
    truth = rehearsal.twin.truth(1.2, 1)
    fitted = {n: v for n, v in rehearsal.twin.fixture_truth().items() if n in points}
    assert bool(fitted) == (method in ("transmission-line", "lossy-substrate"))
    for name, value in (truth | fitted).items():
        assert points[name][1] == pytest.approx(value, rel=1e-3, abs=0), name
    bare = rehearsal.twin.device_truth(1.2, 1, noise["frequency"][2:])
    assert noise["nfmin_db"][2:] == pytest.approx(bare.nfmin_db, abs=1e-3)
    assert sum(
        c for name, c in noise.items() if name.startswith("share_") and "sigma" not in name
    ) == pytest.approx(1)
    assert set(points["flags"]) == {""}


def test_methods_side_by_side(tmp_path):
    rehearsal = Rehearsal(
        tmp_path, sequence_for("open-short", ["open", "short"], compare=True)
    ).run()
    assert labctl("export", rehearsal.path, "--format", "csv", "--out", tmp_path).status == 0
    table = read_csv(tmp_path / "methods.csv")
    rows = (table["point"] == 1) & (table["frequency"] == 1e10)
    nfmin = dict(zip(table["method"][rows], table["nfmin_db"][rows], strict=True))
    assert {"none", "open", "open-short", "lossy-substrate"} <= set(nfmin)
    assert (
        nfmin["none"]
        > nfmin["open"]
        > nfmin["open-short"]
        == pytest.approx(rehearsal.noise()["nfmin_db"][3])
    )


def with_cold_sweep(**extract):
    steps = yaml.safe_load(noise_sequence(GATES))["steps"]
    cold = {"drain": "0 V", "gate": {"from": "0.9 V", "to": "1.9 V", "step": "0.2 V"}}
    steps.insert(2, {"sweep": cold, "measure": "s"})
    return noise_sequence(steps=steps, extract=extract)


def test_a_cold_sweep_gives_gd0_and_gamma(tmp_path):
    rehearsal = Rehearsal(tmp_path, with_cold_sweep(), changed(BENCH, **EXACT)).run()
    points, twin = rehearsal.points(), rehearsal.twin
    gd0 = 1 / twin.truth(1.2, 0)["rds"]
    assert points["gd0"][-1] == pytest.approx(gd0, rel=0.01)
    assert points["gamma_gd0"][-1] == pytest.approx(
        9e-22 / (4 * 1.380649e-23 * 300 * gd0), rel=0.01
    )


@thorough
def test_series_resistances_from_the_cold_sweep_or_the_layout(tmp_path):
    cold = Rehearsal(
        tmp_path, with_cold_sweep(series="cold", circuit="basic"), changed(BENCH, **EXACT)
    ).run()
    assert cold.flagged("no_cold_resistances") == []
    assert len(set(cold.points()["rg"])) == 1
    assert cold.points()["rg"][-1] == pytest.approx(5.75, rel=0.1)
    layout = Rehearsal(
        tmp_path, noise_sequence(extract={"known": {"rsh": "5.17 ohm"}, "circuit": "basic"})
    ).run()
    assert layout.points()["rg"] == pytest.approx(5.17 * 60 / (3 * 10**2 * 0.18))


def test_the_hbt(tmp_path):
    sequence = (ROOT / "sequences" / "hbt_noise.yaml").read_text()
    rehearsal = Rehearsal(tmp_path, sequence, changed(BENCH, **EXACT)).run()
    points = rehearsal.points()
    for i, bias in enumerate(zip(points["vbe"], points["vce"], strict=True)):
        truth = rehearsal.twin.truth(*bias)
        for name in ("rb", "re", "rc", "gm", "gbe", "cbe", "cbc", "tau", "tau_n", "ic"):
            assert points[name][i] == pytest.approx(truth[name], rel=2e-3, abs=0), (name, i)
        assert points["sic"][i] == pytest.approx(2 * 1.602176634e-19 * truth["ic"], rel=2e-3, abs=0)
    assert labctl("export", rehearsal.path, "--format", "spice", "--out", tmp_path).status == 0
    assert len(list(tmp_path.glob("*.cir"))) == len(points["point"])


def test_scaling_over_a_family(tmp_path):
    devices = {
        f"n{n}": {"subsite": n, "fingers": n, "dummies": {"open": 1, "short": 2}}
        for n in (5, 10, 20)
    }
    limits = yaml.safe_load(DEMO.replace("60 mA", "90 mA"))["limits"]
    sequence = noise_sequence(
        ["0.8 V", "1 V", "1.2 V", "1.4 V"],
        wafer={"dies": [[0, 0]], "thru": 0, "devices": devices},
        limits=limits,
    )
    rehearsal = Rehearsal(tmp_path, sequence, changed(BENCH, **EXACT)).run()
    assert labctl("export", rehearsal.path, "--format", "csv", "--out", tmp_path).status == 0
    laws = read_csv(tmp_path / "laws.csv")
    exponent = {
        q: v
        for q, p, v in zip(laws["quantity"], laws["parameter"], laws["value"], strict=True)
        if "fingers" in p
    }
    assert [exponent[name] for name in ("gm", "sid", "rg")] == pytest.approx([1, 1, -1], abs=0.02)
    assert np.isin("alpha", laws["quantity"])
