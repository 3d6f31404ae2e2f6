"""The bench as PyVISA and the operator see it."""

import gc
import weakref
from types import SimpleNamespace

import pytest
import pyvisa
from pyvisa.constants import StatusCode

from labctl_sim import InstrumentSpec, Setup, SimulatedBench, timing
from support import ROOT


@pytest.mark.parametrize("address", ["GPIB::16", "GPIB0::16", "gpib0::16::instr", "GPIB0::016"])
def test_any_spelling_of_an_address_works(bench, address):
    assert "N5227B" in bench.resource_manager().open_resource(address).query("*IDN?")


@pytest.mark.parametrize("address", ["GPIB0::17::INSTR", "GPIB1::16::INSTR", "nonsense"])
def test_an_unknown_address_raises(bench, address):
    with pytest.raises(pyvisa.VisaIOError):
        bench.resource_manager().open_resource(address)


def test_a_timeout_is_charged_to_the_modelled_clock(bench):
    vna = bench.open("vna")
    vna.timeout = 3_600_000
    with pytest.raises(pyvisa.VisaIOError) as raised:
        vna.query("NO:SUCH?")
    assert raised.value.error_code == StatusCode.error_timeout
    assert bench.clock.now() == pytest.approx(3600, abs=0.01)


@pytest.mark.parametrize("clear", [False, True])
def test_a_late_reply_stays_until_a_device_clear(bench, clear):
    smu = bench.open("output_smu")
    smu.write("smua.measure.nplc = 25")
    smu.timeout = 1000
    with pytest.raises(pyvisa.VisaIOError):
        smu.query("print(smua.measure.i())")
    if clear:
        smu.clear()
    assert smu.query("print(localnode.model)") == ("2602B" if clear else "0.00000e+00")


def test_state_outlives_the_resource_manager_and_benches_are_apart(make_bench):
    one, other = make_bench(), make_bench()
    one.open("vna").write("OUTP ON")
    one.resource_manager().close()
    assert one.open("vna").query("OUTP?") == "1"
    assert (one.outputs_on(), other.outputs_on()) == (["rf"], [])


def test_closing_leaves_nothing_behind():
    with SimulatedBench(Setup({"vna": InstrumentSpec("keysight_pna", "GPIB::16")})) as bench:
        manager = bench.resource_manager()
        manager.open_resource("GPIB::16").query("CALC:DATA? SDATA")
        library = manager.visalib
    assert library not in pyvisa.highlevel.VisaLibraryBase._registry.values()
    with pytest.raises(RuntimeError, match="closed"):
        bench.resource_manager()
    references = [weakref.ref(x) for x in (bench.clock, manager, library)]
    del bench, manager, library
    gc.collect()
    assert [reference() for reference in references] == [None] * 3


def test_oversleeping_does_not_accumulate(monkeypatch):
    slept = []
    system = SimpleNamespace(
        sleep=lambda seconds: slept.append(seconds + 0.015), perf_counter=lambda: sum(slept)
    )
    monkeypatch.setattr(timing, "time", system)
    clock = timing.Clock(0.5)
    for _ in range(1000):
        clock.sleep(0.004)
    assert clock.now() == pytest.approx(4)
    assert sum(slept) == pytest.approx(2, abs=0.016)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"elements": {"gmm": 1.0}}, "unknown element 'gmm'"),
        ({"elements": {"cgs": -1e-15}}, "not physical"),
        ({"elements": {"c_imag": 1.2}}, "not physical"),
        ({"vna_frequencies": [2e9, 1e9]}, "ascending"),
        ({"enr_db": []}, "at least one"),
        ({"input_loss_db": [(1e9, -1.0)]}, "negative"),
        ({"chuck_temperature": -40.0}, "kelvin"),
        ({"lead_resistance": {"drain": 1.0}}, "unknown role"),
        ({"vna": InstrumentSpec("hp_1", "GPIB::1")}, "no simulated 'hp_1'"),
        ({"vna": InstrumentSpec("keithley_2400", "GPIB::1")}, "cannot be the vna"),
        ({"vna": InstrumentSpec("keysight_pna", "GPIB::24")}, "cannot share"),
        ({"input_smu": InstrumentSpec("keithley_2600", "GPIB::26")}, "its own channel"),
        ({"switch": InstrumentSpec("keysight_11713", "GPIB::1", {"input": 7})}, "no channel 7"),
    ],
)
def test_a_bad_setup_is_refused(make_bench, settings, message):
    with pytest.raises(ValueError, match=message):
        make_bench(**settings)


def test_an_unknown_structure_is_refused(bench):
    with pytest.raises(ValueError, match="device, open, short, thru"):
        bench.land("load")


PAGE = (ROOT / "docs" / "simulator.md").read_text(encoding="utf-8")
EXAMPLES = [part.split("```")[0] for part in PAGE.split("```python")[1:]]


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_manual_s_examples_run(example):
    names = {}
    exec(example, names)
    assert names["bench"].damage() == []
