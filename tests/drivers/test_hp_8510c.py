import numpy as np
import pytest

from labctl_drivers import BeyondLimits, InstrumentError, InstrumentTimeout, WrongInstrument
from labctl_drivers.errors import LinkError
from labctl_drivers.hp_8510c import Hp8510C
from transcript import CLEAR, Bus

IDENTITY = "HP8510C.07.14: Aug 26  1998"
NO_ERROR = ("OUTPERRO;", '0,"NO ERRORS"')
# Not reciprocal. 8.625 holds an LF byte.
S = np.array([[[0.5 + 0.25j, 0.125j], [-8.625 + 1j, 0.75]], [[0.5j, 0.0625], [2 - 2j, -0.5]]])


def block(values, dtype):
    payload = np.asarray(values, dtype).tobytes()
    return b"#A" + len(payload).to_bytes(2, "big") + payload


AXIS = ("FORM3; OUTPFREL;", block([0.8e9, 1.234567891e9], ">f8"))


def sent(command):
    return (f"{command} OUTPERRO;", NO_ERROR[1])


def trace(p, s=S):
    return (f"{p}; SING; FORM2; OUTPDATA;", block(s[:, int(p[1]) - 1, int(p[2]) - 1], ">c8"))


@pytest.fixture
def bus():
    return Bus()


@pytest.fixture
def vna(bus):
    vna = Hp8510C(bus.link, power=-20)
    with bus.expect(("OUTPIDEN;", IDENTITY), ("OUTPERRO;", '2,"SYNTAX ERROR"'), NO_ERROR):
        assert vna.connect() == IDENTITY
    return vna


@pytest.mark.parametrize(
    ("reply", "correction"),
    [("1", "on"), ("0", "off"), ('"CORRECTION ON"', "on"), ("OFF", "off"), ("7", "unknown")],
)
def test_setup_only_reads(bus, vna, reply, correction):
    with bus.expect(AXIS, NO_ERROR, ("CORR?;", reply)):
        setup = vna.setup()
    assert setup.frequency.tolist() == [0.8e9, 1.234567891e9]
    assert (setup.power, setup.correction) == (-20, correction)


def test_an_unknown_correction_query_is_told_from_a_lost_reply(bus, vna):
    with bus.expect(AXIS, NO_ERROR, "CORR?;", CLEAR, ("OUTPERRO;", '2,"SYNTAX ERROR"'), NO_ERROR):
        assert vna.setup().correction == "unknown"
    with bus.expect(AXIS, NO_ERROR, "CORR?;", CLEAR, NO_ERROR), pytest.raises(InstrumentTimeout):
        vna.setup()


@pytest.mark.parametrize(("averages", "factor"), [(1, 1), (5, 8), (128, 128)])
def test_measure_then_resume_sweeping(bus, vna, averages, factor):
    traces = map(trace, ("S11", "S12", "S21", "S22"))
    with bus.expect(AXIS, sent(f"AVERON {factor};"), *traces, NO_ERROR):
        np.testing.assert_array_equal(vna.measure(averages), S)
    assert bus.timeouts[trace("S11")[0]] == pytest.approx(6 + 0.004 * factor, abs=2e-3)
    with bus.expect(sent("CONT;")):
        vna.release()
        vna.release()


def test_a_trace_of_another_length_is_not_believed(bus, vna):
    entries = [AXIS, sent("AVERON 1;"), trace("S11", S[:1])]
    with bus.expect(*entries), pytest.raises(LinkError, match="16 bytes of data, got 8"):
        vna.measure()


def test_an_axis_in_another_format_is_not_believed(bus, vna):
    with bus.expect((AXIS[0], block([1e9, 2e9], ">f4"))), pytest.raises(LinkError, match="list"):
        vna.setup()


def test_an_error_stops_the_work(bus, vna):
    entries = [AXIS, ("AVERON 1; OUTPERRO;", '45,"PHASE LOCK LOST"'), NO_ERROR]
    with bus.expect(*entries), pytest.raises(InstrumentError, match="error 45, PHASE LOCK LOST"):
        vna.measure()


def test_a_refusal_that_ends_the_line_is_a_timeout_with_its_cause(bus, vna):
    entries = [AXIS, "AVERON 1; OUTPERRO;", CLEAR, ("OUTPERRO;", '2,"SYNTAX ERROR"'), NO_ERROR]
    with bus.expect(*entries), pytest.raises(InstrumentTimeout, match="error 2, SYNTAX ERROR"):
        vna.measure()


def test_the_source_is_never_commanded(bus, vna):
    with bus.expect():
        vna.set_rf(False)
        vna.make_safe()
        vna.set_power(-20)
        with pytest.raises(BeyondLimits, match="drives -20 dBm"):
            vna.set_power(-27)
    assert "stays on" in vna.leaves_on


def test_another_analyser_is_sent_nothing_more(bus):
    with bus.expect(("OUTPIDEN;", "HEWLETT PACKARD,8753D,0,6.14")), pytest.raises(WrongInstrument):
        Hp8510C(bus.link, power=-20).connect()


@pytest.mark.parametrize("bad", [{"power": float("nan")}, {"power": "low"}, {"point_time": 0}])
def test_bad_option_is_named(bus, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Hp8510C(bus.link, **{"power": -20} | bad)
