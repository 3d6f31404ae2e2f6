"""One fit over the band, with the biases swept inside each source state."""

import contextlib

import numpy as np
import pytest
import yaml

import flawed
from labctl import InputError, RunError, open_run
from labctl.results.run import source_of
from labctl.run import interleave
from labctl.store import codec
from labctl_sim import Fault
from runs import BENCH, EXACT, THOROUGH, Rehearsal, changed, noise_sequence, plan_of

NOISE = {"frequencies": {"from": "3 GHz", "to": "18 GHz", "step": "3 GHz"}, "fit": "band"}
GATE = ["0.8 V", "1.2 V", "1.6 V"]


def sequence(noise=(), **keys):
    extract = {"deembed": "open-short", "circuit": "basic"}
    return noise_sequence(GATE, noise=NOISE | dict(noise), extract=extract, **keys)


def parts_of(rehearsal):
    """The point and the state of each reading that was stored by itself, in order."""
    with open_run(rehearsal.path) as run:
        source = source_of(run)
        records = [source.get("parts", key) for key in source.keys("parts")]
    return [
        (r["summary"]["of_point"][0], r["powers"]["state"][0]) for r in records if "powers" in r
    ]


def readings_of(rehearsal, point):
    with open_run(rehearsal.path) as run:
        return codec.decode_measurement(source_of(run).get("raw", point)).readings


@pytest.fixture(scope="module")
def fast(tmp_path_factory):
    return Rehearsal(tmp_path_factory.mktemp("fast"), sequence()).run()


def test_the_band_is_nearer_the_truth_than_each_frequency_beside_it(fast):
    rows = flawed.errors(fast)
    own = rows["nfmin_db_error"] + rows["nfmin_db_spot"] - rows["nfmin_db"]
    assert np.abs(rows["nfmin_db_error"]).max() < 0.05
    assert np.std(rows["nfmin_db_error"]) < 0.5 * np.std(own)
    assert (rows["nfmin_db_sigma"] < rows["nfmin_db_spot_sigma"]).all()
    assert {"rn_spot", "gamma_opt_deg_spot", "sid_spot", "sig_spot_sigma"} <= rows.keys()
    assert np.isnan(fast.points()["sig_exponent"]).all()  # which the model takes for granted
    with open_run(fast.path) as run:
        exported = run.network(1)["3-18ghz"].nfmin_db[::6]
    assert exported == pytest.approx(rows["nfmin_db"][rows["point"] == 1], abs=1e-6)


def test_it_is_exact_on_an_exact_bench(tmp_path):
    made = Rehearsal(tmp_path, sequence(), changed(BENCH, **EXACT)).run()
    assert np.abs(flawed.errors(made)["nfmin_db_error"]).max() < 1e-3
    assert made.points()["sid"][1] == pytest.approx(9e-22, rel=1e-3, abs=0)


def test_the_tuner_visits_each_state_once_and_reads_hot_at_both_ends(fast):
    points, states = np.array(parts_of(fast)).T
    assert points.tolist() == [0, 1, 2] + [2, 1, 0, 0, 1, 2] * 3
    assert np.count_nonzero(np.diff(states)) == 6 and states[0] == states[-1] == 0
    assert np.isfinite(readings_of(fast, 1).hot).any(axis=1).tolist() == [True, *[False] * 5, True]
    assert not fast.twin.damage() and not fast.twin.lapses()


@pytest.mark.parametrize("keys", [{"noise": {"interleave": False}}, {"bias": {"settle": "5 s"}}])
def test_a_sequence_may_keep_each_bias_for_a_whole_tour(tmp_path, keys):
    made = Rehearsal(tmp_path, sequence(**keys), circuit=False).run()
    assert parts_of(made) == [] and len(readings_of(made, 2).state) == 6


@pytest.mark.parametrize("stored", [2, 11, 20, 23] if THOROUGH else [11])
def test_a_break_costs_no_reading(tmp_path, monkeypatch, stored):
    made, add = Rehearsal(tmp_path, sequence()), interleave.Parts.add

    def then_stop(self, *part):
        add(self, *part)
        if self._log.source.count("parts") == stored:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(interleave.Parts, "add", then_stop)
        made.run()
    before = parts_of(made)
    assert made.twin.outputs_on() == [] and len(before) == max(stored - 3, 0)
    made.twin.inject(Fault("range_change", size=0.03))  # the receiver has drifted meanwhile
    away = [part for part in parts_of(made.resume()) if part[1]]  # home gives the present gain
    assert len(away) == len(set(away)) == 3 * 5
    rows = flawed.errors(made)
    assert (np.abs(rows["nfmin_db_error"]) < np.maximum(0.05, 2 * rows["nfmin_db_sigma"])).all()


def test_compliance_ends_the_sweep_after_the_points_before_it(tmp_path):
    limits = yaml.safe_load(sequence())["limits"]
    limits["drain"]["current"] = "10 mA"
    made = Rehearsal(tmp_path, sequence(limits=limits, bias={"on_compliance": "skip_sweep"})).run()
    assert (made.flagged("compliance"), made.flagged("skipped")) == ([1, 2], [2])
    assert set(made.noise()["point"]) == {0} and not made.twin.damage()


def test_a_limit_costs_only_the_points_from_it_on(tmp_path):
    limits = yaml.safe_load(sequence())["limits"]
    limits["drain"]["power"] = "20 mW"
    made = Rehearsal(tmp_path, sequence(limits=limits), circuit=False)
    with pytest.raises(RunError, match="past limits"):
        made.run()
    assert set(made.noise()["point"]) == {0, 1}
    assert (made.twin.outputs_on(), made.twin.damage(), made.twin.lapses()) == ([], [], [])


def during_the_tour(monkeypatch, made, fault, stored=7):
    add = interleave.Parts.add

    def then_strike(self, *part):
        add(self, *part)
        if self._log.source.count("parts") == stored:
            made.twin.inject(fault)

    monkeypatch.setattr(interleave.Parts, "add", then_strike)


def test_compliance_stops_a_tour_at_once(tmp_path, monkeypatch):
    made = Rehearsal(tmp_path, sequence(bias={"on_compliance": "stop"}), circuit=False)
    during_the_tour(monkeypatch, made, Fault("shorted_gate"))
    with pytest.raises(RunError, match="compliance"):
        made.run()
    assert len(parts_of(made)) == 4 and made.twin.outputs_on() == []


@pytest.mark.parametrize("limit", [{"power": "20.7 mW"}, {"current": "20.7 mA"}])
def test_a_bias_that_creeps_past_a_limit_in_a_tour_costs_only_itself(tmp_path, monkeypatch, limit):
    limits = yaml.safe_load(sequence())["limits"]
    limits["drain"] |= limit
    text = changed(sequence(limits=limits, bias={"on_compliance": "skip_sweep"}))
    made = Rehearsal(tmp_path, text.replace("1.6 V", "1.4 V"), circuit=False)
    during_the_tour(monkeypatch, made, Fault("drift", size=3.0))
    with pytest.raises(RunError) if "power" in limit else contextlib.nullcontext():
        made.run()
    assert 2 in dict(parts_of(made)) and set(made.noise()["point"]) == {0, 1}
    assert (made.twin.outputs_on(), made.twin.damage(), made.twin.lapses()) == ([], [], [])


def test_a_point_that_was_in_compliance_is_measured_again_after_a_break(tmp_path, monkeypatch):
    made = Rehearsal(tmp_path, sequence(bias={"on_compliance": "stop"}), circuit=False)
    with monkeypatch.context() as patch, pytest.raises(RunError, match="compliance"):
        during_the_tour(patch, made, Fault("shorted_gate"), stored=1)
        made.run()
    made.twin = Rehearsal(tmp_path, sequence()).twin
    assert set(made.resume().noise()["point"]) == {0, 1, 2} and not made.flagged("compliance")


@pytest.mark.parametrize(
    "fault", [Fault("range_change", size=0.015), Fault("receiver_drift", size=0.6)]
)
def test_a_change_of_gain_within_a_tour_is_within_the_error_bars(tmp_path, monkeypatch, fault):
    made = Rehearsal(tmp_path, sequence())
    during_the_tour(monkeypatch, made, fault)
    rows = flawed.errors(made.run())
    print(np.abs(rows["nfmin_db_error"]).max(), rows["nfmin_db_sigma"].max(), set(rows["flags"]))
    assert (np.abs(rows["nfmin_db_error"]) < 2.5 * rows["nfmin_db_sigma"]).all()
    assert made.flagged("drift") == []


def test_a_device_that_changes_between_the_states_is_flagged(tmp_path):
    made = Rehearsal(tmp_path, sequence(checks={"reference_every": 0}), circuit=False)
    made.twin.inject(Fault("drift", size=6.0, role="output_smu", at=100))
    assert made.run().flagged("drift") == [0, 1, 2]


@pytest.mark.parametrize(
    ("noise", "said"),
    [
        ({"frequencies": ["6 GHz", "10 GHz"]}, "5 noise frequencies"),
        ({"fit": "spot", "interleave": True}, "fit: band"),
    ],
)
def test_what_a_band_fit_cannot_do_is_refused(noise, said):
    with pytest.raises(InputError, match=said):
        plan_of(sequence(noise))


def test_the_fast_example_has_the_biases_and_frequencies_of_the_usual_one():
    fast, usual = map(flawed.example, ("mosfet_fast", "mosfet_noise"))
    assert fast["steps"] == usual["steps"]
    assert fast["noise"]["frequencies"] == usual["noise"]["frequencies"]
