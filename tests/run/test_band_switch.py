"""The N8975A's mechanical switch at 3 GHz moves seldom, and as often as `check` says."""

import re

import h5py
import numpy as np
import pytest

from runs import BENCH, EXACT, Rehearsal, changed, labctl, noise_sequence

NFA = {"driver": "keysight_n8975a", "address": "GPIB0::8::INSTR"}
NOISE = {"frequencies": ["2 GHz", "3 GHz", "6 GHz"], "states": 8}


def bench(each_band):
    return changed(BENCH, receiver=NFA | {"tour_each_band": each_band}, **EXACT)


def crossings(rehearsal):
    return rehearsal.twin.ports[NFA["address"]].twin.crossings


def checked(folder, sequence, bench):
    (folder / "s.yaml").write_text(sequence)
    (folder / "b.yaml").write_text(bench)
    return labctl("check", folder / "s.yaml", "--bench", folder / "b.yaml").out


# The jitter is read at 1 state, the calibration at 9 and its verification at 4. Two points read 8,
# and the reference 1.
@pytest.mark.parametrize(
    ("each_band", "expected"), [(False, 1 + 9 + 4 + 2 * 8 + 1), (True, 2 + 1 + 1 + 2 + 1)]
)
def test_it_moves_once_a_state_or_once_a_tour(tmp_path, each_band, expected):
    sequence = noise_sequence(noise=NOISE)
    rehearsal = Rehearsal(tmp_path, sequence, bench(each_band)).run()
    said = re.search(
        r"3 GHz moves about (\d+) times", checked(tmp_path, sequence, bench(each_band))
    )
    assert crossings(rehearsal) == int(said[1]) == expected
    noise = rehearsal.noise()
    true = [rehearsal.twin.device_truth(v, 1.0, [2e9, 3e9, 6e9]).nfmin_db for v in (1.0, 1.2)]
    np.testing.assert_allclose(noise["nfmin_db"], np.concatenate(true), atol=1e-3)
    assert set(noise["flags"]) <= {"", "sources_undetermined"}  # the gate's noise, at 2 GHz


def test_frequencies_on_one_side_do_not_move_it(tmp_path):
    sequence = noise_sequence(["1.2 V"], noise=NOISE | {"frequencies": ["2 GHz", "3 GHz"]})
    assert crossings(Rehearsal(tmp_path, sequence, bench(True)).run()) == 0
    assert "mechanical switch" not in checked(tmp_path, sequence, bench(True))


def test_manual_mode_reads_no_hot_power_that_is_not_wanted(tmp_path):
    found = {}
    for manual in (False, True):
        receiver = {
            "driver": "keysight_n8975a",
            "address": "GPIB0::8::INSTR",
            "manual_mode": manual,
        }
        bench = changed(BENCH, receiver=receiver, **EXACT)
        noise = {"frequencies": ["2 GHz", "10 GHz"], "states": 8, "integration": "2 s"}
        made = Rehearsal(
            tmp_path / str(manual), noise_sequence(noise=noise), bench, circuit=False
        ).run()
        with h5py.File(made.path) as file:
            found[manual] = made.noise()["nfmin_db"], np.ptp(file["raw/summary/elapsed"])
        assert made.twin.outputs_on() == [] and made.warnings == []
    assert found[True][0] == pytest.approx(found[False][0], abs=1e-4)
    assert found[False][1] - found[True][1] == pytest.approx(7 * 2 * 2, rel=0.1)
