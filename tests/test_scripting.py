"""A bench driven from a script, judged from the simulator's state and the run file."""

import numpy as np
import pytest
import yaml

from labctl import InputError, RunError, open_bench, open_run, run_sequence
from labctl.run import engine
from runs import BENCH, EXACT, labctl, noise_sequence

SEQUENCE = yaml.safe_load(noise_sequence(["1.2 V"], checks={"reference_every": 0}))
LIMITS = {key: SEQUENCE[key] for key in ("device", "limits")}
EXACT_BENCH = yaml.safe_load(BENCH) | EXACT


@pytest.fixture
def twins(monkeypatch):
    """Each simulated bench that is made."""
    made, simulate = [], engine.simulate

    def kept(*arguments, **keys):
        made.append(simulate(*arguments, **keys))
        return made[-1]

    monkeypatch.setattr(engine, "simulate", kept)
    return made


def is_safe(twin):
    return not (twin.outputs_on() or twin.damage() or twin.lapses())


def test_a_script_gets_what_the_sequence_gets(tmp_path, twins):
    with open_bench(SEQUENCE, tmp_path / "a.h5", bench=EXACT_BENCH, sim=True) as bench:
        bench.calibrate()
        bench.dummies("open", "short")
        bench.set_bias(gate=1.2, drain="1 V")
        row = bench.measure("noise")
    assert is_safe(twins[0])
    truth = twins[0].device_truth(1.2, 1.0, [6e9, 10e9])
    assert [own["nfmin_db"] for own in row["noise"]] == pytest.approx(truth.nfmin_db, abs=0.002)
    assert labctl("extract", tmp_path / "a.h5", "--out", tmp_path / "again.h5").status == 0
    with (
        run_sequence(SEQUENCE, tmp_path / "b.h5", bench=EXACT_BENCH, sim=True) as usual,
        open_run(tmp_path / "a.h5") as own,
        open_run(tmp_path / "again.h5") as again,
    ):
        assert own.info()["status"] == "complete"
        for run in (own, again):
            for name in ("id", "gm", "cgs", "sid"):
                assert run.points()[name] == pytest.approx(usual.points()[name], rel=1e-3), name


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_in_the_block_removes_the_bias_and_keeps_the_points(tmp_path, twins, error):
    with pytest.raises(error), open_bench(LIMITS, tmp_path / "a.h5", sim=True) as bench:
        bench.set_bias(gate=1.2, drain=1.0)
        bench.measure()
        assert twins[0].outputs_on()
        raise error
    assert is_safe(twins[0])
    with open_run(tmp_path / "a.h5") as run:
        assert run.points()["vgs"] == pytest.approx([1.2], abs=0.01)
    with pytest.raises(InputError, match="closed"):
        bench.set_bias(gate=1.2, drain=1.0)


@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        ({"gate": 2.5, "drain": 1}, "2.5 V"),
        ({"gate": 1, "drain": "100 mA"}, "100 mA"),
        ({"gate": 1}, "drain"),
        ({"gate": 1, "drain": 1, "body": 0}, "body"),
        ({"gate": float("nan"), "drain": 1}, "gate"),
        ({"gate": "1 Hz", "drain": 1}, "gate"),
    ],
)
def test_a_bad_level_leaves_the_bias_as_it_was(tmp_path, twins, levels, cause):
    with open_bench(LIMITS, tmp_path / "a.h5", sim=True, measure="dc") as bench:
        bench.set_bias(gate=0.8, drain=1.0)
        with pytest.raises(InputError, match=cause):
            bench.set_bias(**levels)
        assert bench.measure()["vgs"] == pytest.approx(0.8, abs=0.01)
    assert is_safe(twins[0])


def test_too_much_power_removes_the_bias_at_once(tmp_path, twins):
    drain = LIMITS["limits"]["drain"] | {"power": "10 mW"}
    tight = LIMITS | {"limits": LIMITS["limits"] | {"drain": drain}}
    with open_bench(tight, tmp_path / "a.h5", sim=True, measure="dc") as bench:
        with pytest.raises(RunError, match="the bias is removed"):
            bench.set_bias(gate=1.6, drain=1.5)
        assert is_safe(twins[0])
        assert np.isfinite(bench.set_bias(gate=0.7, drain=1.0)["id"])


def test_a_step_out_of_turn_is_named(tmp_path):
    with open_bench(SEQUENCE, tmp_path / "a.h5", sim=True) as bench:
        with pytest.raises(InputError, match="set_bias first"):
            bench.measure()
        bench.set_bias(gate=1.2, drain=1.0)
        with pytest.raises(InputError, match="calibrate first"):
            bench.measure("noise")
        with pytest.raises(InputError, match="dummies first"):
            bench.measure("s")
