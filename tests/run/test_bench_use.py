"""How a run treats the device, the VNA and its own failures."""

import numpy as np
import pytest
import yaml

from kinds import mosfet
from labctl import RunError, open_run, run_sequence
from labctl.examples import DEMO_SEQUENCE
from labctl.run import engine, station
from labctl_drivers import Keithley2400, Keithley2600
from runs import (
    BENCH,
    DEMO,
    EXACT,
    THOROUGH,
    Rehearsal,
    changed,
    dc_sequence,
    labctl,
    noise_sequence,
    plan_of,
)

LIMITS = {"gate": {"voltage": ["-0.5 V", "2 V"], "current": "100 uA"}}
LOSSY_DRAIN = {"driver": "keithley_2600", "address": "GPIB0::26::INSTR", "resistance": "5 ohm"}


def drain_limits(**limits):
    return LIMITS | {"drain": {"voltage": ["0 V", "2 V"], "current": "60 mA"} | limits}


def test_the_bias_is_ramped_gate_first_up_and_drain_first_down(tmp_path, monkeypatch):
    levels, path = [0.0, 0.0], []
    for i, driver in enumerate((Keithley2400, Keithley2600)):

        def set_level(smu, level, i=i, real=driver.set_level):
            levels[i] = level
            path.append(tuple(levels))
            real(smu, level)

        monkeypatch.setattr(driver, "set_level", set_level)
    rehearsal = Rehearsal(
        tmp_path,
        dc_sequence(
            {"gate": ["1.8 V", "0.5 V"], "drain": {"follow": "gate", "ratio": -1, "offset": "2 V"}}
        ),
    ).run()
    gate, drain = np.array(path).T
    assert np.abs(np.diff(path, axis=0, prepend=0)).max() <= 0.1 + 1e-9
    assert gate[drain > 0].min() >= 0.5 - 1e-3
    assert drain[gate > 0.51].max() <= 0.2 + 1e-9  # never both high between the two points
    assert path[-1] == (0, 0)
    assert rehearsal.twin.outputs_on() == []


def test_a_stated_cable_resistance_is_met(tmp_path):
    bench = changed(BENCH, output_smu=LOSSY_DRAIN, **EXACT)
    rehearsal = Rehearsal(
        tmp_path, dc_sequence({"gate": "1.8 V", "drain": ["0.2 V", "1 V", "2 V"]}), bench
    ).run()
    result = rehearsal.points()
    assert result["vds"][:2] == pytest.approx([0.2, 1], abs=1e-4)
    assert result["id"][:2] == pytest.approx(
        [rehearsal.twin.truth(1.8, v)["id"] for v in (0.2, 1)], rel=1e-3
    )
    # At the limit itself the SMU may not go higher to make up the drop.
    assert list(result["flags"]) == ["", "", "bias_not_reached"]


def test_a_forced_current(tmp_path):
    rehearsal = Rehearsal(
        tmp_path, dc_sequence({"gate": "1.2 V", "drain": "2 mA"}), changed(BENCH, **EXACT)
    ).run()
    assert rehearsal.twin.truth(1.2, rehearsal.points()["vds"][0])["id"] == pytest.approx(
        2e-3, rel=1e-3
    )


def test_compliance_is_flagged(tmp_path):
    sequence = dc_sequence(
        {"gate": ["0.3 V", "1.8 V"], "drain": "1 V"}, limits=drain_limits(current="5 mA")
    )
    flags = Rehearsal(tmp_path, sequence).run().points()["flags"]
    assert (flags[0], "compliance" in flags[1]) == ("", True)


def test_too_much_power_stops_the_run_and_keeps_its_points(tmp_path):
    sequence = dc_sequence(
        {"gate": ["0.3 V", "1.8 V"], "drain": "1 V"}, limits=drain_limits(power="5 mW")
    )
    rehearsal = Rehearsal(tmp_path, sequence)
    with pytest.raises(RunError, match=r"mW, past limits\.drain"):
        rehearsal.run()
    assert rehearsal.twin.outputs_on() == []
    with open_run(rehearsal.path) as run:
        assert (run.status, run.points_done) == ("failed", 1)


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt, "interrupted"), (ZeroDivisionError, "failed")]
)
def test_the_bias_is_removed_however_the_run_ends(tmp_path, error, status):
    class Ending(Rehearsal):
        def point_done(self, done, seconds_left):
            assert "output_smu" in self.twin.outputs_on()
            raise error

    rehearsal = Ending(tmp_path, noise_sequence())
    with pytest.raises(error):
        rehearsal.run()
    assert rehearsal.twin.outputs_on() == []
    with open_run(rehearsal.path) as run:
        assert (run.status, run.points_done) == (status, 1)
        assert run.points()["gm"][0] == pytest.approx(rehearsal.twin.truth(1, 1)["gm"], rel=0.05)


@pytest.mark.parametrize(
    ("command", "cause"),
    [("SOUR1:POW -5", "past the limit of -20 dBm"), ("SENS1:CORR OFF", "correction is off")],
)
def test_a_vna_that_is_not_ready_stops_the_run_before_a_file_is_made(tmp_path, command, cause):
    rehearsal = Rehearsal(tmp_path, DEMO)
    rehearsal.send("vna", command)
    with pytest.raises(RunError, match=cause):
        rehearsal.run()
    assert not list(tmp_path.iterdir())


def vna_grid(stop, step):
    return changed(BENCH, simulation={"vna_frequencies": {"from": step, "to": stop, "step": step}})


@pytest.mark.parametrize(
    ("bench", "cause"),
    [
        (vna_grid("8 GHz", "1 GHz"), "does not cover"),
        (vna_grid("40 GHz", "0.7 GHz"), "nearest is 6.3 GHz"),
    ],
)
def test_noise_frequencies_must_be_calibrated_points(tmp_path, bench, cause):
    with pytest.raises(RunError, match=cause):
        Rehearsal(tmp_path, noise_sequence(), bench).run()


def test_noise_frequencies_can_snap_to_the_vnas_points(tmp_path):
    noise = {"frequencies": ["6 GHz", "10 GHz"], "states": 8, "snap": True}
    rehearsal = Rehearsal(
        tmp_path, noise_sequence(noise=noise), vna_grid("40 GHz", "0.7 GHz"), circuit=False
    ).run()
    with open_run(rehearsal.path) as run:
        assert set(run.noise()["frequency"]) == {6.3e9, 9.8e9}


def test_an_analysis_that_fails_flags_its_point_and_the_run_goes_on(tmp_path, monkeypatch):
    def fit(device, *arguments, real=mosfet.fit, **keywords):
        if abs(device.s[0, 1, 0]) < 0.5:
            raise FloatingPointError("no gain")
        return real(device, *arguments, **keywords)

    monkeypatch.setattr(mosfet, "fit", fit)
    result = Rehearsal(tmp_path, noise_sequence(gate=["1 V", "0.1 V", "1.2 V"])).run().points()
    assert ["analysis_failed" in flags for flags in result["flags"]] == [False, True, False]
    assert list(np.isfinite(result["gm"])) == [True, False, True]


def test_without_a_simulator_the_operator_is_asked(tmp_path, monkeypatch):
    rehearsal, asked = Rehearsal(tmp_path, noise_sequence(), circuit=False), []

    def operator(prompt):
        assert rehearsal.twin.outputs_on() == []
        asked.append(prompt.split("on the ")[1].split(",")[0])
        rehearsal.twin.land(asked[-1])

    monkeypatch.setattr(station, "_resource_manager", lambda _: rehearsal.twin.resource_manager())
    monkeypatch.setattr(station, "SystemClock", lambda: rehearsal.twin.clock)
    monkeypatch.setattr("builtins.input", operator)
    engine.execute(rehearsal.plan, rehearsal.bench, rehearsal.path, rehearsal, engine.RunOptions())
    assert asked == ["thru", "open", "short", "device"]


def test_python_gets_each_result_as_it_arrives(tmp_path):
    (tmp_path / "s.yaml").write_text(noise_sequence())
    rows = []
    with run_sequence(
        tmp_path / "s.yaml", tmp_path / "run.h5", sim=True, on_result=rows.append
    ) as run:
        assert [row["ft"] for row in rows] == list(run.points()["ft"])


IN_A_CLOSED_LOOP = [f"{name}_noise.yaml" for name in ("pmos", "pnp", "hemt")] + ["mosfet_body.yaml"]


def shortened(text):
    """With one die, at most two levels of each terminal, and no trial of the full circuit."""
    data = yaml.safe_load(text)
    if "extract" in data:
        data["extract"].setdefault("circuit", "basic")
    if "wafer" in data:
        data["wafer"]["dies"] = [[0, 0]]
    for sweep in (step["sweep"] for step in data["steps"] if "sweep" in step):
        for name, levels in sweep.items():
            if isinstance(levels, dict) and "from" in levels:
                sweep[name] = [levels["from"], levels["to"]]
            elif isinstance(levels, dict) and isinstance(levels.get("target"), list):
                levels["target"] = levels["target"][:2]
    return yaml.safe_dump(data, sort_keys=False)


def test_every_example_checks_and_rehearses(tmp_path):
    assert labctl("init", tmp_path).status == 0
    sequences = [path for path in tmp_path.glob("*.yaml") if "steps:" in path.read_text()]
    assert len(sequences) >= 2
    for path in sequences:
        text = path.read_text()
        if not THOROUGH and path.name in (DEMO_SEQUENCE, *IN_A_CLOSED_LOOP):  # other tests run them
            continue
        if not THOROUGH:
            assert plan_of(text).actions  # all is planned, and a part is measured
            path.write_text(shortened(text))
        outcome = labctl("run", path, "--sim", "--out", path.with_suffix(".h5"))
        assert (outcome.status, "complete" in outcome.out) == (0, True), outcome.err
