"""Measuring like an engineer: searches, settling, and the checks that raise flags."""

import numpy as np
import pytest
import yaml

from labctl import InputError, RunError
from labctl.formats.touchstone.write import write_touchstone
from labctl.run import drift
from labctl.run.bias import BiasControl
from labctl.run.tuning import Tuning
from labctl.run.vna_session import VnaSession
from labctl.store import codec
from labctl.store.source import open_source
from labctl.twoport.network import TwoPort
from labctl_sim import Fault
from runs import BENCH, DEMO, EXACT, Rehearsal, changed, dc_sequence, noise_sequence, short_sequence

GATES = ["0.8 V", "1 V", "1.2 V", "1.4 V"]
STEPS = yaml.safe_load(DEMO)["steps"]


class Faulty(Rehearsal):
    """A fault that begins once some points are done."""

    def __init__(self, folder, sequence, fault, after):
        super().__init__(folder, sequence, circuit=False)
        self.fault, self.after = fault, after

    def point_done(self, done, seconds_left):
        if done == self.after:
            self.twin.inject(self.fault)


def test_bias_to_a_current_density_without_overshoot(tmp_path):
    gate = {
        "target": ["1 uA/um", "0.3 mA/um", "0.1 mA/um", "0.9 mA/um"],
        "within": ["0 V", "1.8 V"],
    }
    rehearsal = Rehearsal(tmp_path, dc_sequence({"drain": "1 V", "gate": gate})).run()
    points = rehearsal.points()
    assert points["id"][:3] == pytest.approx([60e-6, 18e-3, 6e-3], rel=0.005)
    assert (rehearsal.flagged("target_not_reached"), points["vgs_set"][3]) == ([3], 1.8)


def test_a_density_needs_the_geometry(tmp_path):
    sequence = dc_sequence(
        {"drain": "1 V", "gate": {"target": "1 uA/um"}}, device={"kind": "mosfet"}
    )
    with pytest.raises(InputError, match="needs the device's finger_width and fingers"):
        Rehearsal(tmp_path, sequence)


@pytest.mark.parametrize(("timeout", "flagged"), [("10 s", []), ("0 s", [0])])
def test_a_creeping_current_is_waited_for(tmp_path, timeout, flagged):
    sequence = dc_sequence(
        {"drain": "1 V", "gate": "1.2 V"}, bias={"steady_timeout": timeout, "steady": "0.05 %"}
    )
    rehearsal = Rehearsal(tmp_path, sequence)
    rehearsal.twin.inject(Fault("slow_settling", size=1.0))
    assert rehearsal.run().flagged("not_settled") == flagged
    assert (rehearsal.points()["id"][0] == pytest.approx(15.172e-3, rel=0.002)) != bool(flagged)


@pytest.mark.parametrize(
    ("policy", "skipped"), [("flag", []), ("skip_sweep", [2]), ("skip_device", [2, 3])]
)
def test_what_compliance_does(tmp_path, policy, skipped):
    limits = yaml.safe_load(DEMO.replace("60 mA", "5 mA"))["limits"]
    steps = [
        {"sweep": {"drain": "1 V", "gate": g}, "measure": "dc"}
        for g in (["0.6 V", "1.2 V", "0.7 V"], "0.6 V")
    ]
    rehearsal = Rehearsal(
        tmp_path, dc_sequence({}, steps=steps, limits=limits, bias={"on_compliance": policy})
    )
    assert rehearsal.run().flagged("skipped") == skipped
    assert rehearsal.flagged("compliance") == [1, *skipped]


def test_compliance_can_stop_the_run(tmp_path):
    limits = yaml.safe_load(DEMO.replace("60 mA", "5 mA"))["limits"]
    sequence = dc_sequence(
        {"drain": "1 V", "gate": ["0.6 V", "1.2 V", "0.7 V"]},
        limits=limits,
        bias={"on_compliance": "stop"},
    )
    with pytest.raises(RunError, match="in compliance at point 1"):
        Rehearsal(tmp_path, sequence).run()


def test_a_shorted_gate_stops_a_run_on_one_device(tmp_path):
    rehearsal = Rehearsal(tmp_path, dc_sequence({"drain": "1 V", "gate": "1.2 V"}))
    rehearsal.twin.inject(Fault("shorted_gate"))
    with pytest.raises(RunError, match="its gate is shorted"):
        rehearsal.run()


@pytest.mark.parametrize(
    ("fault", "flag"),
    [
        (Fault("drift", size=12.0), "drift"),
        (Fault("lost_contact"), "device_changed"),
    ],
)
def test_the_reference_point_marks_the_points_since_it_last_held(tmp_path, fault, flag):
    sequence = noise_sequence(GATES, checks={"reference_every": 2})
    assert Faulty(tmp_path, sequence, fault, after=3).run().flagged(flag) == [2, 3]


def test_the_receivers_gain_is_not_taken_for_a_change_of_the_device(tmp_path):
    sequence = noise_sequence(GATES, checks={"reference_every": 2})
    made = Faulty(tmp_path, sequence, Fault("range_change", size=0.1), after=3).run()
    assert made.flagged("drift") == [] and 3 in made.flagged("receiver_gain_changed")


def test_a_changed_receiver_range_is_flagged_at_once(tmp_path):
    noise = (
        Faulty(tmp_path, noise_sequence(GATES), Fault("range_change", size=0.2), after=2)
        .run()
        .noise()
    )
    assert {
        p for p, f in zip(noise["point"], noise["flags"], strict=True) if "receiver_gain" in f
    } == {2, 3}


@pytest.mark.parametrize(("power", "flagged"), [("-25 dBm", []), ("-8 dBm", [0, 1])])
def test_compression_by_the_vna(tmp_path, power, flagged):
    limits = yaml.safe_load(DEMO)["limits"] | {"vna_power": "0 dBm"}
    sequence = noise_sequence(limits=limits, s={"power": power})
    assert Rehearsal(tmp_path, sequence, circuit=False).run().flagged("vna_compression") == flagged


def test_no_unstable_state_is_visited(tmp_path):
    lively = changed(
        BENCH,
        simulation={
            "elements": {"gm": 0.09, "rds": 600, "cgd": 60e-15, "ri": 5, "rg": 1, "tau": 5e-13}
        },
    )
    sequence = noise_sequence(["1.2 V"], noise=yaml.safe_load(DEMO)["noise"])
    rehearsal = Rehearsal(tmp_path, sequence, lively, circuit=False).run()
    source = open_source(rehearsal.path)
    point = codec.decode_measurement(source.get("raw", 0))
    gamma = codec.decode_states(source.get("calibrations", 0)).reflection
    source.close()
    s = point.network.s_at(point.readings.frequency)
    out = np.abs(s[:, 1, 1] + s[:, 0, 1] * s[:, 1, 0] * gamma / (1 - s[:, 0, 0] * gamma))
    assert out.max() > 1  # so there was something to avoid
    assert point.readings.cold.max() < 1e6  # an oscillation reads 1e10


@pytest.mark.parametrize("fault", [None, Fault("range_change", size=0.1)])
def test_an_attenuator_verifies_the_calibration(tmp_path, fault):
    class Verifying(Rehearsal):
        def activity(self, text):
            if fault and text == "attenuator":
                self.twin.inject(fault)

    steps = yaml.safe_load(noise_sequence())["steps"]
    steps.insert(1, {"verify": "attenuator"})
    rehearsal = Verifying(tmp_path, noise_sequence(steps=steps), circuit=False).run()
    assert rehearsal.flagged("calibration_check_failed") == ([0, 1] if fault else [])


def test_a_dummy_that_is_not_what_it_should_be(tmp_path, monkeypatch):
    rehearsal = Rehearsal(tmp_path, short_sequence(), circuit=False)
    land = rehearsal.twin.land
    monkeypatch.setattr(
        rehearsal.twin, "land", lambda name: land("open" if name == "short" else name)
    )
    rehearsal.run()
    assert any("landing again" in warning for warning in rehearsal.warnings)
    assert rehearsal.flagged("dummy_wrong_kind") == [0]


def test_a_saved_tuner_characterisation_is_reused_while_it_holds(tmp_path, monkeypatch):
    saved = (
        Rehearsal(tmp_path / "a", noise_sequence(steps=[{"calibrate": "tuner"}], extract=None))
        .run()
        .path
    )
    bench = changed(BENCH, tuner_calibration={"file": str(saved)})
    with monkeypatch.context() as patch:
        patch.setattr(Tuning, "characterise", lambda self: pytest.fail("characterised again"))
        reused = Rehearsal(tmp_path / "b", noise_sequence(), bench, seed=1).run()
    assert reused.points()["sid"][1] == pytest.approx(9e-22, rel=0.03, abs=0)

    lossier = yaml.safe_load(bench)["noise_source"] | {"path_loss": "3 dB"}
    monkeypatch.setattr(
        VnaSession, "sweep", lambda self, n, real=VnaSession.sweep: real(self, n) * np.exp(0.1j)
    )
    changed_bench = Rehearsal(
        tmp_path / "c", noise_sequence(), changed(bench, noise_source=lossier), circuit=False
    ).run()
    assert any("characterised again" in warning for warning in changed_bench.warnings)


@pytest.mark.parametrize("method", ["solt", "trl"])
def test_a_vna_without_its_own_correction(tmp_path, method):
    bench = changed(BENCH, vna_correction={"method": method}, **EXACT)
    s = {"frequencies": {"from": "8 GHz", "to": "40 GHz", "step": "2 GHz"}}
    rehearsal = Rehearsal(tmp_path, short_sequence(s=s), bench).run()
    points, truth = rehearsal.points(), rehearsal.twin.truth(1.2, 1)
    for name in ("gm", "cgs", "rg", "sid", "sig_at_10ghz"):
        assert points[name][0] == pytest.approx(truth[name], rel=1e-3, abs=0)


def test_enr_and_losses_from_files(tmp_path):
    (tmp_path / "source.enr").write_text("[Filetype ENR]\n[Version 1.0]\n1 GHz 14.0\n21 GHz 16.0\n")
    for name, loss in (("cable", 0.4), ("probe", 0.7)):
        s = np.tile(10 ** (-loss / 20) * np.array([[0, 1], [1, 0]], complex), (2, 1, 1))
        write_touchstone(tmp_path / f"{name}.s2p", TwoPort(np.array([1e9, 20e9]), s))
    files = {
        "enr": str(tmp_path / "source.enr"),
        "path_loss": [str(tmp_path / f"{n}.s2p") for n in ("cable", "probe")],
    }
    bench = changed(BENCH, noise_source=files)
    data = Rehearsal(tmp_path, short_sequence(), bench, circuit=False).run().bench.data
    at = np.array([11e9])
    assert (data.enr.ratio(at), data.path_loss.ratio(at)) == pytest.approx((10**1.5, 10**0.11))


def test_a_search_starts_from_its_off_end(tmp_path):
    """Also after one that failed, and so ended at the on end. The power limit would show it."""
    limits = yaml.safe_load(DEMO.replace("100 mW", "5 mW"))["limits"]
    sweep = {"gate": {"target": "1 mA"}, "drain": ["0 V", "1.2 V"]}
    rehearsal = Rehearsal(tmp_path, dc_sequence(sweep, limits=limits)).run()
    assert rehearsal.flagged("target_not_reached") == [0]
    assert rehearsal.points()["id"][1] == pytest.approx(1e-3, rel=0.005)


def test_a_depletion_device_is_searched_from_pinch_off(tmp_path, monkeypatch):
    applied, real = [], BiasControl.apply
    monkeypatch.setattr(
        BiasControl,
        "apply",
        lambda self, levels, settle: (applied.append(levels), real(self, levels, settle)),
    )
    Rehearsal(
        tmp_path,
        dc_sequence({"gate": {"target": "1 mA", "within": ["-0.5 V", "0 V"]}, "drain": "1 V"}),
    ).run()
    assert next(levels for levels in applied if levels[1]) == (-0.5, 1)


def test_a_cold_sweep_does_not_stand_for_the_contact_check(tmp_path):
    steps = [
        {"sweep": {"gate": "1.2 V", "drain": drain}, "measure": "dc"} for drain in ("0 V", "1 V")
    ]
    rehearsal = Faulty(tmp_path, dc_sequence({}, steps=steps), Fault("lost_contact"), after=1)
    assert rehearsal.run().flagged("bad_contact") == [1]


@pytest.mark.parametrize("stop", [3, 4])
def test_drift_is_flagged_across_a_break(tmp_path, monkeypatch, stop):
    class CutShort(Rehearsal):
        def point_done(self, done, seconds_left):
            if done == stop:
                raise KeyboardInterrupt

    monkeypatch.setattr(drift, "change", lambda *_: 0.05)
    rehearsal = CutShort(
        tmp_path, dc_sequence({"gate": GATES, "drain": "1 V"}, checks={"reference_every": 2})
    )
    with pytest.raises(KeyboardInterrupt):
        rehearsal.run()
    assert (rehearsal.flagged("drift"), rehearsal.info()["flags"]) == ([0, 1], {"drift": 2})
    assert rehearsal.resume().flagged("drift") == [0, 1, 2, 3]
