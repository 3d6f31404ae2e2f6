"""Each twin's command set, over PyVISA and without a driver."""

import re

import numpy as np
import pytest
import pyvisa

from support import reference

DIALOGUES = {  # a command, or a query and a pattern for its reply
    "vna": """
        sense1:bwidth 100 Hz;:Sens:Aver:Coun 8;STAT ON
        BAND?;:AVER:COUN?;*OPC?;STAT? -> \\+1.00000000000E\\+002;\\+8;\\+1;1
        SYST:CHAN:CAT?;:SENS1:CLAS:NAME?;:CALC1:PAR:CAT:EXT? -> "1";"Standard";"CH1_S11_1,S11"
        SENS1:CORR?;:CALC1:CORR:IND?;:SENS1:SWE:TYPE? -> 1;MAST;LIN
        SENS1:SWE:POIN 11
        CALC1:CORR:IND? -> INT
        SENS1:FREQ:STOP 50e9
        SENS1:CORR?;:CALC1:CORR:IND? -> 0;NONE
        SENS1:CORR:CSET:ACT "CalSet_1",1
        SENS1:SWE:POIN?;:CALC1:CORR:IND? -> \\+80;MAST
        TRIG:SOUR MAN;:SENS1:SWE:MODE SING;:INIT1:IMM
        SENS1:SWE:MODE?;*OPC?;MODE? -> SING;\\+1;HOLD
        CALC1:PAR:EXT 'a;b','S21';SEL 'a;b';DEL 'CH1_S11_1'
        CALC1:PAR:CAT:EXT? -> "a;b,S21"
        SYST:PRES
        SENS1:CORR?;:OUTP? -> 0;1
        SENS1:SWE:POIN MAX;POIN? -> \\+100003
        SYST:FPR;:CALC:PAR:DEL:ALL;:CALC:PAR:CAT? -> "NO CATALOG"
        SYST:ERR? -> \\+0,"No error"
    """,
    "input_smu": """
        :SOUR:FUNC CURR;:SOUR:CURR:MODE FIX;RANG 1e-3;LEV 1e-3
        :SENS:VOLT:PROT 1.2;:SYST:RSEN ON;:ROUT:TERM REAR;:OUTP:SMOD HIMP;:OUTP ON
        :SENS:VOLT:PROT:TRIP?;:SENS:CURR:PROT:TRIP?;:STAT:MEAS:COND? -> 1;0;16384
        :READ? -> \\+9.910000E\\+37,\\+1.00\\d+E-09,\\+9.910000E\\+37,.*,\\+8.000000E\\+00
        :FORM:ELEM CURR,VOLT;:MEAS:VOLT? -> \\+1.200000E\\+00,\\+1.000000E-03
        :SENS:FUNC "VOLT","CURR";FUNC? -> "VOLT:DC","CURR:DC"
        :TRIG:COUN 2;:READ? -> [^,]+(,[^,]+){3}
        *RST;:OUTP? -> 0
        SYST:ERR? -> \\+0,"No error"
    """,
    "output_smu": """
        print(localnode.model, smua.source.func, nothing) -> 2602B\t1.00000e\\+00\tnil
        smub.source.func = smub.OUTPUT_DCAMPS smub.source.leveli=1e-3; smub.source.limitv = 2
        smub.source.output = 1
        print(smub.measure.iv()) -> 2.00000e-12\t2.00000e\\+00
        print(smub.source.compliance, smua.source.compliance) -> true\tfalse
        print(status.measurement.instrument.smub.condition) -> 1.00000e\\+00
        smua.source.levelv = 41
        SMUA.source.levelv = 1
        :OUTP ON
        smua.source.levelv = smua.MISSING
        print(errorqueue.count) -> 4.00000e\\+00
        print(errorqueue.next()) -> 1.10100e\\+03\tParameter too big\t.*
        print(errorqueue.next()) -> -2.86000e\\+02\t.*
        print(errorqueue.next()) -> -2.85000e\\+02\t.*
        errorqueue.clear()
        print(errorqueue.next()) -> 0.00000e\\+00\t.*
    """,
    "receiver": """
        SENSE:FREQUENCY:MODE LIST;LIST:DATA 2e9,3 GHz;COUN? -> \\+2
        AVER 1;:AVER:COUN 4;COUN? -> \\+4.00000000E\\+000
        INIT:CONT 0;IMM;*OPC? -> 1
        FETC:UNC:PHOT? -> \\+3.\\d{8}E\\+001,\\+3.\\d{8}E\\+001\0
        FETC:ARR:CORR:NFIG? DB -> (\\+9.91000000E\\+037[,\0]){2}
        FREQ:MODE FIX;FIX 5e9;:INIT;:FETC:SCALAR:UNC:PCOL? LIN -> \\+\\d.\\d{8}E\\+003
        CORR:ENR:MODE TABL;TABL:DATA 1e9,15,2e9,14;DATA? -> .*,\\+1.40000000E\\+001\0
        MAN:RF:MODE HOLD;:MAN:MWAV:MODE FIX;:MAN:IF:MODE? -> AUTO
        SYST:ERR? -> \\+0,"No error"
    """,
    "switch": """
        ROUT:CLOS (@109,201:202);:ROUTE:OPEN (@202)
        ROUT:CLOS? (@109,110,201,202) -> 1,0,1,0
        CONF:BANK1 P15v;BANK1?;BANK2? -> P15V;P24V
        SYST:ERR? -> \\+0,"No error"
    """,
}


@pytest.mark.parametrize("role", DIALOGUES)
def test_dialogue(bench, role):
    instrument = bench.open(role)
    instrument.timeout = 5000  # a sweep at 100 Hz takes longer than PyVISA's default
    for line in DIALOGUES[role].strip().split("\n"):
        command, _, pattern = line.strip().partition(" -> ")
        instrument.write(command)
        if pattern:
            reply = instrument.read()
            assert re.fullmatch(pattern, reply), (command, reply)


@pytest.mark.parametrize(
    ("role", "command", "code"),
    [
        ("vna", "SENS1:FREQU:STAR?", -113),
        ("vna", "SENS1:AVER:COUN 2;SENS1:AVER?", -113),
        ("vna", "SENS2:BWID?", -114),
        ("vna", "SENS1:AVER:COUN 70000", -222),
        ("vna", "SENS1:AVER:COUN", -109),
        ("vna", "SENS1:AVER:COUN nan", -104),
        ("vna", "CALC1:PAR:SEL 'ch1_s11_1'", -224),
        ("vna", "CALC1:PAR:EXT 'CH1_S11_1','S21'", -221),
        ("vna", "INIT1:IMM", -213),
        ("vna", "OUTP OFF", -420),
        ("input_smu", ":READ?", 803),
        ("input_smu", ":SOUR:VOLT:RANG 2;LEV 3", -222),
        ("input_smu", ":SENS:CURR:PROT 1;:SOUR:VOLT 30", -221),
        ("receiver", "FETC:UNC:PHOT?", -230),
        ("receiver", "INIT;:ABOR;:FETC:UNC:PHOT?", -230),
        ("receiver", "BAND 3e6", -224),
        ("receiver", "FREQ:FIX 30e9", -222),
        ("receiver", "MAN:POW?", -221),
        ("switch", "ROUT:CLOS (@111)", -222),
    ],
)
def test_a_refusal_gives_an_error_and_no_reply(bench, role, command, code):
    instrument = bench.open(role)
    with pytest.raises(pyvisa.VisaIOError):
        instrument.query(command)
    assert int(instrument.query("SYST:ERR?").split(",")[0]) == code
    assert instrument.query("*CLS;SYST:ERR?") == '+0,"No error"'


def test_an_unread_reply_is_lost_to_the_next_command(bench):
    vna = bench.open("vna")
    vna.write("*IDN?")
    assert vna.query("SYST:ERR?") == '-410,"Query INTERRUPTED"'


@pytest.mark.parametrize(
    ("form", "datatype", "big"), [("REAL,64;:FORM:BORD SWAP", "d", False), ("REAL,32", "f", True)]
)
def test_pna_blocks(bench, form, datatype, big):
    bench.land("short")
    vna, short = bench.open("vna"), reference("mos_open_short", "short")
    vna.write(f"OUTP ON;:FORM {form}")

    def columns():
        values = vna.query_binary_values('CALC1:DATA:SNP:PORTS? "1,2"', datatype, big, np.array)
        return values.reshape(9, -1)

    np.testing.assert_allclose(columns()[1], 20 * np.log10(abs(short.s[:, 0, 0])), atol=1e-6)
    vna.write("MMEM:STOR:TRAC:FORM:SNP RI")
    data = columns()
    np.testing.assert_allclose(data[0], short.frequency, rtol=1e-7)
    np.testing.assert_allclose(data[7] + 1j * data[8], short.s[:, 1, 1], atol=1e-6)


def test_pna_data_is_stale_until_the_sweep_ends_and_the_average_is_restarted(bench):
    vna = bench.open("vna")

    def s11():
        return vna.query_ascii_values("CALC:DATA? SDATA")[0]

    bench.land("open")
    vna.query("OUTP ON;:AVER ON;:AVER:COUN 2;:SWE:MODE SING;*OPC?")
    bench.land("short")
    vna.write("SWE:MODE SING")
    assert s11() == pytest.approx(0.99893, abs=1e-5)
    vna.query("*OPC?")
    assert s11() == pytest.approx((0.99893 - 0.92683) / 2, abs=1e-5)
    vna.query("AVER:CLE;:SWE:MODE SING;*OPC?")
    assert s11() == pytest.approx(-0.92683, abs=1e-5)


def test_2600_binary_buffer(bench):
    smu = bench.open("output_smu")
    smu.write("smua.source.levelv = 0.5 smua.source.output = 1 smua.measure.v(smua.nvbuffer1)")
    smu.write("format.data = format.REAL32 format.byteorder = format.LITTLEENDIAN")
    smu.write("printbuffer(1, 1, smua.nvbuffer1.readings)")
    assert smu.read_bytes(7) == b"#0\x00\x00\x00\x3f\n"


def test_n8975a_manual_mode_and_corrected_results(make_bench):
    bench = make_bench(switch=None, tuner=None)
    bench.land("thru")
    nfa = bench.open("receiver")
    nfa.query("FREQ:MODE FIX;FIX 5e9;:CORR:COLL STAN;*OPC?")
    nfa.write("INIT")
    assert bench.outputs_on() == ["noise_source"]
    hot, cold = (nfa.query(f"FETC:SCAL:UNC:{state}?") for state in ("PHOT", "PCOL"))
    assert float(hot) > float(cold) + 5
    assert float(nfa.query("FETC:SCAL:CORR:NFIG? DB")) == 0
    assert (nfa.query("MAN:STAT ON;POW?"), bench.outputs_on()) == (cold, [])
    assert (nfa.query("MAN:NOIS ON;POW?"), bench.outputs_on()) == (hot, ["noise_source"])


def test_tuner_prompts_before_a_move_ends_and_reports_it_later(bench):
    tuner = bench.open("tuner")
    tuner.timeout = 60_000
    assert "iTuner" in tuner.read()
    assert re.fullmatch(r"pos 1 9000 2 100\r\nResult=0 ID#1\r\n", tuner.query("pos 1 9000 2 100"))
    assert "STATUS: 0x0003" in tuner.query("STATUS?")
    bench.clock.sleep(2)
    assert 0 < int(re.search(r"A1=(\d+)", tuner.query("POS?"))[1]) < 9000
    bench.clock.sleep(17)  # 114 mm at 6.3 mm/s
    assert re.search("JOB.*completed", tuner.query("POS?"))  # replies are now one behind
    assert "A1=9000 A2=100 A3=0" in tuner.read()
    for refused in ("POS 1 14801", "POS 4 1", "STOP", "GAMMA?", "LOADFREQ 1"):
        assert "Result=-1" in tuner.query(refused)
    tuner.query("ECHO OFF")
    assert tuner.query("INIT").startswith("Result=0")
    assert "INIT: 0x00" not in tuner.query("INIT?")
    assert "completed" in tuner.read()
    assert "INIT: 0x00" in tuner.query("INIT?")


@pytest.mark.parametrize("mhz", [2000, 12000])
def test_tuner_stored_calibration(bench, mhz):
    tuner = bench.open("tuner")
    tuner.timeout = 20_000
    tuner.read()
    assert f"{mhz}.00MHz" in tuner.query("DIR")
    for command in (f"LOADFREQ {mhz}", "MODE SOURCE", "TUNETO 0.6 45"):
        assert "Result=0" in tuner.query(command)
    assert "completed" in tuner.read()
    size, degrees = re.search(r"Gamma: (\S+) (\S+)", tuner.query("GAMMA?")).groups()
    assert float(size) == pytest.approx(0.6, abs=1e-3)
    assert float(degrees) == pytest.approx(45, abs=0.2)
    assert f"SPAR: {size} {degrees}" in tuner.query("SPAR?")
