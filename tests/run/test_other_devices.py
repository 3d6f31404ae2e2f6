"""Rehearsals of other devices than the demo's, against the simulated wafer's truth."""

import numpy as np
import pytest
import yaml

import flawed
from labctl import InputError, RunError
from labctl.devices.mosfet import body
from labctl.devices.terminals import ROLES
from labctl.run import safety
from labctl.run.station import Station
from labctl_sim import Fault, Setup, SimulatedBench
from runs import BENCH, EXACT, EXAMPLE, THOROUGH, Rehearsal, changed, labctl, plan_of, read_csv


def shortened(name, **sweep):
    data = flawed.example(name)
    if not THOROUGH:
        data["steps"][-1]["sweep"] |= sweep
    return data


def rehearsed(folder, data, bench=EXAMPLE, seed=0):
    made = Rehearsal(folder, yaml.safe_dump(data, sort_keys=False), bench, seed).run()
    assert made.twin.damage() == [] and made.twin.lapses() == []
    return made


def in_sigmas(made, names):
    """By name, the errors of the points that have S, and of their noise parameters."""
    points = made.points()
    fitted = np.flatnonzero(np.isfinite(points["sic" if "vbe" in points else "sid"]))
    v1, v2 = (points[n][fitted] for n in ("vgs", "vds", "vbe", "vce") if n in points)
    truths = [made.twin.truth(*bias) for bias in zip(v1, v2, strict=True)]
    found = {
        n: (points[n][fitted] - [own[n] for own in truths]) / points[f"{n}_sigma"][fitted]
        for n in names
    }
    rows = made.noise()
    for name in ("nfmin_db", "rn"):
        truth = [
            getattr(made.twin.device_truth(*bias, np.unique(rows["frequency"])), name)
            for bias in zip(v1, v2, strict=True)
        ]
        found[name] = (rows[name] - np.hstack(truth)) / rows[f"{name}_sigma"]
    return found


@pytest.mark.parametrize(
    ("name", "sweep", "names"),
    [
        ("pmos_noise", {"gate": ["-0.8 V", "-1.2 V"]}, ("gm", "cgs", "cgd", "sid")),
        ("hemt_noise", {"gate": ["-0.5 V", "-0.3 V"]}, ("gm", "cgs", "cgd", "drain_temperature")),
        ("pnp_noise", {"base": ["-0.83 V", "-0.87 V"]}, ("gm", "rb", "re", "cbe")),
    ],
)
def test_an_example_gives_the_truth_within_its_error_bars(tmp_path, name, sweep, names):
    for quantity, z in in_sigmas(rehearsed(tmp_path, shortened(name, **sweep)), names).items():
        print(f"{quantity}: rms {np.sqrt(np.mean(z**2)):.2f} σ, at most {np.abs(z).max():.2f} σ")
        assert np.sqrt(np.mean(z**2)) < 2 and np.abs(z).max() < 3.5, quantity


def test_an_exact_bench_gives_the_hemts_temperatures(tmp_path):
    data = shortened("hemt_noise", gate=["-0.3 V"])
    made = rehearsed(tmp_path, data, changed(BENCH, **EXACT))
    points = made.points()
    for row in np.flatnonzero(points["vds"] > 1):
        truth = made.twin.truth(points["vgs"][row], points["vds"][row]) | {"gate_temperature": 300}
        for name in (
            "gm",
            "cgs",
            "cgd",
            "cds",
            "rds",
            "ri",
            "drain_temperature",
            "gate_temperature",
        ):
            assert points[name][row] == pytest.approx(truth[name], rel=0.01), name
        assert points["sig_shot"][row] == pytest.approx(3.204e-19 * abs(truth["ig"]), rel=0.01)


def test_a_swept_body_takes_the_place_of_the_assumed_gmb(tmp_path):
    data = shortened("mosfet_body", gate=["1 V", "1.2 V"])
    if not THOROUGH:
        data["steps"][-2]["sweep"]["gate"] = {"from": "0.9 V", "to": "1.3 V", "step": "0.1 V"}
    without = data | {"steps": [*data["steps"][:-2], data["steps"][-1]]}
    sigmas = []
    for own in (data, without):
        made = rehearsed(tmp_path, own)
        points, z = made.points(), in_sigmas(made, ["sid"])["sid"]
        fitted = np.isfinite(points["sid"])
        sigmas.append((points["sid_sigma"] / points["sid"])[fitted])
        print(f"σ of sid {100 * sigmas[-1].round(4)} %, its errors {z.round(2)} σ")
        assert np.abs(z).max() < 2
        if own is data:
            truths = [made.twin.truth(v, 1.0) for v in points["vgs"][fitted]]
            ratios = [truth["gmb"] / truth["gm"] for truth in truths]
            assert points["gmb_over_gm_dc"][fitted] == pytest.approx(ratios, rel=0.03)
    assert (sigmas[0] < sigmas[1]).all()


def test_a_coarse_sweep_of_the_body_leaves_the_assumption():
    def ratio(gates, bodies):
        device = Setup(third_terminal=True)
        with SimulatedBench(device) as twin:
            points = [
                {"vgs": g, "vds": 1.0, "vbs": b, "id": twin.truth(g, 1.0, v3=b)["id"]}
                for g in gates
                for b in bodies
            ]
        return body.analyse(points).conditions({"vgs": 0.8, "vds": 1.0}, None).get(body.MEASURED)

    assert ratio([0.6, 0.8, 1.0], [0, -0.3]) == pytest.approx(0.244, rel=0.1)
    assert ratio([0, 0.6, 1.2], [0, -0.3]) is None and ratio([0.6, 0.8, 1.0], [0, -0.6]) is None


@pytest.mark.parametrize(
    ("gate", "cause"),
    [("-1 nA", "give volts"), ({"target": "10 mA", "within": ["0 V", "-1.5 V"]}, "comes first")],
)
def test_a_depletion_channel_is_not_left_open_under_the_drain(gate, cause):
    steps = [{"sweep": {"drain": "2 V", "gate": gate}, "measure": ["dc"]}]
    with pytest.raises(InputError, match=cause):
        plan_of(yaml.safe_dump(flawed.example("hemt_noise") | {"steps": steps}))


MMIC = {
    "device": {"kind": "twoport"},
    "limits": {
        "input": {"voltage": ["-2 V", "0 V"], "current": "1 mA"},
        "supply": {"voltage": ["0 V", "5.5 V"], "current": "100 mA"},
    },
    "steps": [{"sweep": {"input": "-1 V", "supply": "5 V"}, "measure": ["dc"]}],
}


def test_an_amplifiers_gate_stays_on_while_its_supply_is_out_of_reach(tmp_path):
    made = Rehearsal(tmp_path, yaml.safe_dump(MMIC), EXAMPLE)
    made.point_done = lambda *_: made.twin.inject(Fault("silent", "third_smu"))
    with pytest.raises(RunError, match="input_smu is left on"):
        made.run()
    assert made.twin.outputs_on() == ["input_smu", "third_smu"]


def test_with_no_plan_a_supply_goes_down_before_the_gate(tmp_path, monkeypatch):
    made, order = Rehearsal(tmp_path, yaml.safe_dump(MMIC), EXAMPLE), []
    station = Station(made.bench, ROLES, made, made.twin)
    roles = {id(smu): role for role, smu in station.smus.items()}
    monkeypatch.setattr(safety, "ramp", lambda smu, *_: order.append(roles[id(smu)]))
    station.connect()
    assert safety.remove_bias(station, None) == []
    assert order == ["output_smu", "third_smu", "input_smu"]


GAN = {
    "device": {"kind": "hemt", "length": "0.25 um", "finger_width": "50 um", "fingers": 2},
    "limits": {
        "gate": {"voltage": ["-6 V", "0 V"], "current": "1 mA"},
        "drain": {"voltage": ["0 V", "28 V"], "current": "100 mA", "power": "0.3 W"},
    },
    "steps": [{"sweep": {"drain": "10 V", "gate": ["-3 V", "-2 V"]}, "measure": ["dc", "s"]}],
}
SHORT_CHANNEL = {
    "device": {"kind": "mosfet", "length": "40 nm", "finger_width": "1 um", "fingers": 32},
    "limits": {
        "gate": {"voltage": ["0 V", "1.1 V"], "current": "100 uA"},
        "drain": {"voltage": ["0 V", "1.1 V"], "current": "60 mA"},
    },
    "steps": [{"sweep": {"drain": "1 V", "gate": "0.9 V"}, "measure": ["dc", "s"]}],
}


@pytest.mark.parametrize(
    ("data", "said", "least_ft"),
    [(GAN, "depletion HEMT, L 250 nm", 3e9), (SHORT_CHANNEL, "NMOS, L 40 nm", 80e9)],
)
def test_a_rehearsal_is_of_the_sequences_own_device(tmp_path, data, said, least_ft):
    data = data | {"steps": [{"dummies": ["open", "short"]}, *data["steps"]]}
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    outcome = labctl("run", tmp_path / "s.yaml", "--sim", "--out", tmp_path / "run.h5")
    assert outcome.status == 0 and said in outcome.out and "No harm came to it" in outcome.out
    labctl("export", tmp_path / "run.h5", "--format", "csv", "--out", tmp_path / "csv")
    points = read_csv(tmp_path / "csv" / "points.csv")
    assert (points["ft"] > least_ft).all() and (points["cgs"] < 1e-12).all()
    assert not any("contact" in flags for flags in points["flags"])


def test_a_rehearsal_says_what_harm_it_has_done(tmp_path):
    data = GAN | {"steps": [{"sweep": {"drain": "28 V", "gate": "0 V"}, "measure": ["dc"]}]}
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(data, sort_keys=False))
    outcome = labctl("run", tmp_path / "s.yaml", "--sim", "--out", tmp_path / "run.h5")
    assert outcome.status == 1 and "harmed: device: the open channel dissipated" in outcome.err
