"""Wafers and temperatures, and one sequence on different benches."""

import subprocess
import sys

import numpy as np
import pytest
import yaml

from labctl import InputError, open_run
from labctl_sim.remote import RemoteBench
from runs import BENCH, THOROUGH, Rehearsal, changed, dc_sequence, labctl, noise_sequence, thorough

DEVICES = {"n180": {"subsite": 3, "dummies": {"open": 1, "short": 2}}}


def wafer_sequence(columns, rows, **keys):
    wafer = {"dies": {"columns": columns, "rows": rows}, "thru": 0, "devices": DEVICES}
    return noise_sequence(**{"wafer": wafer, "chuck": {"temperatures": ["27 C", "85 C"]}} | keys)


def test_a_wafer_at_two_temperatures_over_loopback_sockets(tmp_path):
    side, dead, bad = (5, (1, 2, 3), (3, 4, 3)) if THOROUGH else (2, (1, 0, 3), (0, 1, 3))
    gates = ["1 V", "1.2 V"] if THOROUGH else ["1.2 V"]
    sequence, each = wafer_sequence(side, side, gate=gates), side**2 * len(gates)
    flaws = {"dead": [list(dead)], "bad_contact": [list(bad)]}
    bench = changed(
        BENCH, prober={"driver": "sentio", "address": "GPIB0::13::INSTR"}, simulation=flaws
    )
    (tmp_path / "s.yaml").write_text(sequence)
    (tmp_path / "b.yaml").write_text(bench)
    serve = [
        "simulate",
        "serve",
        "--bench",
        "b.yaml",
        "--sequence",
        "s.yaml",
        "--out",
        "served.yaml",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "labctl", *serve], cwd=tmp_path, stdout=subprocess.PIPE
    ) as server:
        try:
            assert server.stdout.readline()
            outcome = labctl(
                "run",
                tmp_path / "s.yaml",
                "--bench",
                tmp_path / "served.yaml",
                "--out",
                tmp_path / "w.h5",
            )
            remote = RemoteBench(
                yaml.safe_load((tmp_path / "served.yaml").read_text())["simulation"]["server"]
            )
            assert (remote.outputs_on(), remote.damage(), remote.lapses()) == ([], [], [])
            remote.close()
        finally:
            server.kill()
    assert outcome.status == 0, outcome.err
    with open_run(tmp_path / "w.h5") as run:
        points = run.points()
    assert len(points["point"]) == 2 * each
    assert "n180, die (1, 0), 85 C" in outcome.out and set(points["device_name"]) == {"n180"}
    twin, errors = Rehearsal(tmp_path, sequence, bench).twin, []
    for i, flags in enumerate(points["flags"]):
        site = (int(points["die_column"][i]), int(points["die_row"][i]), 3)
        assert points["temperature"][i] == pytest.approx(300.15 if i < each else 358.15, abs=0.5)
        assert ("device_shorted" in flags, "bad_contact" in flags) == (site == dead, site == bad)
        if site not in (dead, bad):
            assert set(flags.split(";")) <= {"", "fmax_noisy"}
            truth = twin.truth(points["vgs_set"][i], 1, site, points["temperature"][i])
            errors.append(
                [points[name][i] / truth[name] - 1 for name in ("id", "gm", "cgs", "sid")]
            )
    worst = np.abs(errors).max(axis=0)
    print("worst errors of id, gm, cgs, sid:", worst)
    assert (worst < [0.001, 0.01, 0.01, 0.04]).all()


@pytest.mark.parametrize(
    "prober",
    [pytest.param(None, marks=thorough), {"driver": "velox", "address": "GPIB0::13::INSTR"}],
)
def test_a_wafer_is_resumed_at_the_right_die_and_temperature(tmp_path, prober):
    class CutShort(Rehearsal):
        def point_done(self, done, seconds_left):
            if done == 7:
                raise KeyboardInterrupt

    rehearsal = CutShort(tmp_path, wafer_sequence(2, 1), changed(BENCH, prober=prober))
    with pytest.raises(KeyboardInterrupt):
        rehearsal.run()
    assert labctl("resume", rehearsal.path).status == 0  # on a fresh bench, at room temperature
    points = rehearsal.points()
    assert list(points["die_column"]) == [0, 0, 1, 1] * 2
    assert points["sid"][7] == pytest.approx(
        rehearsal.twin.truth(1.2, 1, (1, 0, 3), 358.15)["sid"], rel=0.03, abs=0
    )
    assert points["temperature"][7] == pytest.approx(358.15, abs=0.5)
    assert rehearsal.twin.damage() == []


class Heated(Rehearsal):
    """Notes the chuck's temperature at each realignment, and can be stopped at one."""

    def __init__(self, folder, temperatures, **prober):
        chuck = {"temperatures": temperatures}
        wafer = {"dies": [[0, 0]], "devices": {"n180": {"subsite": 3}}}
        sequence = dc_sequence({"gate": "1 V", "drain": "1 V"}, wafer=wafer, chuck=chuck)
        bench = changed(BENCH, prober={"driver": "velox", "address": "GPIB0::13::INSTR"} | prober)
        super().__init__(folder, sequence, bench)
        self.realigned, self.stop, self._operate = [], False, self.twin.operate
        self.twin.operate = self.operate

    def operate(self, action, values):
        if self.stop:
            raise KeyboardInterrupt
        if action == "realign":
            assert self.twin.outputs_on() == []
            self.realigned.append(round(self.twin._station.chuck.temperature() - 273.15))
        self._operate(action, values)


@pytest.mark.parametrize(
    ("prober", "realigned"),
    [
        ({}, [35, 85, -40]),
        ({"driver": "sentio"}, [35, 85, -40]),
        ({"compensates_temperature": True}, []),
        ({"driver": "operator_prober"}, []),  # who aligns at every landing
    ],
)
def test_the_wafer_is_realigned_after_a_soak(tmp_path, prober, realigned):
    rehearsal = Heated(tmp_path, ["27 C", "31 C", "35 C", "85 C", "-40 C"], **prober).run()
    assert (rehearsal.twin.damage(), rehearsal.realigned) == ([], realigned)
    assert any("waits for an operator" in text for text in rehearsal.warnings) == bool(realigned)
    (tmp_path / "s.yaml").write_text(rehearsal.plan.document.text)
    (tmp_path / "b.yaml").write_text(rehearsal.bench.document.text)
    said = labctl("check", tmp_path / "s.yaml", "--bench", tmp_path / "b.yaml").out
    assert ("waits for an operator" in said) == bool(realigned)


def test_the_probes_are_up_while_the_chuck_heats_and_at_the_end(tmp_path):
    rehearsal, down = Heated(tmp_path, ["27 C", "85 C"]), []
    station = rehearsal.twin._station
    rehearsal.activity = lambda text: "soaking" in text and down.append(station.in_contact)
    rehearsal.run()
    assert [*down, station.in_contact] == [False] * 3


def test_a_second_landing_is_made_with_the_bias_off(tmp_path):
    wafer = {"dies": [[0, 0]], "devices": {"n180": {"subsite": 3}}}
    sequence = dc_sequence({"gate": "1 V", "drain": "1 V"}, wafer=wafer)
    rehearsal = Rehearsal(
        tmp_path, sequence, changed(BENCH, simulation={"bad_contact": [[0, 0, 3]]})
    )
    assert (rehearsal.run().flagged("bad_contact"), rehearsal.twin.damage()) == ([0], [])


def test_a_run_that_was_stopped_at_a_realignment_asks_again(tmp_path):
    rehearsal = Heated(tmp_path, ["27 C", "85 C"])
    rehearsal.stop = True
    with pytest.raises(KeyboardInterrupt):
        rehearsal.run()
    rehearsal.stop = False
    assert (rehearsal.resume().twin.damage(), rehearsal.realigned) == ([], [85])


def test_a_landing_without_realignment_does_harm(tmp_path):
    rehearsal = Heated(tmp_path, ["85 C"])
    rehearsal.twin.operate = lambda action, values: None
    assert "landed 58 K from their alignment" in rehearsal.run().twin.damage()[0]


def test_a_wafer_must_place_every_dummy(tmp_path):
    wafer = {"dies": [[0, 0]], "thru": 0, "devices": {"a": {"subsite": 3, "dummies": {"open": 1}}}}
    with pytest.raises(InputError, match=r"wafer\.devices\.a\.dummies\.short: the steps need"):
        Rehearsal(tmp_path, noise_sequence(wafer=wafer))


@thorough
def test_one_sequence_gives_the_same_on_an_8510_and_a_pna_x(tmp_path):
    def compared(points, noise):
        last = [points[name][-1] for name in ("gm", "cgs", "sid")]
        return [*last, noise["nf50_db"].mean(), noise["rn"].mean()]

    noise = {
        "frequencies": {"from": "0.8 GHz", "to": "1.6 GHz", "step": "0.2 GHz"},
        "states": 16,
        "integration": "1 s",
    }
    sequence = noise_sequence(["1 V", "1.2 V"], noise=noise)
    old = changed(
        BENCH,
        vna={"driver": "hp_8510c", "address": "GPIB0::16::INSTR", "power": -27},
        receiver={"driver": "hp_8970b", "address": "GPIB0::8::INSTR"},
    )
    new = changed(BENCH, receiver={"driver": "keysight_pnax_noise", "address": "GPIB0::16::INSTR"})
    results = {}
    for name, bench in (("old", old), ("new", new)):
        runs = [
            Rehearsal(tmp_path / f"{name}{n}", sequence, bench, seed=n + 9 * (name == "new")).run()
            for n in range(6)
        ]
        results[name] = np.array([compared(run.points(), run.noise()) for run in runs])
        assert any("RF" in warning for warning in runs[0].warnings) == (name == "old")
    a, b = results.values()
    scatter = np.sqrt((a.var(axis=0, ddof=1) + b.var(axis=0, ddof=1)) / len(a))
    print(
        "gm, cgs, sid, NF50, Rn: difference",
        a.mean(axis=0) / b.mean(axis=0) - 1,
        "σ",
        scatter / b.mean(axis=0),
    )
    assert (np.abs(a.mean(axis=0) - b.mean(axis=0)) < 3.5 * scatter).all()
    assert (scatter / b.mean(axis=0) < 0.01).all()
