"""From YAML through the drivers to the results, against the simulated wafer's own values."""

import numpy as np
import pytest
import yaml

from labctl import open_run
from runs import BENCH, DEMO, EXACT, THOROUGH, Rehearsal, changed, noise_sequence, thorough

ALL_GATES = np.linspace(0.6, 1.8, 13)
GATES = ALL_GATES if THOROUGH else ALL_GATES[::6]


def demo_at(gates):
    return noise_sequence([f"{vgs:.1f} V" for vgs in gates], noise=yaml.safe_load(DEMO)["noise"])


@pytest.mark.parametrize(
    ("room", "chuck", "gates"), [("23 C", "125 C", ALL_GATES), ("30 C", "-40 C", GATES)]
)
def test_an_exact_bench_gives_the_wafers_values(tmp_path, room, chuck, gates):
    bench = changed(BENCH, room_temperature=room, chuck_temperature=chuck, **EXACT)
    rehearsal = Rehearsal(tmp_path, demo_at(gates), bench).run()
    with open_run(rehearsal.path) as run:
        points, noise = run.points(), run.noise()
    for point, vgs in enumerate(gates):
        truth = rehearsal.twin.truth(vgs, 1.0)
        for name, value in truth.items():
            assert points[name][point] == pytest.approx(value, rel=1e-3, abs=0), (name, vgs)
        rows = {name: column[noise["point"] == point] for name, column in noise.items()}
        sig = truth["sig_at_10ghz"] * (rows["frequency"] / 1e10) ** 2
        assert rows["sid"] / truth["sid"] == pytest.approx(1, rel=1e-3)
        assert rows["sig"] / sig == pytest.approx(1, rel=1e-3)
        assert rows["c_real"] + 1j * rows["c_imag"] == pytest.approx(1j * truth["c_imag"], rel=1e-3)
        bare = rehearsal.twin.device_truth(vgs, 1.0, rows["frequency"])
        assert rows["nfmin_db"] == pytest.approx(bare.nfmin_db, abs=1e-3)
    assert set(points["flags"]) | set(noise["flags"]) == {""}


@thorough
def test_the_scatter_of_an_imperfect_bench(tmp_path):
    errors = {name: [] for name in ("gm", "cgs", "cgd", "sid", "sig")}
    middle = len(GATES) // 2  # 1.2 V
    for seed in range(20):
        rehearsal = Rehearsal(tmp_path, demo_at(GATES), seed=seed).run()
        truth = rehearsal.twin.truth(1.2, 1.0)
        rehearsal.twin.close()
        with open_run(rehearsal.path) as run:
            points, noise = run.points(), run.noise()
        for name in ("gm", "cgs", "cgd"):
            errors[name].append(points[name][middle] / truth[name] - 1)
        rows = noise["point"] == middle
        errors["sid"] += list(noise["sid"][rows] / truth["sid"] - 1)
        errors["sig"] += list(
            noise["sig"][rows & (noise["frequency"] == 1e10)] / truth["sig_at_10ghz"] - 1
        )
    rms = {name: float(np.sqrt(np.mean(np.square(e)))) for name, e in errors.items()}
    print("rms errors:", rms)
    for name, limit in {"gm": 0.005, "cgs": 0.005, "cgd": 0.005, "sid": 0.01, "sig": 0.15}.items():
        assert 1e-5 < rms[name] < limit, name
