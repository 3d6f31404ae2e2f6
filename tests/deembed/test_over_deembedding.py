import numpy as np
import pytest

from deembed.wafer import noisy
from labctl.deembed import METHODS, prepare
from labctl.deembed.checks import over_deembedded
from labctl.formats import read_measurements
from labctl.twoport.convert import s_to_y, s_to_z, y_to_s, z_to_s
from labctl.twoport.network import TwoPort
from support import REFERENCE, reference, shared

MATRIX_METHODS = ("none", "open", "open-short", "cascade")


@pytest.mark.parametrize("rms", [0, 3e-3])
@pytest.mark.parametrize("case", sorted(p.name for p in REFERENCE.iterdir() if p.is_dir()))
def test_no_alarm_on_the_reference_cases(case, rms):
    rng, names = np.random.default_rng(0), {p.stem for p in (REFERENCE / case).glob("*.s2p")}
    seen = {name: noisy(rng, reference(case, name), rms) for name in sorted(names)}
    for method in (m for m in MATRIX_METHODS if set(METHODS[m]) <= names):
        assert not over_deembedded(seen["dut"], prepare(method, seen).remove(seen["dut"], 300))


def test_no_alarm_on_ihps_transistors():
    paths = list(shared("measured/ihp").glob("*/spar_*.mdm"))
    assert len(paths) == 8
    for path in paths:
        files = {name: next(path.parent.glob(f"dummy_{name}*")) for name in ("open", "short")}
        dummies = {name: read_measurements(p).measurements[0].network for name, p in files.items()}
        fixtures = [prepare(method, dummies) for method in ("open", "open-short")]
        for dut in (point.network for point in read_measurements(path).measurements):
            assert not any(over_deembedded(dut, fixture.remove(dut, 300)) for fixture in fixtures)


@pytest.mark.parametrize("rms", [0, 1e-3])
def test_too_much_resistance_or_conductance_removed(rms):
    dut, bare = (reference("mos_open_short", name) for name in ("dut", "expected_device"))
    y, z, rng = s_to_y(bare.s), s_to_z(bare.s), np.random.default_rng(0)
    for s in (
        z_to_s(z - np.diag([70, 0])),
        y_to_s(y - np.diag([1e-3, 0])),
        y_to_s(y - np.diag([0, 15e-3])),
    ):
        device = noisy(rng, TwoPort(bare.frequency, s), rms)
        assert over_deembedded(dut, device)
        assert not over_deembedded(device, device)  # negative as measured: the device's own


def test_a_spike_or_a_short_sweep_is_no_band():
    bare = reference("mos_open_short", "expected_device")
    s = bare.s.copy()
    s[10:12, 0, 0], s[30] = 2, np.nan
    assert not over_deembedded(bare, TwoPort(bare.frequency, s))
    f = bare.frequency[10:12]
    assert not over_deembedded(TwoPort(f, bare.s[10:12]), TwoPort(f, s[10:12]))
